package balancer

import (
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/choose"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/priority"
)

// MaxSites is the number of values that [Request.Site] can have.
const MaxSites = 1 << 12

// Request is what a pick needs to know of a request. The zero Request will do.
type Request struct {
	// Class is the request's priority. One beyond the last counts as the last.
	Class priority.Class
	// Key, unless 0, sends the request to the same server as others with that key, from any
	// balancer, unless that server is overloaded or cannot take it. See [KeyOf].
	Key Key
	// Route is the kind of request, from [Balancer.RouteOf].
	Route Route
	// Flow is from [Balancer.FlowOf]. The zero Flow stands for that of the Route and no names.
	Flow Flow
	// Tried lists the servers that have failed this request. It goes to one of them
	// only if no other is available.
	Tried []string
	// Site tells apart applications that share the servers, from 0 to [MaxSites] − 1. They
	// share counts, limits and the queue, but a server that fails one is avoided by that one only.
	Site int
	// Host, if not nil, is asked about each server that is sampled.
	Host Host
	// Deadline, unless zero, is when the answer is of no more use, by the balancer's clock. A
	// request that has to wait is refused once it can no longer be answered by then.
	Deadline time.Time
}

// translate fills in a zero request. Returning one would copy it, which is slow just after it was written.
func (r *Request) translate(to *choose.Request) *choose.Request {
	to.Host, to.Tried, to.Class, to.Route = r.Host, r.Tried, r.Class, r.Route.learned
	to.Site, to.Slot, to.Flow = siteOf(r.Site), affinity.SlotOf(uint32(r.Key)), r.Flow.found
	return to
}

func siteOf(site int) uint16 { return uint16(uint(site) % MaxSites) }

// Route is a kind of request, such as "GET /users/*". A balancer that knows its requests' routes
// compares their durations like with like. The zero Route is for requests of any kind.
type Route struct{ learned *route.Route }

// String returns the method and the path, or "other" for the zero Route.
func (r Route) String() string { return r.learned.String() }

// RouteOf returns the route of a request, and learns routes from the calls to it. Segments of the
// path that vary, such as IDs, do not tell routes apart. Memory is bounded whatever the paths are.
// A balancer that has no limit, no zone and no use for latency needs no routes, and returns at once.
func (b *Balancer) RouteOf(method, path string) Route {
	if plan := b.core.Pool.Plan(); plan.Timed || plan.Limited || plan.Zone != "" {
		return Route{plan.Routes.Find(method, path, plan.Now)}
	}
	return Route{}
}

// Key names what a request has in common with others that should go to the same server,
// such as a conversation. It is a hash, and 0 is no key.
type Key uint32

// KeyOf returns the key for a text, which is the same in every process and every release.
// The empty text gives 0.
func KeyOf(text string) Key {
	if text == "" {
		return 0
	}
	return max(Key(xxhash.Sum64String(text)>>32), 1)
}

// Host is a program around the balancer that has its own knowledge of the
// servers, such as a proxy with health checks. Its methods must not block or
// call the balancer.
type Host interface {
	// Check returns a server's condition, and how many requests the host knows it
	// to hold, leased or not. position is the server's place in the list that the
	// balancer was given, which may since have changed.
	Check(position int, address string) (condition Condition, inFlight int)
	// Group is equal for hosts that would answer Check alike.
	Group() uint64
}

// Condition is a [Host]'s verdict on a server.
type Condition = choose.Condition

// Only a server that is Up can be picked.
const (
	Up = choose.Up
	// Down is for an unhealthy server, which starts slowly once it is up again.
	Down = choose.Down
	// Excluded is for a healthy server that cannot take this request.
	Excluded = choose.Excluded
)
