// A tour of walkkv with fetch, in Node.js 18 or later: node javascript.mjs http://HOST:PORT
// Set WALKKV_TOKEN if the server needs a token. JSON.parse rounds integers above 2^53.
const url = process.argv[2];
if (!url) {
  console.error("usage: javascript.mjs URL");
  process.exit(2);
}

/**
 * Throws the server's explanation if it refuses.
 * @param {string} method
 * @param {string} path
 * @param {{value?: unknown, etag?: string | null}} [options]
 * @returns {Promise<Response>}
 */
async function call(method, path, { value, etag } = {}) {
  const headers = new Headers(etag ? { "If-Match": etag } : {});
  if (process.env.WALKKV_TOKEN) {
    headers.set("Authorization", `Bearer ${process.env.WALKKV_TOKEN}`);
  }
  const reply = await fetch(url + path, { method, headers, body: JSON.stringify(value) });
  if (!reply.ok) {
    throw new Error((await reply.json()).detail);
  }
  return reply;
}

/**
 * Only a null cursor ends a listing.
 * @param {string} prefix
 * @returns {Promise<string[]>}
 */
async function keys(prefix) {
  const found = [];
  for (let cursor = ""; cursor !== null; ) {
    const reply = await call("GET", `/v1/keys?${new URLSearchParams({ prefix, cursor })}`);
    /** @type {{items: {key: string}[], cursor: string}} */
    const page = await reply.json();
    found.push(...page.items.map((item) => item.key));
    cursor = page.cursor;
  }
  return found.sort();
}

const user = `/v1/kv/${encodeURIComponent("example/javascript/{ada}")}`;
const created = await call("PUT", `${user}?ttl=1h`, { value: { name: "Ada", logins: 0 } });

// If-Match makes this fail with 412 if someone else has written since.
await call("PATCH", user, { value: { logins: 1 }, etag: created.headers.get("ETag") });
console.log(await (await call("GET", user)).text());

const visits = await call("POST", "/v1/incr/example/javascript/visits?by=5");
console.log(`visits: ${(await visits.json()).value}`);
console.log(...(await keys("example/javascript/")));
const purge = await call("DELETE", "/v1/keys?prefix=example/javascript/");
console.log(`deleted: ${(await purge.json()).deleted}`);
