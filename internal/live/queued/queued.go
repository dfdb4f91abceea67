// Package queued gets an HTTP request its lease. If the request has to wait, it lets the queue tell
// whether the client will still be there.
package queued

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/grpcwire"
)

// maxReadAhead is the largest body that is read while its request waits. A full queue of the
// default length then holds 128 MiB at most.
const maxReadAhead = 128 << 10

// Describe fills in a request's route and flow. names are those of [balancer.Balancer.FlowOf].
func Describe(b *balancer.Balancer, r *http.Request, request *balancer.Request, names []string) {
	if r.URL != nil {
		request.Route = b.RouteOf(cmp.Or(r.Method, http.MethodGet), r.URL.Path)
	}
	request.Flow = b.FlowOf(request.Route, names...)
}

// Acquire is [balancer.Balancer.Acquire] for an HTTP request, and also returns how long that has waited.
// Before a wait, the queue learns its gRPC deadline, and *body may be replaced as by [Body].
func Acquire(b *balancer.Balancer, r *http.Request, body *io.ReadCloser, request balancer.Request) (balancer.Lease, time.Duration, error) {
	lease, err := b.Pick(request)
	if err == nil || !errors.Is(err, balancer.ErrBusy) {
		return lease, 0, err
	}
	start := time.Now()
	request.Deadline, *body = Deadline(r.Header), Body(r, *body)
	lease, err = b.Acquire(r.Context(), request)
	return lease, max(time.Since(start), 1), err
}

// Deadline returns when a gRPC call that has just arrived will be given up, or the zero Time.
// A server's context does not know it.
func Deadline(header http.Header) time.Time {
	if timeout, ok := grpcwire.Timeout(header); ok {
		return time.Now().Add(timeout)
	}
	return time.Time{}
}

// Body returns a body to use in place of the request's. An HTTP/1 server notices that a client
// has left only once its request has been read to the end, so this starts reading it.
//
// A body of unknown or great length is left alone, as is one that the client sends only when
// asked. The queue then learns of such clients from those that it admits.
func Body(r *http.Request, body io.ReadCloser) io.ReadCloser {
	switch known := body.(type) {
	case nil, *readAhead, io.WriterTo: // The last is in memory already.
		return body
	case interface{ InMemory() bool }: // It has been read for its affinity key.
		if known.InMemory() {
			return body
		}
	}
	if r.ProtoMajor != 1 || r.GetBody != nil || r.ContentLength <= 0 || r.ContentLength > maxReadAhead ||
		len(r.Header["Expect"]) > 0 || r.Context().Value(http.ServerContextKey) == nil {
		return body
	}
	return startReadAhead(body, int(r.ContentLength))
}
