package replay

import (
	"cmp"
	"fmt"
	"iter"
	"time"

	"github.com/dwaylb/dway/priority"
)

// Request is one arrival.
type Request struct {
	// At is its time. Requests before time 0 warm the system up, and are not measured.
	At time.Duration
	// Service is how long it keeps a worker of speed 1 busy.
	Service time.Duration
	Class   priority.Class
	// Content is nil unless the request has a key or a prompt.
	Content *Content
	// Call is nil unless the request has a path or a tenant, or its answer is a stream.
	Call *Call
}

// Call is what a proxy sees of a request and its answer. Requests may share one.
type Call struct {
	// Method and Path are what [Dway] learns routes from.
	Method, Path string
	// Tenant is the name by which [balancer.ByName] goes.
	Tenant string
	// Route is the name under which the request is counted in [Result.Routes].
	Route string
	// Streams says that the answer begins as soon as the server starts on the request. From then
	// on no timeout applies, and the client stays.
	Streams bool
	// Idle is how long a stream stays open after its service, as a WebSocket does. The balancer
	// counts it meanwhile and the server does not. It is no part of the request's latency.
	Idle time.Duration
}

func (c *Call) idle() time.Duration {
	if c == nil || !c.Streams {
		return 0
	}
	return c.Idle
}

// Traffic is a series of requests, and what is known of it in advance.
type Traffic struct {
	// Requests yields them in order of arrival. Each run iterates it afresh, and runs
	// may overlap. An error ends the run.
	Requests iter.Seq2[Request, error]
	// Classes is the number of classes. 0 means 1.
	Classes int
	// WarmUp is how long before time 0 the run starts.
	WarmUp time.Duration
	// Span is about when the last request arrives. It sets the timeline's step.
	Span time.Duration
	// Bursts are the periods after which recovery is timed, in order.
	Bursts []Period
	// Routes and Tenants are the names that get results of their own, at most [MaxFlows] of each.
	Routes, Tenants []string
}

// Period is a stretch of time, from Start up to End.
type Period struct{ Start, End time.Duration }

func (t Traffic) validate() error {
	if n := max(len(t.Routes), len(t.Tenants)); n > MaxFlows {
		return fmt.Errorf("%d routes or tenants are to have results: want at most %d", n, MaxFlows)
	}
	var previous time.Duration
	for _, burst := range t.Bursts {
		if burst.Start < previous || burst.End <= burst.Start || burst.End > horizon {
			return fmt.Errorf("a burst lasts from %v to %v: want bursts of some length, in order, that do not overlap", burst.Start, burst.End)
		}
		previous = burst.End
	}
	return cmp.Or(validateDuration("the warm-up", t.WarmUp), validateDuration("the traffic's span", t.Span))
}
