// Package grpcwire reads and writes what gRPC and Connect put in HTTP headers and trailers, so
// that a proxy can understand a call without linking their libraries.
//
// A call's status counts as the HTTP status that is equivalent to it. On a failure, grpc-retry-pushback-ms
// counts as Retry-After does. Once grpc-timeout or Connect-Timeout-Ms has passed, an error means only that
// the caller has gone, so a client cannot discredit a server with short deadlines.
//
// Connect's streams and gRPC-Web have their status in the body's last frame, which package stream reads.
// If that frame is compressed with anything but gzip, it counts as a success. Load reports in it are not read.
package grpcwire

import (
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	contentType       = "application/grpc"
	statusField       = "Grpc-Status"
	pushbackField     = "Grpc-Retry-Pushback-Ms"
	connectTimeout    = "Connect-Timeout-Ms"
	resourceExhausted = 8
	unavailable       = 14
)

// Protocol is what a message's content type says it is.
type Protocol uint8

const (
	// None is any other HTTP.
	None Protocol = iota
	// Native gRPC ends each response with a status: in its trailer, or in its header if it has no body.
	Native
	// Web is gRPC-Web, which puts its trailer inside the body.
	Web
)

// ProtocolOf returns the protocol of a request or a response.
func ProtocolOf(header http.Header) Protocol {
	switch rest, ok := strings.CutPrefix(first(header, "Content-Type"), contentType); {
	case ok && (rest == "" || rest[0] == '+' || rest[0] == ';'):
		return Native
	case ok && strings.HasPrefix(rest, "-web"):
		return Web
	default:
		return None
	}
}

// httpStatuses are the equivalents of gRPC's codes that google/rpc/code.proto gives.
var httpStatuses = [...]int{
	0:                 http.StatusOK,
	1:                 499,                            // CANCELLED
	2:                 http.StatusInternalServerError, // UNKNOWN
	3:                 http.StatusBadRequest,          // INVALID_ARGUMENT
	4:                 http.StatusGatewayTimeout,      // DEADLINE_EXCEEDED
	5:                 http.StatusNotFound,            // NOT_FOUND
	6:                 http.StatusConflict,            // ALREADY_EXISTS
	7:                 http.StatusForbidden,           // PERMISSION_DENIED
	resourceExhausted: http.StatusTooManyRequests,
	9:                 http.StatusBadRequest,          // FAILED_PRECONDITION
	10:                http.StatusConflict,            // ABORTED
	11:                http.StatusBadRequest,          // OUT_OF_RANGE
	12:                http.StatusNotImplemented,      // UNIMPLEMENTED
	13:                http.StatusInternalServerError, // INTERNAL
	unavailable:       http.StatusServiceUnavailable,
	15:                http.StatusInternalServerError, // DATA_LOSS
	16:                http.StatusUnauthorized,        // UNAUTHENTICATED
}

// Status returns the HTTP status that is equivalent to the gRPC status in a header or
// trailer, if there is one. A code that gRPC does not define counts as UNKNOWN.
func Status(fields http.Header) (status int, ok bool) {
	text := first(fields, statusField)
	if text == "" {
		return 0, false
	}
	if code, err := strconv.ParseUint(text, 10, 32); err == nil {
		return StatusOfCode(uint32(code)), true
	}
	return http.StatusInternalServerError, true
}

// StatusOfCode is [Status] for a code that has been read already.
func StatusOfCode(code uint32) int {
	if code < uint32(len(httpStatuses)) {
		return httpStatuses[code]
	}
	return http.StatusInternalServerError
}

// codeNames are Connect's names for gRPC's codes, from 1 on.
var codeNames = strings.Fields(`canceled unknown invalid_argument deadline_exceeded not_found already_exists permission_denied
	resource_exhausted failed_precondition aborted out_of_range unimplemented internal unavailable data_loss unauthenticated`)

// StatusOfName is [Status] for the code of a Connect error.
func StatusOfName(name string) int {
	if i := slices.Index(codeNames, name); i >= 0 {
		return httpStatuses[i+1]
	}
	return http.StatusInternalServerError
}

const timeoutLetters = "HMSmun"

var timeoutUnits = [len(timeoutLetters)]time.Duration{time.Hour, time.Minute, time.Second, time.Millisecond, time.Microsecond, time.Nanosecond}

// Timeout returns how long a request's caller will wait, if it says.
func Timeout(header http.Header) (timeout time.Duration, ok bool) {
	text := first(header, "Grpc-Timeout")
	if text == "" {
		return duration(first(header, connectTimeout), time.Millisecond)
	}
	unit := strings.IndexByte(timeoutLetters, text[len(text)-1])
	if unit < 0 {
		return 0, false
	}
	return duration(text[:len(text)-1], timeoutUnits[unit])
}

// SetTimeout changes how long a request's caller will wait. For gRPC it takes the finest unit that fits eight digits.
func SetTimeout(header http.Header, timeout time.Duration) {
	if header[connectTimeout] != nil && header["Grpc-Timeout"] == nil {
		header[connectTimeout] = []string{strconv.FormatInt(int64((timeout-1)/time.Millisecond+1), 10)}
		return
	}
	unit := len(timeoutUnits) - 1
	for timeout/timeoutUnits[unit] >= 1e8 {
		unit--
	}
	header["Grpc-Timeout"] = []string{strconv.FormatInt(int64(timeout/timeoutUnits[unit]), 10) + timeoutLetters[unit:unit+1]}
}

// Pushback returns the pause that a failed call's header or trailer asks for, if it does.
func Pushback(fields http.Header) (pause time.Duration, ok bool) {
	return duration(first(fields, pushbackField), time.Millisecond)
}

// PushbackInMetadata is [Pushback] for a trailer as grpc-go gives it, with names in lower case.
func PushbackInMetadata(trailer map[string][]string) (pause time.Duration, ok bool) {
	return duration(first(trailer, "grpc-retry-pushback-ms"), time.Millisecond)
}

// duration does not overflow, as the eight digits of hours that gRPC allows would.
func duration(digits string, unit time.Duration) (time.Duration, bool) {
	if digits == "" { // Most requests have no such field, and ParseUint would allocate an error.
		return 0, false
	}
	count, err := strconv.ParseUint(digits, 10, 63)
	if err != nil {
		return 0, false
	}
	return time.Duration(min(count, uint64(math.MaxInt64/unit))) * unit, true
}

// SetRefusal makes a response's header the whole answer to a call, which clients may retry after the
// pause. Its status is UNAVAILABLE, or RESOURCE_EXHAUSTED if the client is over its share. The
// response must have the HTTP status 200 and no body. The message must be printable ASCII.
func SetRefusal(response, request http.Header, overShare bool, message string, pause time.Duration) {
	code := unavailable
	if overShare {
		code = resourceExhausted
	}
	response.Set("Content-Type", request.Get("Content-Type"))
	response.Set(statusField, strconv.Itoa(code))
	response.Set("Grpc-Message", strings.ReplaceAll(message, "%", "%25"))
	response.Set(pushbackField, strconv.FormatInt(pause.Milliseconds(), 10))
}

// first is [http.Header.Get] without the cost of making the name canonical.
func first(fields http.Header, name string) string {
	if values := fields[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}
