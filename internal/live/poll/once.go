package poll

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/safe"
)

const (
	// timeout ends a poll. A page that takes longer is too stale to be of use.
	timeout = 3 * time.Second
	// grace is how long a poll that has been told to stop may take to do so. A transport
	// that heeds its context needs microseconds, and a reload waits this long for one that does not.
	grace = 100 * time.Millisecond
)

const unreachable = "unreachable"

var errTimeout = fmt.Errorf("no page within %v", timeout)

// statusError is the status of a response that is not the page.
type statusError int

func (e statusError) Error() string { return "status " + strconv.Itoa(int(e)) }

// miss returns what a failed poll says of its server. llama.cpp answers 501 if its page is turned off.
func miss(err error) balancer.PollMiss {
	status, _ := errors.AsType[statusError](err)
	switch {
	case errors.Is(err, errTimeout):
		return balancer.PollOverdue
	case reason(err) == unreachable, status >= http.StatusInternalServerError && status != http.StatusNotImplemented:
		return balancer.PollRefused
	default:
		return balancer.PollUnusable
	}
}

// reason returns the label under which a failed poll is counted.
func reason(err error) string {
	switch _, badStatus := errors.AsType[statusError](err); {
	case errors.Is(err, errTimeout):
		return "timeout"
	case badStatus:
		return "bad_status"
	case orca.IsRejection(err):
		return orca.Reason(err)
	default:
		return unreachable
	}
}

// pollInTime polls a server, and gives up at the timeout even if the transport does not:
// Caddy's FastCGI transport ignores its context once it has connected. The channel is
// closed when the transport has returned.
func (p *poller) pollInTime(ctx context.Context, address string) (returned <-chan struct{}, _ error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer safe.Recover("a poll", &err)
		err = p.poll(ctx, address)
	}()
	select {
	case <-done:
	case <-time.After(p.Interval):
		p.balancer.Missed(address, balancer.PollOverdue)
	case <-ctx.Done():
	}
	select {
	case <-done:
	case <-ctx.Done():
		select {
		case <-done:
		case <-time.After(grace):
			return done, errTimeout
		}
	}
	if err != nil && ctx.Err() != nil {
		return done, errTimeout
	}
	return done, err
}

// poll passes one report to the balancer, or returns why it could not.
func (p *poller) poll(ctx context.Context, address string) error {
	response, err := safe.Response(p.Fetch(ctx, address, p.Path))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	arrived := time.Now()
	if response.StatusCode != http.StatusOK {
		return statusError(response.StatusCode)
	}
	samples, err := filter(response.Body, p.selectors)
	if err != nil {
		return err
	}
	report, err := sum(samples, p.selectors)
	if err != nil {
		return err
	}
	report.WaitingOnly = p.WaitingOnly
	p.balancer.Observe(address, report, arrived)
	return nil
}
