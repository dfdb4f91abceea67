package exchange

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/grpcwire"
	"github.com/dwaylb/dway/internal/live/stream"
	"github.com/dwaylb/dway/internal/live/verdict"
	"github.com/dwaylb/dway/internal/safe"
)

var (
	errNotSent   = errors.New("the transport did not send the request")
	errUnreached = errors.New("the request did not get to the server")
)

// judge decides what an ending says of the server. The caller holds the lock.
func (a *Attempt) judge(err error) balancer.Outcome {
	return verdict.Ending{Status: a.status, Cause: a.cause(err), Awaited: a.stage == awaitingServer || a.stage == awaitingBody}.Outcome()
}

func (a *Attempt) cause(err error) verdict.Cause {
	switch {
	case a.stage == unsent, err == nil && a.status == 0: // A call's response may be closed before its status.
		return verdict.Ours
	case err == nil:
		return verdict.Answer
	case a.isOurFault(err):
		return verdict.Ours
	case errors.Is(err, context.Canceled), verdict.HasLeft(a.ctx), verdict.HasPassed(a.deadline):
		return verdict.CallerLeft
	case errors.Is(err, errUnreached):
		return verdict.NoConnection
	default:
		return verdict.Broken
	}
}

func (a *Attempt) isOurFault(err error) bool {
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	return tooLarge || a.upload.broken.Load() || errors.Is(err, errNotSent) || errors.Is(err, safe.ErrFault)
}

// isLate reports whether an error status came after a gRPC call's deadline. The server
// then only echoes that the caller has gone.
func (a *Attempt) isLate(status int) bool {
	return status >= http.StatusBadRequest && verdict.HasPassed(a.deadline)
}

// statusOf returns the status that a response's header gives, or 0 if it is still to come. The scanner
// is nil unless the body may have the last word.
func statusOf(res *http.Response) (int, stream.Scanner) {
	if res.StatusCode != http.StatusOK {
		return res.StatusCode, nil
	}
	if protocol := grpcwire.ProtocolOf(res.Header); protocol != grpcwire.None {
		if status, ok := grpcwire.Status(res.Header); ok || protocol == grpcwire.Native {
			return status, nil
		}
	}
	if scanner := stream.NewScanner(res.Header); scanner != nil {
		return scanner.Scan(nil).Status, scanner
	}
	return res.StatusCode, nil
}

// noteStatus takes a status and the header or trailer that it came in. The caller holds the lock.
func (a *Attempt) noteStatus(status int, fields http.Header) {
	if a.status = status; verdict.IsFailure(status) {
		if pause := retryAfter(fields); pause > 0 {
			a.lease.RetryAfter(pause)
		}
	}
}

// retryAfter returns the pause that a server asks for, in any of its three forms, or 0.
func retryAfter(fields http.Header) time.Duration {
	if pause, ok := grpcwire.Pushback(fields); ok {
		return pause
	}
	text := fields.Get("Retry-After")
	if text == "" {
		return 0
	}
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(text); err == nil {
		return max(time.Until(date), 0)
	}
	return 0
}

// explain returns the error of a round trip as judge needs it.
func (l *Link) explain(req *http.Request, err error) error {
	switch {
	case l.rejected(req, err):
		return errNotSent
	case IsDialError(err), l.Unreached != nil && l.Unreached(err):
		return errors.Join(errUnreached, err)
	}
	return err
}

// IsDialError reports whether package net has failed to make a connection.
func IsDialError(err error) bool {
	cause, ok := errors.AsType[*net.OpError](err)
	return ok && cause.Op == "dial"
}

// rejected reports whether a round trip failed because the request cannot be sent to any
// server. net/http's errors for that have no type, so this repeats its checks. Tracing each
// request to see whether it dials would cost those that succeed.
func (l *Link) rejected(req *http.Request, err error) bool {
	return l.Rejects != nil && l.Rejects(err) || !isWellFormed(req)
}

func isWellFormed(req *http.Request) bool {
	for name, values := range req.Header {
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return false
			}
		}
	}
	host, err := httpguts.PunycodeHostPort(req.Host)
	isControl := func(r rune) bool { return r < ' ' || r == 0x7f }
	return err == nil && httpguts.ValidHostHeader(host) &&
		(req.Method == "" || httpguts.ValidHeaderFieldName(req.Method)) && // both are tokens
		!strings.ContainsFunc(req.URL.RequestURI(), isControl)
}
