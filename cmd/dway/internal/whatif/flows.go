package whatif

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/redact"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

const (
	// So many of a trace's routes and tenants have results of their own.
	reportedRoutes, reportedTenants = 8, 5
	// mostCounted bounds the tenants that are counted in order to find those.
	mostCounted = 100_000
)

// ParseRoute reads PATH=PART@MODEL.
func ParseRoute(text string) (r replay.Route, err error) {
	equals := strings.LastIndexByte(text, '=')
	part, model, hasModel := strings.Cut(text[equals+1:], "@")
	r.Part, err = strconv.ParseFloat(part, 64)
	if err != nil || !hasModel || !strings.HasPrefix(text, "/") || equals < 0 {
		return r, errors.New("want a path, its part of the requests and its service times, as in /export=5@exp:2s")
	}
	r.Path = text[:equals]
	r.Service, err = ParseService(model)
	return r, err
}

// ServiceModel names the model of synthetic service times.
func (s *Scenario) ServiceModel() string {
	if len(s.Routes) > 0 {
		return "by route"
	}
	return FormatService(s.Service)
}

func (s *Scenario) describeFlows() {
	var parts float64
	for _, r := range s.Routes {
		parts += r.Part
	}
	for _, r := range s.Routes {
		s.notef("%s has %.3g%% of the requests, with service %s.", printable(r.Path), 100*r.Part/parts, FormatService(r.Service))
	}
	if s.Tenants.Count > 0 {
		s.notef("Each request comes from one of %s.", Count(s.Tenants.Count, "tenant"))
	}
	if s.Tenants.LoudShare > 0 {
		s.notef("Tenant 1 sends %.3g%% of the requests, besides its equal part of the rest.", 100*s.Tenants.LoudShare)
	}
	if s.Source != Synthetic && len(s.TenantNames) > 0 && !s.ShowNames {
		s.notef("Tenants are shown by the start of their names' SHA-256; --show-names shows the names.")
	}
}

// Flow is the results of one route or tenant.
type Flow struct {
	// Kind is "route" or "tenant". Name is fit to show, and is "(other)" for all that have no results of their own.
	Kind, Name string
	replay.Stats
}

// Flows returns a run's routes and then its tenants.
func (s *Scenario) Flows(result *replay.Result) (flows []Flow) {
	const other = "(other)"
	for _, f := range result.Routes {
		flows = append(flows, Flow{"route", cmp.Or(printable(f.Name), other), f.Stats})
	}
	for _, f := range result.Tenants {
		if f.Name != "" && s.Source != Synthetic && !s.ShowNames {
			f.Name = redact.Name(f.Name)
		}
		flows = append(flows, Flow{"tenant", cmp.Or(printable(f.Name), other), f.Stats})
	}
	return flows
}

// HeaviestRoute returns the route that brings the most work, and its shares of the requests and
// of the work. The name is empty if no route has results of its own.
func (s *Scenario) HeaviestRoute() (name string, requests, work float64) {
	var total usage
	routes := map[string]usage{}
	for r, err := range s.traffic(s.Seed).Requests {
		if err != nil { // Any run of the scenario reports it.
			return "", 0, 0
		}
		if total = total.with(r); r.Call != nil {
			routes[r.Call.Route] = routes[r.Call.Route].with(r)
		}
	}
	for _, route := range s.RouteNames {
		if u := routes[route]; u.work > work*total.work {
			name, requests, work = printable(route), u.requests/total.requests, u.work/total.work
		}
	}
	return name, requests, work
}

// printable keeps a client's text from acting on a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

// calls lets the requests that are alike share one call, up to mostCounted different ones.
type calls struct {
	routes routeTree
	known  map[trace.Call]*replay.Call
}

func (c calls) of(logged trace.Call) *replay.Call {
	if logged == (trace.Call{}) {
		return nil
	}
	call := c.known[logged]
	if call == nil {
		call = &replay.Call{Method: logged.Method, Path: logged.Path, Tenant: logged.Tenant, Route: c.routes.find(logged.Method, logged.Path)}
		if len(c.known) < mostCounted {
			c.known[logged] = call
		}
	}
	return call
}

// usage is the part of a trace that one route or tenant has.
type usage struct{ requests, work float64 }

func (u usage) with(r replay.Request) usage {
	return usage{u.requests + 1, u.work + r.Service.Seconds()}
}

// findFlows chooses the routes and tenants to report on, and returns all the routes. It has a
// balancer learn them, so that they are those that a proxy would find. It passes each request
// to visit too, which spares another reading of the trace.
func (s *Scenario) findFlows(ctx context.Context, all requests, visit func(replay.Request)) (routeTree, error) {
	learner, err := balancer.New(balancer.Config{Now: func() time.Time { return time.Time{} }}, balancer.Servers("server"))
	if err != nil {
		return nil, err
	}
	learned, routes, tenants := map[balancer.Route]usage{}, map[string]usage{}, map[string]usage{}
	err = each(ctx, all, func(r replay.Request) {
		if visit(r); r.Call == nil {
			return
		}
		if r.Call.Path != "" {
			route := learner.RouteOf(r.Call.Method, r.Call.Path)
			// Only routes that have served requests are safe from being dropped for a scanner's.
			if lease, err := learner.Pick(balancer.Request{Route: route}); err == nil {
				lease.End(balancer.Success)
			}
			if u, known := learned[route]; known || len(learned) < mostCounted {
				learned[route] = u.with(r)
			}
		}
		if u, known := tenants[r.Call.Tenant]; r.Call.Tenant != "" && (known || len(tenants) < mostCounted) {
			tenants[r.Call.Tenant] = u.with(r)
		}
	})
	tree := routeTree{}
	for route, u := range learned {
		if name := route.String(); route != (balancer.Route{}) {
			routes[name] = usage{routes[name].requests + u.requests, routes[name].work + u.work}
			tree.add(name)
		}
	}
	s.RouteNames, s.TenantNames = busiest(routes, reportedRoutes), busiest(tenants, reportedTenants)
	return tree, err
}

// busiest returns the names with the greatest shares of the requests or of the work, or none if
// there is only one. It leaves out those too rare to have a p99.
func busiest(usages map[string]usage, most int) []string {
	const fewest = 20
	var total usage
	names := slices.Sorted(maps.Keys(usages))
	for _, name := range names {
		total = usage{total.requests + usages[name].requests, total.work + usages[name].work}
	}
	share := func(name string) float64 {
		return max(usages[name].requests/total.requests, usages[name].work/cmp.Or(total.work, 1))
	}
	if names = slices.DeleteFunc(names, func(name string) bool { return usages[name].requests < fewest }); len(names) < 2 {
		return nil
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(share(b), share(a)) })
	return names[:min(most, len(names))]
}

// routeTree finds routes that have been learned, and unlike a balancer learns no more. It has a
// level for the method, and then one for each segment.
type routeTree map[string]*routeBranch

type routeBranch struct {
	name  string // empty unless a route ends here
	below routeTree
}

func isSlash(r rune) bool { return r == '/' }

func (t routeTree) add(name string) {
	method, path, _ := strings.Cut(name, " /")
	var branch *routeBranch
	for _, segment := range append([]string{method}, strings.FieldsFunc(path, isSlash)...) {
		if t[segment] == nil {
			t[segment] = &routeBranch{below: routeTree{}}
		}
		branch, t = t[segment], t[segment].below
	}
	branch.name = name
}

func (t routeTree) step(segment string) *routeBranch {
	if branch := t[segment]; branch != nil {
		return branch
	}
	return t["*"]
}

func (t routeTree) find(method, path string) string {
	const mostSegments = 8 // as in the balancer
	branch, depth := t.step(method), 0
	for segment := range strings.SplitSeq(path, "/") {
		if segment != "" && branch != nil && depth < mostSegments {
			branch, depth = branch.below.step(segment), depth+1
		}
	}
	if branch == nil || path == "" {
		return ""
	}
	return branch.name
}
