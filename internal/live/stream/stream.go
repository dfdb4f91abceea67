// Package stream reads the outcome of a response from its body, as that passes. Server-sent events,
// Connect's streams and gRPC-Web send their HTTP status before they know how the request will end.
//
// A scanner never changes or holds back a byte. It looks only at the start of each event, and
// keeps only the one that has the outcome.
package stream

import (
	"net/http"
	"strings"

	"github.com/dwaylb/dway/internal/live/grpcwire"
)

// maxKept is the most that is read of the event with the outcome. gRPC's own limit on a trailer is 16 KiB at most.
const maxKept = 64 << 10

// Reading is what a body has shown so far.
type Reading struct {
	// Begun says that there has been an event. A comment that keeps the connection open is none.
	Begun bool
	// Status is the HTTP status that is equivalent to the outcome, or 0 while one is still owed.
	Status int
}

// Scanner follows one body.
type Scanner interface {
	// Scan takes the body's next bytes.
	Scan(p []byte) Reading
	// Trailer returns the fields that came with the outcome, if any did.
	Trailer() http.Header
}

// NewScanner returns a scanner for the body of a response with the status 200, or nil if that
// body is compressed or has no outcome in it.
func NewScanner(header http.Header) Scanner {
	if encoding := header["Content-Encoding"]; len(encoding) > 0 && !strings.EqualFold(encoding[0], "identity") {
		return nil
	}
	switch {
	case hasType(header, eventsType):
		return &events{Reading: Reading{Status: http.StatusOK}}
	case hasType(header, connectType):
		return &frames{protocol: &connect, gzipped: header.Get("Connect-Content-Encoding") == "gzip"}
	case grpcwire.ProtocolOf(header) != grpcwire.Web:
		return nil
	}
	binary := &frames{protocol: &grpcWeb, gzipped: header.Get("Grpc-Encoding") == "gzip"}
	if hasType(header, "application/grpc-web-text") {
		return &text{frames: binary}
	}
	return binary
}

const eventsType, connectType = "text/event-stream", "application/connect+"

// IsStream reports whether a response's type is one that only streams have. gRPC's calls need no
// telling apart, since each method has a path of its own.
func IsStream(header http.Header) bool {
	return hasType(header, eventsType) || hasType(header, connectType) || hasType(header, "application/x-ndjson")
}

func hasType(header http.Header, prefix string) bool {
	types := header["Content-Type"]
	return len(types) > 0 && len(types[0]) >= len(prefix) && strings.EqualFold(types[0][:len(prefix)], prefix)
}

// keep appends as much of p as fits within a limit.
func keep(kept, p []byte, limit int) []byte {
	return append(kept, p[:min(len(p), max(limit-len(kept), 0))]...)
}
