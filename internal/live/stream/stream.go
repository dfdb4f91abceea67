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
	var scanner Scanner
	switch kind := contentTypeOf(header); {
	case kind.is(eventsType):
		scanner = &events{Reading: Reading{Status: http.StatusOK}}
	case kind.is(connectType):
		scanner = &frames{protocol: &connect, gzipped: header.Get("Connect-Content-Encoding") == "gzip"}
	case grpcwire.ProtocolOf(header) != grpcwire.Web:
		return nil
	default:
		binary := &frames{protocol: &grpcWeb, gzipped: header.Get("Grpc-Encoding") == "gzip"}
		if scanner = binary; kind.is("application/grpc-web-text") {
			scanner = &text{frames: binary}
		}
	}
	if encoding := header["Content-Encoding"]; len(encoding) > 0 && !strings.EqualFold(encoding[0], "identity") {
		return nil
	}
	return scanner
}

const eventsType, connectType = "text/event-stream", "application/connect+"

// IsStream reports whether a response's type is one that only streams have. gRPC's calls need no
// telling apart, since each method has a path of its own.
func IsStream(header http.Header) bool {
	kind := contentTypeOf(header)
	return kind.is(eventsType) || kind.is(connectType) || kind.is("application/x-ndjson")
}

type contentType string

func contentTypeOf(header http.Header) contentType {
	if types := header["Content-Type"]; len(types) > 0 {
		return contentType(types[0])
	}
	return ""
}

func (t contentType) is(prefix string) bool {
	return len(t) >= len(prefix) && strings.EqualFold(string(t[:len(prefix)]), prefix)
}

// keep appends as much of p as fits within a limit.
func keep(kept, p []byte, limit int) []byte {
	return append(kept, p[:min(len(p), max(limit-len(kept), 0))]...)
}
