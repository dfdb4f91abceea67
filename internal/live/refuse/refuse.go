// Package refuse answers the requests that got no server or no slot, in the same
// way from a balancer as from a gate.
package refuse

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/grpcwire"
	"github.com/dwaylb/dway/priority"
)

const (
	// RetryAfter is the pause asked of a refused client, in seconds: the least that the
	// header can state.
	RetryAfter = "1"
	// pause is RetryAfter for gRPC.
	pause = time.Second
	// StatusClientLeft is what Caddy and NGINX log for a client that did not wait.
	StatusClientLeft = 499
)

// Cause returns the refusal that err wraps, or nil if err is no refusal. The cause is
// fit to show to a client, whereas err may name servers.
func Cause(err error) error {
	for _, cause := range []error{balancer.ErrOverShare, priority.ErrShed, priority.ErrTimeout, balancer.ErrNoServer} {
		if errors.Is(err, cause) {
			return cause
		}
	}
	return nil
}

// Status returns 429 for a request whose own flow has asked for too much, and 503 for any other refusal.
func Status(cause error) int {
	if overShare(cause) {
		return http.StatusTooManyRequests
	}
	return http.StatusServiceUnavailable
}

func overShare(cause error) bool { return errors.Is(cause, balancer.ErrOverShare) }

// IsGRPC reports whether a request's client expects a gRPC status. To such a client, a 503
// is a broken proxy: it gets no cause and no pause.
func IsGRPC(r *http.Request) bool { return grpcwire.ProtocolOf(r.Header) != grpcwire.None }

// Write answers a request with a refusal: its [Status] with Retry-After, or the same in gRPC's terms.
func Write(w http.ResponseWriter, r *http.Request, cause error) {
	if IsGRPC(r) {
		grpcwire.SetRefusal(w.Header(), r.Header, overShare(cause), Text(cause), pause)
		w.WriteHeader(http.StatusOK)
		return
	}
	w.Header().Set("Retry-After", RetryAfter)
	http.Error(w, Text(cause), Status(cause))
}

// Response returns a refusal for a transport to give in place of a server's response.
func Response(req *http.Request, cause error) *http.Response {
	if IsGRPC(req) {
		// With a length of 0, a proxy sends the header as the whole response, which gRPC requires.
		res := &http.Response{Status: "200 OK", StatusCode: http.StatusOK, Proto: "HTTP/2.0", ProtoMajor: 2, Request: req, Header: http.Header{}, Body: http.NoBody}
		grpcwire.SetRefusal(res.Header, req.Header, overShare(cause), Text(cause), pause)
		return res
	}
	body := Text(cause) + "\n"
	header := http.Header{
		"Retry-After":    {RetryAfter},
		"Content-Type":   {"text/plain; charset=utf-8"},
		"Content-Length": {strconv.Itoa(len(body))},
	}
	status := Status(cause)
	return &http.Response{
		Status: strconv.Itoa(status) + " " + http.StatusText(status), StatusCode: status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Request: req,
		Header: header, ContentLength: int64(len(body)), Body: io.NopCloser(strings.NewReader(body)),
	}
}

// Text returns what a client is told of a refusal.
func Text(cause error) string {
	if overShare(cause) {
		return "Too many requests: yours ask for more than their share of the servers."
	}
	return "Service unavailable: " + cause.Error() + "."
}
