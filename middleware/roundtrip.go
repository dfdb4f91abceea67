package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"slices"
	"sync/atomic"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/exchange"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/internal/live/orca"
)

// maxDials bounds the servers that one request dials in vain. If half a pool has just died,
// 3% of requests meet five dead ones, until the balancer has learned of them.
const maxDials = 5

// RoundTrip implements [http.RoundTripper]. The request counts against its server
// until the response's body ends or is closed, or its context ends. An upgraded
// connection, such as a WebSocket, counts until it is closed. The response's
// Request has that server's address in its URL.
//
// A request that gets no connection is tried on another server, on five at most.
// Once it has had one, it is sent again only as [TransportConfig.Retries] allows. A
// redirect that leads an [http.Client] to another host is followed there, and not to the pool.
//
// If no server takes the request, [errors.Is] finds [github.com/dwaylb/dway/balancer.ErrNoServer],
// [github.com/dwaylb/dway/priority.ErrShed],
// [github.com/dwaylb/dway/priority.ErrTimeout] or the context's error.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if leavesPool(req) {
		return t.followAway(req)
	}
	key, req := t.keyOf(req)
	body := newUpload(req)
	defer body.finish()
	if t.closed.Load() {
		return nil, t.wrap(net.ErrClosed)
	}
	if err := t.dns.await(req.Context()); err != nil {
		return nil, err
	}
	request := t.balancerRequest(req)
	request.Key = key
	var failure error // of the latest try
	for dials, retries, unsent := maxDials, t.retries, false; ; {
		attempt, err := t.pool.Acquire(req, &body.body, request, marks.Flow(req.Context())...)
		if err != nil {
			tellReason(req.Context(), attempt)
			return nil, t.refusal(req, err, failure)
		}
		if unsent && slices.Contains(request.Tried, attempt.Decision.Upstream) { // there is no other
			attempt.Abandon()
			return nil, failure
		}
		var res *http.Response
		if res, unsent, failure = t.try(attempt, req, &body); failure == nil || req.Context().Err() != nil {
			return res, failure
		}
		if unsent {
			dials--
		} else if retries--; retries < 0 || !attempt.Failed() || !isIdempotent(req) {
			return nil, failure
		}
		// A try that was not sent has loaded no server, so the next one is free.
		if dials == 0 || !body.rewind() || !unsent && !t.pool.Balancer.Retry() {
			return nil, failure
		}
		request.Tried = append(request.Tried, attempt.Decision.Upstream)
	}
}

// isIdempotent follows net/http's rule for the requests that it may send twice.
func isIdempotent(req *http.Request) bool {
	switch req.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return true
	}
	_, hasKey := req.Header["Idempotency-Key"]
	_, hasOldKey := req.Header["X-Idempotency-Key"]
	return hasKey || hasOldKey
}

func (t *Transport) refusal(req *http.Request, err, earlier error) error {
	if ended := req.Context().Err(); ended != nil {
		return ended // bare, so that a url.Error can tell a timeout
	}
	if earlier != nil {
		err = fmt.Errorf("%w, after: %w", err, earlier)
	}
	if t.source != nil && errors.Is(err, balancer.ErrNoServer) {
		if cause := t.source.Listing().Err; cause != nil {
			err = fmt.Errorf("%w: %w", err, cause)
		}
	}
	return t.wrap(t.dns.explain(err))
}

// try sends a copy of req to the attempt's server. unsent means that it failed
// before the server could have seen any of it.
func (t *Transport) try(attempt *exchange.Attempt, req *http.Request, body *upload) (res *http.Response, unsent bool, err error) {
	tellReason(req.Context(), attempt)
	var progress progress
	out := req.WithContext(progress.watch(req.Context()))
	target := *req.URL
	target.Host = attempt.Decision.Upstream
	out.URL, out.Host, out.Body = &target, cmp.Or(req.Host, req.URL.Host), body.lend()
	out.Header = make(http.Header, len(req.Header)+1) // Priority may change
	maps.Copy(out.Header, req.Header)

	if res, err = attempt.RoundTrip(&t.link, out); err != nil {
		return nil, progress.unsent(err), err
	}
	if !t.keepReports {
		orca.Remove(res.Header)
	}
	if res.Request = out; len(res.Header["Location"]) > 0 {
		res.Request = notePoolNames(out, req)
	}
	return res, false, nil
}

// progress is how far a try has come.
type progress struct {
	trace              httptrace.ClientTrace
	dialing, connected atomic.Bool
}

func (p *progress) watch(ctx context.Context) context.Context {
	p.trace.GetConn = func(string) { p.dialing.Store(true) }
	p.trace.GotConn = func(httptrace.GotConnInfo) { p.connected.Store(true) }
	return httptrace.WithClientTrace(ctx, &p.trace)
}

// unsent does not go by the error alone. When a reused connection breaks, net/http
// dials again for an idempotent request that the server may have processed. And a
// failed TLS handshake is no dial error, though nothing was sent.
func (p *progress) unsent(err error) bool {
	return !p.connected.Load() && (p.dialing.Load() || exchange.IsDialError(err))
}
