#include "http/access.h"

#include "api/problem.h"
#include "api/rights.h"
#include "api/target.h"

#include <sodium.h>

enum {
    BASIC_LIMIT = 24 * 1024 /* all that a head can hold */
};

static bool origin_is_ours(struct span origin, struct span host)
{
    struct span scheme = span_cut(&origin, ':');
    return (span_is(scheme, "http") || span_is(scheme, "https")) && host.size > 0 &&
           origin.size == host.size + 2 && span_starts_with(origin, SPAN("//")) &&
           strncasecmp(origin.data + 2, host.data, host.size) == 0;
}

static bool origin_is_listed(const struct http *http, struct span origin)
{
    for (size_t i = 0; i < http->origin_count; i++) {
        if (strcmp(http->origins[i], "*") == 0 || span_is_like(origin, http->origins[i])) {
            return true;
        }
    }
    return false;
}

/* A page can also load a URL as a script or an image, for which browsers send no Origin. */
static bool check_embedding(struct call *call)
{
    struct span site = call_header(call, HEADER_FETCH_SITE);
    if (site.data == NULL || !span_is(call_header(call, HEADER_FETCH_MODE), "no-cors") ||
        span_is(site, "same-origin") || span_is(site, "none")) {
        return true;
    }
    return REFUSE(
        call, PROBLEM_FORBIDDEN_ORIGIN,
        "Other sites may not embed this server's replies. Use fetch(), from an origin that "
        "--cors-origin allows.");
}

static bool check_origin(const struct http *http, struct exchange *exchange)
{
    struct call *call = &exchange->call;
    struct span origin = call_header(call, HEADER_ORIGIN);
    if (origin.data == NULL) {
        return check_embedding(call);
    }
    exchange->shares_origin = origin_is_listed(http, origin);
    /* A proxy may rewrite Host, but no page can forge the browser's own word. */
    bool ours = span_is(call_header(call, HEADER_FETCH_SITE), "same-origin") ||
                origin_is_ours(origin, call_header(call, HEADER_HOST));
    if (!exchange->shares_origin && !ours) {
        return REFUSE(call, PROBLEM_FORBIDDEN_ORIGIN,
                      "Pages from %.*s may not use this server. Allow them with --cors-origin.",
                      EXCERPT(origin));
    }
    if (call->request.method != METHOD_OPTIONS ||
        call_header(call, HEADER_PREFLIGHT_METHOD).data == NULL) {
        return true;
    }
    call->response.status = 204;
    call->response.headers = "Access-Control-Allow-Methods: GET, HEAD, PUT, POST, PATCH, DELETE\r\n"
                             "Access-Control-Allow-Headers: Authorization, Content-Type, If-Match, "
                             "If-None-Match, Last-Event-ID, Cache-Control, *\r\n"
                             "Access-Control-Max-Age: 600\r\n";
    return false;
}

/* The password of Basic, whoever the user is. */
static struct grant *check_basic(const struct tokens *tokens, struct span encoded)
{
    char text[BASIC_LIMIT];
    struct span pair = {text, 0};
    if (sodium_base642bin((unsigned char *)text, sizeof text, encoded.data, encoded.size, NULL,
                          &pair.size, NULL, sodium_base64_VARIANT_ORIGINAL) != 0) {
        return NULL;
    }
    span_cut(&pair, ':');
    return pair.data != NULL ? tokens_check(tokens, pair) : NULL;
}

/* Basic is never offered, so that browsers do not ask for it and remember it. */
static bool challenge(struct call *call, bool offered, const char *detail)
{
    problem(call, PROBLEM_UNAUTHORIZED, "%s", detail);
    call->response.headers =
        offered ? "WWW-Authenticate: Bearer realm=\"walkkv\", error=\"invalid_token\"\r\n"
                : "WWW-Authenticate: Bearer realm=\"walkkv\"\r\n";
    return false;
}

/* Whether its query has or may have one, before that is parsed or after. */
static bool has_access_token(const struct call *call)
{
    struct span query = call->request.query;
    struct span name = SPAN("access_token=");
    return call_parameter(call, PARAMETER_ACCESS_TOKEN).data != NULL ||
           (query.size > 0 && memmem(query.data, query.size, name.data, name.size) != NULL);
}

/* Gives the call the grant of its token. */
static bool check_token(const struct http *http, struct call *call)
{
    const struct route *route = call->route;
    if (route != NULL && (route->flags & ROUTE_OPEN)) {
        return true;
    }
    struct span token = call_header(call, HEADER_AUTHORIZATION);
    struct span scheme = span_cut(&token, ' ');
    bool basic = token.data != NULL && span_is_like(scheme, "basic");
    bool in_header = basic || (token.data != NULL && span_is_like(scheme, "bearer"));
    bool in_query = !in_header && route != NULL &&
                    (route->parameters & BIT(PARAMETER_ACCESS_TOKEN)) && has_access_token(call);
    if (in_query && !target_parse(call)) {
        return false;
    }
    token = in_header ? span_trim(token) : call_parameter(call, PARAMETER_ACCESS_TOKEN);
    if (token.data == NULL) {
        return challenge(call, false,
                         "This server needs a token. Send the header Authorization: Bearer TOKEN.");
    }
    struct grant *grant =
        basic ? check_basic(&http->tokens, token) : tokens_check(&http->tokens, token);
    if (grant == NULL) {
        return challenge(call, true, "The server does not know this token. Check it.");
    }
    if (in_query && grant->write.size > 0) {
        return challenge(call, true,
                         "access_token takes only a token that cannot write, since URLs end up in "
                         "logs and histories.");
    }
    struct grant *old = call->grant;
    call->grant = grant_retain(grant);
    grant_release(old);
    return true;
}

bool access_check(const struct http *http, struct exchange *exchange, bool unix_socket)
{
    struct call *call = &exchange->call;
    bool guarded = tokens_required(&http->tokens);
    if (!call->request.local_host && !guarded && !http->no_auth && !unix_socket) {
        struct span host = call_header(call, HEADER_HOST);
        return REFUSE(
            call, PROBLEM_FORBIDDEN_HOST,
            "With no token, the server answers only to localhost or an address, not to %.*s. "
            "Set a token (--token-file or WALKKV_TOKEN), or pass --no-auth.",
            EXCERPT(host));
    }
    return check_origin(http, exchange) && (!guarded || check_token(http, call));
}

bool access_recheck(const struct http *http, struct call *call)
{
    return !tokens_required(&http->tokens) ||
           (check_token(http, call) && require_route_right(call) && require_target_right(call));
}
