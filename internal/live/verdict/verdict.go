// Package verdict decides what the end of a request says of its server, in the same way for every protocol.
package verdict

import (
	"context"
	"net/http"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// Cause is what has ended a request.
type Cause uint8

const (
	// Answer is the end of the server's answer.
	Answer Cause = iota
	// Ours is a fault on this side, or a request that was never sent.
	Ours
	// CallerLeft is a cancellation or a deadline.
	CallerLeft
	// NoConnection is a failed dial.
	NoConnection
	// Broken is a connection or a stream that the server did not finish.
	Broken
)

// Ending is what an adapter knows of a request that is over.
type Ending struct {
	// Status is the server's HTTP status or the equivalent of its gRPC status, or 0 if none came.
	Status int
	Cause  Cause
	// Awaited says that it was the server's turn.
	Awaited bool
}

// Outcome takes an error status for the server's own word, which stands. Otherwise it goes by who
// cut the request short, if anyone did, and by whom it was waiting for.
func (e Ending) Outcome() balancer.Outcome {
	switch {
	case IsFailure(e.Status):
		return balancer.Failure
	case e.Status >= http.StatusBadRequest:
		return balancer.Declined
	case e.Cause == Answer:
		return balancer.Success
	case e.Cause == Broken:
		return balancer.Failure
	case e.Cause == NoConnection:
		return balancer.Unreachable
	case e.Cause == CallerLeft && e.Awaited:
		return balancer.Unanswered
	default:
		return balancer.Abandoned
	}
}

// IsFailure reports whether a status blames the server.
func IsFailure(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests
}

// HasLeft reports whether a context has ended. It reads the clock too, because others act on the
// same deadline and may do so first: an [http.Client] with a Timeout, a dialer, or a gRPC server.
func HasLeft(ctx context.Context) bool {
	deadline, _ := ctx.Deadline()
	return ctx.Err() != nil || HasPassed(deadline)
}

// HasPassed is false for the zero Time.
func HasPassed(deadline time.Time) bool { return !deadline.IsZero() && !time.Now().Before(deadline) }
