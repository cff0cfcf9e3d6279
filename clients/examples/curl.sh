#!/bin/sh
# A tour of walkkv with curl: sh curl.sh http://HOST:PORT
# Set WALKKV_TOKEN if the server needs a token.
set -eu
url=${1:?usage: curl.sh URL}

# call METHOD PATH [CURL OPTION]... The token goes by standard input, where ps cannot see it.
call() {
    method=$1 path=$2
    shift 2
    printf '%s\n' "${WALKKV_TOKEN:+Authorization: Bearer $WALKKV_TOKEN}" |
        curl --silent --show-error --fail --header @- --request "$method" "$url$path" "$@"
}

# Percent-encode keys: curl would take the braces of {ada} for a pattern of its own.
user=/v1/kv/example/curl/%7Bada%7D

etag=$(call PUT "$user?ttl=1h" --data '{"name":"Ada","logins":0}' \
    --output /dev/null --write-out '%header{etag}')

# If-Match makes this fail with 412 if someone else has written since.
call PATCH "$user" --header "If-Match: $etag" --data '{"logins":1}' --output /dev/null
call GET "$user"
echo

call POST '/v1/incr/example/curl/visits?by=5'
call GET '/v1/keys?prefix=example/curl/'
call DELETE '/v1/keys?prefix=example/curl/'
