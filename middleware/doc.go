// Package middleware embeds dway in programs that use net/http. A [Transport]
// spreads a client's or a reverse proxy's requests over a pool of servers. A
// [Handler] reports a server's depth to such balancers, and admits its most urgent
// requests first. Either works without the other.
//
// docs/embedding.md has a first program. An option means the same as its namesake in a Caddyfile,
// which docs/configuration.md describes.
//
// # Addresses and redirects
//
// A request's URL gives the scheme, the path and the Host header. The pool gives the address, whatever
// host the URL names, and the response's Request.URL.Host tells which server answered.
//
// Only a redirect to another host leaves the pool. One that adds the server's own port to the name, as
// in http://search:8080/dir/, stays in it. One to a server's own address goes to that server, and
// counts against it.
//
// Over HTTPS, a certificate is checked against the server's address, or against the name in [DNS.Host].
// For another name, or with a Base that is not an [net/http.Transport], set ServerName in the base's
// TLS configuration.
//
// # Changing the servers
//
// [Transport.SetServers], [Transport.SetWeight] and [Transport.SetDraining] are safe while requests
// run. A server that stays keeps its counts, and one that leaves or drains finishes its requests. To
// follow DNS or a Kubernetes Service instead, set [TransportConfig.DNS] or [TransportConfig.Source].
//
// # Errors
//
// [errors.Is] finds these in the error of a request that got no server. [ErrorHandler] gives each the
// status that is named here:
//
//   - priority.ErrShed, if the queue was full: 503.
//   - priority.ErrTimeout, if no slot came free in time: 503.
//   - balancer.ErrOverShare beside one of those, if the request's flow asked for too much: 429.
//   - balancer.ErrNoServer, if the pool is empty or all its servers are draining: 503.
//   - [context.Canceled], if the client left: 499, for the log.
//
// # Retries
//
// A request that gets no connection, because the dial or the TLS handshake fails, is tried on five
// servers at most. That holds for any method and any body, and nothing is buffered.
//
// One that has had a connection may have been processed, so by default it goes to no other server.
// [TransportConfig.Retries] allows more tries for GET, HEAD, OPTIONS, TRACE and requests that have an
// Idempotency-Key. A body then needs GetBody. A response is never retried, whatever its status. Give
// these retries a budget:
//
//	config.Retries, config.Balancer.RetryBudget = 2, balancer.RetryBudget{Share: 0.1}
//
// [net/http.Transport] itself repeats an idempotent request on the same server if a reused connection
// breaks. The budget does not see that.
//
// # Priorities
//
// Set Balancer.Classes, and give each request its class by [WithClass]. The transport passes the class
// on in the Priority header, for a [Handler] or a dway_gate to act on. In front of servers that have
// neither, set Balancer.MaxInFlight or Balancer.AutoLimit. Requests then wait in the transport, and
// the most urgent goes first.
//
// # gRPC
//
// A transport balances each call and reads its status, in a ReverseProxy or in a gRPC client that takes
// an [net/http.Client]. For servers without TLS, give it this Base:
//
//	base := &http.Transport{Protocols: new(http.Protocols)}
//	base.Protocols.SetUnencryptedHTTP2(true)
//
// # LLM servers
//
// Set [TransportConfig.PromptAffinity] to keep a conversation on its server. The transport then holds
// each body in memory until it has been sent, up to 1 GiB in all. This polls vLLM's gauges:
//
//	Poll: &middleware.Poll{Path: "/metrics", Interval: 250 * time.Millisecond},
//
// To read vLLM's response headers instead, send the header "Endpoint-Load-Metrics-Format: TEXT" with
// each request, and set DepthMetrics to named_metrics.num_requests_waiting. llama.cpp needs
// [TransportConfig.DisableKeepAlives].
package middleware
