package replay

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
)

const (
	// MaxFlows is the most routes, or tenants, that have results of their own. Each takes 400 kB.
	MaxFlows = 32
	// MaxTenants is the most tenants of synthetic traffic.
	MaxTenants = 1_000_000_000
	// reportedTenants is how many of those have results. All but the first are alike.
	reportedTenants = 3
)

// Route is one kind of request in synthetic traffic.
type Route struct {
	Path string
	// Part is its part of the requests, beside those of the other routes.
	Part    float64
	Service Distribution
}

// Tenants describes who sends synthetic traffic. With the zero Tenants, requests have no tenant.
type Tenants struct {
	// Count is the number of tenants, of whom each request has a random one. They are named from "1".
	Count int
	// LoudShare is the part of the requests that the first tenant sends instead, from 0 to 1.
	LoudShare float64
}

// FlowStats describes the requests of one route or tenant. It has no depth.
type FlowStats struct {
	// Name is empty for all the requests that have none of the names asked for.
	Name string
	Stats
}

// MeanService returns the mean service time of a request.
func (s Synthetic) MeanService() time.Duration {
	if len(s.Routes) == 0 {
		return s.Service.Mean
	}
	var work, parts float64
	for _, r := range s.Routes {
		work, parts = work+r.Part*float64(r.Service.Mean), parts+r.Part
	}
	return max(bounded(work/parts), 1)
}

func (s Synthetic) validateFlows() error {
	switch t := s.Tenants; {
	case len(s.Routes) > MaxFlows:
		return fmt.Errorf("there are %d routes: want at most %d", len(s.Routes), MaxFlows)
	case t.Count < 0 || t.Count > MaxTenants:
		return fmt.Errorf("there are %d tenants: want 0 to %d", t.Count, MaxTenants)
	case !(t.LoudShare >= 0 && t.LoudShare <= 1):
		return fmt.Errorf("the loud tenant's share is %v: want 0 to 1", t.LoudShare)
	case t.LoudShare > 0 && t.Count == 0:
		return errors.New("there is a loud tenant, but there are no tenants: want their number too")
	case len(s.Routes) == 0:
		return s.Service.Validate()
	}
	for i, r := range s.Routes {
		err := r.Service.Validate()
		if !positive(r.Part) {
			err = fmt.Errorf("its part is %v: want a positive number", r.Part)
		} else if r.Path == "" || slices.ContainsFunc(s.Routes[:i], func(other Route) bool { return other.Path == r.Path }) {
			err = errors.New("want a path of its own")
		}
		if err != nil {
			return fmt.Errorf("route %q: %w", r.Path, err)
		}
	}
	return nil
}

func (s Synthetic) flowNames() (routes, tenants []string) {
	for _, r := range s.Routes {
		routes = append(routes, r.Path)
	}
	for i := range min(s.Tenants.Count, reportedTenants) {
		tenants = append(tenants, strconv.Itoa(i+1))
	}
	return routes, tenants
}

// callSampler returns a source of requests' service times and calls.
func (s Synthetic) callSampler() func() (time.Duration, *Call) {
	if len(s.Routes) == 0 && s.Tenants.Count == 0 {
		service := s.Service.Sampler(s.Seed)
		return func() (time.Duration, *Call) { return service(), nil }
	}
	random, routes := newRandom(s.Seed, flowStream), s.Routes
	if len(routes) == 0 {
		routes = []Route{{Part: 1, Service: s.Service}}
	}
	var total float64
	parts, services := make([]float64, len(routes)), make([]func() time.Duration, len(routes))
	for i, r := range routes {
		parts[i], services[i], total = r.Part, r.Service.Sampler(s.Seed+uint64(i)<<32), total+r.Part
	}
	return func() (time.Duration, *Call) {
		i := drawPart(random, parts, total)
		return services[i](), &Call{Method: "GET", Path: routes[i].Path, Route: routes[i].Path, Tenant: s.Tenants.draw(random)}
	}
}

func (t Tenants) draw(random *rand.Rand) string {
	switch {
	case t.Count == 0:
		return ""
	case random.Float64() < t.LoudShare:
		return "1"
	}
	return strconv.Itoa(1 + random.IntN(t.Count))
}

// flowMeter counts requests by a name. The zero flowMeter counts none.
type flowMeter struct {
	names  []string
	meters []classMeter // for each name, and then for the rest
}

func newFlowMeter(names []string) flowMeter {
	if len(names) == 0 {
		return flowMeter{}
	}
	return flowMeter{names, newClassMeters(len(names) + 1)}
}

func (m *flowMeter) end(name string, how ending, latency time.Duration) {
	if len(m.names) > 0 {
		m.meters[cmp.Or(slices.Index(m.names, name)+1, len(m.meters))-1].end(how, latency)
	}
}

func (m *flowMeter) result() (flows []FlowStats) {
	for i := range m.meters {
		var flow FlowStats
		if m.meters[i].fill(&flow.Stats); i < len(m.names) {
			flow.Name = m.names[i]
		} else if flow.Requests == 0 {
			break
		}
		flows = append(flows, flow)
	}
	return flows
}
