package balancer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer/internal/flow"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/internal/redact"
	"github.com/dwaylb/dway/priority"
)

// Fairness says what tells flows apart, at one level or at two. Within a class, the slots are
// shared evenly among the flows of the first level that want them, and each of those shares its own
// among its flows of the second. With the zero Fairness, the oldest waiter of a class goes first.
type Fairness [2]FlowKind

// FlowKind is one level of [Fairness].
type FlowKind uint8

const (
	// ByRoute gives each route a flow.
	ByRoute = FlowKind(flow.ByRoute)
	// ByName gives a flow to each name that is passed to [Balancer.FlowOf], such as a tenant's.
	ByName = FlowKind(flow.ByName)
)

// Reserves has the share of the slots, from 0 to 1, that each class gets when it wants them, even
// while more urgent requests wait. They must add up to less than 1.
type Reserves [priority.MaxClasses]float64

func (f Fairness) validate() error {
	switch {
	case max(f[0], f[1]) > ByName || f[0] == 0 && f[1] != 0:
		return invalid.Option("fair", fmt.Errorf("fair is %d: want one level or two, each ByRoute or ByName", f))
	case f == Fairness{ByRoute, ByRoute}:
		return invalid.Option("fair", errors.New("fair has route twice: want it once"))
	}
	return nil
}

func (r Reserves) validate(classes int, limited bool) error {
	var total float64
	for class, share := range r {
		switch total += share; {
		case share == 0:
		case !(share > 0):
			return invalid.Option("reserve", fmt.Errorf("reserve of class %d is %.4g%%: want a positive share", class, 100*share))
		case classes == 1:
			return invalid.Option("reserve", errors.New("reserve has no effect with one class: turn priorities on"))
		case class >= classes:
			return invalid.Option("reserve", fmt.Errorf("reserve is for class %d: want a class from 0 to %d", class, classes-1))
		case !limited:
			return invalid.Option("reserve", errors.New("reserve has no effect without a limit: add one, or fair"))
		}
	}
	if total > 1-1e-9 { // Shares that add up to 100% may fall short of 1 by a rounding error.
		return invalid.Option("reserve", fmt.Errorf("reserves add up to %.4g%%: want less than 100%%", 100*total))
	}
	return nil
}

// Flow is the requests that share their slots under [Config.Fair].
type Flow struct{ found *flow.Flow }

// FlowOf returns the flow of a request. names has one for each level that goes [ByName]. Requests
// whose name is empty are one flow. So are those whose names are new, until each has come three
// times. Memory is bounded whatever the names are. Without [Config.Fair] it returns at once.
func (b *Balancer) FlowOf(route Route, names ...string) Flow {
	if plan := b.core.Pool.Plan(); plan.Fair {
		return Flow{plan.Flows.Find(plan.Levels, route.learned, names, plan.Now())}
	}
	return Flow{}
}

// KnownFlow looks a flow up for [Balancer.Explain]. Unlike [Balancer.FlowOf], it does not count as a
// request. It takes the Name or the Hash that [FlowStatus] gives at each level, or at the first alone.
func (b *Balancer) KnownFlow(labels ...string) (known Flow, ok bool) {
	flows := b.core.Pool.Plan().Flows.All()
	for _, label := range labels {
		hashed := redact.Name(label) // Only the start of a long name is kept.
		i := slices.IndexFunc(flows, func(f *flow.Flow) bool {
			name, hash := f.Name()
			return f.Parent == known.found && (name == label || hash != "" && (hash == label || hash == hashed))
		})
		if i < 0 {
			return Flow{}, false
		}
		known.found = flows[i]
	}
	return known, true
}

// Label returns the names of the flow's levels, or "" for the zero Flow. A name that was passed to
// [Balancer.FlowOf] may be a secret, so it is given as a short hash unless reveal is set.
func (f Flow) Label(reveal bool) string {
	if f.found == nil {
		return ""
	}
	label, hash := f.found.Name()
	if !reveal {
		label = cmp.Or(hash, label)
	}
	if f.found.Parent != nil {
		label = Flow{f.found.Parent}.Label(reveal) + " " + label
	}
	return label
}

// FlowStatus is one flow at one moment.
type FlowStatus struct {
	// Name is the route or the name. Hash is empty unless Name was passed to [Balancer.FlowOf]. It
	// is then the first 8 hexadecimal digits of that name's SHA-256.
	Name, Hash string
	// Share is its part, from 0 to 1, of the time that requests have held slots in the last 30 s or so.
	Share float64
	// Duration is how long its requests usually hold a slot, or 0 if that is not known.
	Duration          time.Duration
	InFlight, Waiting int
	Refused           uint64
	// Flows are its busiest at the second level.
	Flows []FlowStatus

	flow *flow.Flow
}

// RouteStatus is one route at one moment.
type RouteStatus struct {
	Name string
	// Served counts its good answers. Duration is how long its requests usually hold a slot, which only a pool with a limit knows.
	Served   uint64
	Duration time.Duration
}

// Routes returns the routes that have given a good answer, of which there are 2,048 at most.
func (b *Balancer) Routes() (routes []RouteStatus) {
	for r := range b.core.Pool.Plan().Routes.All {
		if served, duration := r.Usage(); served > 0 {
			routes = append(routes, RouteStatus{Name: r.String(), Served: served, Duration: duration})
		}
	}
	return routes
}

// BusiestFlows returns so many flows at most, at each level. Those that have the most waiters come
// first, and then those with the greatest share. It looks at every flow, of which there can be 65,000.
func (b *Balancer) BusiestFlows(most int) []FlowStatus {
	plan := b.core.Pool.Plan()
	if !plan.Fair {
		return nil
	}
	children, total := map[*flow.Flow][]FlowStatus{}, 0.0
	for _, f := range plan.Flows.All() {
		usage := b.core.Usage(f)
		if f.Parent == nil {
			total += usage.MeanHeld
		}
		children[f.Parent] = append(children[f.Parent], FlowStatus{Share: usage.MeanHeld, InFlight: usage.Held, Waiting: usage.Waiting, flow: f})
	}
	var busiest func(parent *flow.Flow) []FlowStatus
	busiest = func(parent *flow.Flow) []FlowStatus {
		flows := children[parent]
		slices.SortStableFunc(flows, func(a, b FlowStatus) int {
			return cmp.Or(cmp.Compare(b.Waiting, a.Waiting), cmp.Compare(b.Share, a.Share))
		})
		flows = slices.Clone(flows[:min(max(most, 0), len(flows))])
		for i := range flows {
			s, f := &flows[i], flows[i].flow
			s.Name, s.Hash = f.Name()
			s.Share, s.Duration, s.Refused, s.Flows, s.flow = min(s.Share/cmp.Or(total, 1), 1), f.Pace.Mean(), f.Refused.Load(), busiest(f), nil
		}
		return flows
	}
	return busiest(nil)
}
