package wait

import (
	"context"
	"errors"
	"fmt"

	"github.com/dwaylb/dway/balancer/internal/reason"
	"github.com/dwaylb/dway/priority"
)

var (
	// ErrTooLate is a timeout to callers. It only comes sooner than the queue's own would have.
	ErrTooLate = fmt.Errorf("%w: the answer would have come too late", priority.ErrTimeout)
	// ErrOverShare is balancer.ErrOverShare, which describes it.
	ErrOverShare = errors.New("its flow asks for more than its share")
	// errCrowds is for a flow that is no one client's, such as a route, and so is not to blame.
	errCrowds = fmt.Errorf("%w, and its flow has the most waiters", priority.ErrShed)
)

// overShare is a refusal for which a flow has itself to blame. It is cheap, since a flood gets many.
type overShare struct{ refusal error }

func (e overShare) Error() string   { return e.refusal.Error() + ", and " + ErrOverShare.Error() }
func (e overShare) Unwrap() []error { return []error{e.refusal, ErrOverShare} }

// ReasonOf returns the reason for an error with which a waiter has left the queue, or 0 for any other.
func ReasonOf(err error) reason.Reason {
	switch {
	case errors.Is(err, ErrOverShare), errors.Is(err, errCrowds):
		return reason.OverShare
	case errors.Is(err, priority.ErrShed):
		return reason.QueueFull
	case errors.Is(err, ErrTooLate):
		return reason.TooLate
	case errors.Is(err, priority.ErrTimeout):
		return reason.Timeout
	case errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return reason.ClientLeft
	}
	return 0
}
