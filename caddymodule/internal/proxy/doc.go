// Package proxy connects Caddy's reverse_proxy handlers to dway's pools. It keeps a
// pool's members in step with Caddy's upstreams, selects one for each try, and watches
// the round trip.
//
// Caddy tells a selection policy nothing after it has selected. So the policy wraps its handler's
// transport, where it sees each try's error, status and report. It also adds a matcher to the
// handler's rules for retries, and wraps a source that asks DNS.
//
// # How long a request counts
//
// A lease ends with the response's body or its WebSocket, or with the request's context if no round
// trip follows. A response that forward_auth or handle_response sets aside counts until that route ends
// or reaches another dway pool. Watching a context costs more than a pick, so without a limit that
// starts up to 50 ms late, by when most requests have ended.
//
// # Reloads
//
// A pool outlives the config that made it. A waiting request is sent through the new config's
// transport, unless its upstreams depend on the request. It keeps the handler's other settings as they
// were when it arrived, such as header_up, lb_retries, stream_timeout and stream_close_delay. Waiters
// keep their places even if the queue shrinks. Caddy ends the pauses of lb_try_interval with the
// config, so a request that outlives its config is retried only if it needs no pause.
//
// Drains and weights belong to a pool's members. So a server that leaves the config, or whose pool
// nothing continues, loses them, and going back to the earlier config does not bring them back. With
// share, a pool that is added again gets them from the store, as a proxy that restarts does.
//
// # What the policy cannot change
//
// All handlers that set fail_duration count an address's failures together, so passive health checks
// are not each site's own. Caddy's health checks and max_requests go by an upstream's text in the
// config, so they cover all the addresses of one that has a placeholder. Caddy can also drop a
// connection that is being opened or reused at the instant of a reload, before any handler has seen
// its request.
//
// # As a fallback
//
// Under Caddy's cookie policy, dway places each new client. Under header and query it places only the
// requests that lack the field, and Caddy hashes the others whatever the load, so affinity is usually
// better than those two. The requests that Caddy places count all the same, but never wait.
//
// # Without a server
//
// If no server is available, a new request does not queue. It gets Caddy's own 503, which
// lb_try_duration delays, handle_errors sees, and gRPC clients read as UNAVAILABLE. Requests that were
// already waiting stay until a server recovers or they time out.
//
// # Outside a reverse_proxy
//
// Another module can load the policy alone. A request then counts until its context ends. There are no
// reports, penalties, metrics or admin API, and the counts do not survive a reload.
package proxy
