"""A tour of walkkv with Python's standard library: python3 python.py http://HOST:PORT

Set WALKKV_TOKEN if the server needs a token.
"""

import json
import os
import sys
from collections.abc import Iterator
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen

if len(sys.argv) != 2:
    sys.exit("usage: python.py URL")


def call(method: str, path: str, body: str = "", etag: str = "") -> tuple[Any, str]:
    """Returns the reply's JSON and its ETag. A refusal raises HTTPError."""
    request = Request(sys.argv[1] + path, body.encode() or None, method=method)
    if token := os.environ.get("WALKKV_TOKEN"):
        request.add_header("Authorization", f"Bearer {token}")
    if etag:
        request.add_header("If-Match", etag)
    with urlopen(request, timeout=30) as reply:
        return json.loads(reply.read() or "null"), reply.headers.get("ETag", "")


def count_login(path: str) -> None:
    """Reads, changes and writes, and starts again if someone else wrote in between."""
    while True:
        value, etag = call("GET", path)
        try:
            call("PATCH", path, json.dumps({"logins": value["logins"] + 1}), etag)
            return
        except HTTPError as error:
            if error.code != 412:
                raise


def keys(prefix: str) -> Iterator[str]:
    """Only a null cursor ends a listing."""
    cursor = ""
    while cursor is not None:
        page, _ = call("GET", "/v1/keys?" + urlencode({"prefix": prefix, "cursor": cursor}))
        yield from (item["key"] for item in page["items"])
        cursor = page["cursor"]


user = "/v1/kv/" + quote("example/python/{ada}", safe="")
call("PUT", user + "?ttl=1h", json.dumps({"name": "Ada", "logins": 0}))
count_login(user)
print(json.dumps(call("GET", user)[0]))
print("visits:", call("POST", "/v1/incr/example/python/visits?by=5")[0]["value"])
print(*sorted(keys("example/python/")))
print("deleted:", call("DELETE", "/v1/keys?prefix=example/python/")[0]["deleted"])
