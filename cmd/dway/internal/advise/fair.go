package advise

import (
	"context"
	"fmt"
	"strings"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

const (
	// fair must lower some flow's p99 by fairGain, and that of the typical flow at all. It may raise that
	// of the most urgent class by fairCost. It is not judged by the p99 of all requests, which is mostly the slowest route's own time.
	fairGain, fairCost = 0.25, 0.1
)

// flow names a route or a tenant.
type flow struct{ kind, name string }

func (f flow) label() string {
	if f.kind == "tenant" {
		return "tenant " + f.name
	}
	return f.name
}

// flowTrial is one route or tenant in a trial. Its series are in seconds, for each seed.
type flowTrial struct {
	flow
	mean, p99 series
	rare      bool
}

func (t *trial) addFlows(flows []whatif.Flow) {
	for i, f := range flows {
		if i == len(t.flows) {
			t.flows = append(t.flows, flowTrial{flow: flow{f.Kind, f.Name}, rare: len(t.mean) > 1})
		}
		known, p99 := &t.flows[i], f.Latency.Quantile(tail).Seconds()
		known.mean, known.p99 = append(known.mean, f.Latency.Mean().Seconds()), append(known.p99, p99)
		known.rare = known.rare || f.Rare()
	}
	t.flowP99 = append(t.flowP99, whatif.TypicalP99(flows))
}

// fairOptions returns the options with each kind of fairness and each limit that is worth trying.
func (q Question) fairOptions(options balancer.Config) (varied []balancer.Config) {
	s := q.Scenario
	switch routes, tenants := len(s.RouteNames) > 1, len(s.TenantNames) > 1; {
	case q.Given.Has("fair") || !routes && !tenants:
		return nil
	case !tenants:
		options.Fair = balancer.Fairness{balancer.ByRoute}
	case !routes:
		options.Fair = balancer.Fairness{balancer.ByName}
	default:
		options.Fair = balancer.Fairness{balancer.ByName, balancer.ByRoute}
	}
	if q.Given.Has("max_in_flight") {
		return []balancer.Config{options}
	}
	options.MaxInFlight, options.AutoLimit = 0, false
	if varied = append(varied, options); !s.WorkersGuessed {
		options.MaxInFlight, _ = s.Limits()
		varied = append(varied, options)
	}
	return varied
}

// addFairness returns the best trial with fair on top of the incumbent's options, if that clearly
// helps, and otherwise the incumbent.
func (s *search) addFairness(ctx context.Context, incumbent *trial) (*trial, error) {
	trials, err := s.try(ctx, s.question.fairOptions(incumbent.options))
	best, class := incumbent, s.tried[0].goalClass()
	for _, t := range trials {
		if err != nil || t.objection(s.tried[0]) != "" || !t.flowP99.Positive() || !t.flowP99.Below(incumbent.flowP99) ||
			t.flowP99.Average() > best.flowP99.Average() || !t.helpsSomeFlow(incumbent) ||
			class >= 0 && s.goalOf(t).Average() > (1+fairCost)*s.goalOf(incumbent).Average() {
			continue
		}
		if s.question.Scenario.Network != (replay.Network{}) {
			err = s.tryOnSlowerNetwork(ctx, t, func(t *trial) series { return t.flowP99 })
		}
		if !t.fragile {
			best = t
		}
	}
	return best, err
}

func (t *trial) helpsSomeFlow(other *trial) bool {
	for i, f := range t.flows[:min(len(t.flows), len(other.flows))] {
		if !f.rare && f.p99.Average() <= (1-fairGain)*other.flows[i].p99.Average() {
			return true
		}
	}
	return false
}

func isFair(options balancer.Config) bool { return options.Fair != balancer.Fairness{} }

// flowGain compares one route or tenant under the advice with the same under least_conn.
type flowGain struct {
	flow
	// index is its place among a trial's flows.
	index     int
	mean, p99 gain
}

func (g flowGain) wins() bool { return g.p99.better() && g.p99.share >= fairGain }

// flowGains is empty unless the advice has fair.
func (a *Advice) flowGains() (gains []flowGain) {
	if !isFair(a.Options) || a.baseline.overloaded != nil {
		return nil
	}
	for i, f := range a.advised.flows {
		if other := a.baseline.flows[i]; !f.rare && !other.rare && len(f.p99) == checkSeeds {
			gains = append(gains, flowGain{f.flow, i, newGain("mean", -1, f.mean, other.mean), newGain("p99", -1, f.p99, other.p99)})
		}
	}
	return gains
}

// fairFinding says who gains from fair and who pays, or is empty if nobody gains.
func (a *Advice) fairFinding() string {
	var winners, payers []string
	for _, g := range a.flowGains() {
		if name := g.label(); g.wins() {
			winners = append(winners, fmt.Sprintf("%s lower for %s", percent(g.p99.share), name))
		} else if g.mean.worse() {
			payers = append(payers, fmt.Sprintf("%s higher for %s", percent(-g.mean.share), name))
		}
	}
	if len(winners) == 0 {
		return ""
	}
	cost := ", and no route or tenant clearly pays for it."
	if len(payers) > 0 {
		cost = fmt.Sprintf(". In return, the mean is %s.", strings.Join(payers, ", "))
	}
	return fmt.Sprintf("with fair, p99 is %s%s", strings.Join(winners, ", "), cost)
}

// heaviestRoute says why fair helps, if some route has far more than its part of the work. It reads all the traffic.
func (a *Advice) heaviestRoute() string {
	const outsized = 2
	name, requests, work := a.Scenario.HeaviestRoute()
	if work < outsized*requests || name == "" {
		return ""
	}
	return fmt.Sprintf(" %s is %.2g%% of the requests and %.0f%% of the work.", name, 100*requests, 100*work)
}

func (a *Advice) flowTable() tabular.Table {
	table := tabular.Table{Header: []string{"latency in ms", "of", "least_conn", "dway", "gain", intervalName}}
	for _, f := range a.flowGains() {
		for _, g := range []gain{f.mean, f.p99} {
			table.Add(tabular.Text(g.name), tabular.Text(f.kind+" "+f.name), tabular.Float(1000*g.baseline, 1), tabular.Float(1000*g.advised, 1),
				number(percent(g.share)), number(percent(g.low)+" to "+percent(g.high)))
		}
	}
	return table
}

type flowDocument struct {
	Kind  string         `json:"kind"`
	Name  string         `json:"name"`
	Gains []gainDocument `json:"gains"`
}

func (a *Advice) flowDocuments() (flows []flowDocument) {
	for _, f := range a.flowGains() {
		flows = append(flows, flowDocument{f.kind, f.name, []gainDocument{f.mean.document(), f.p99.document()}})
	}
	return flows
}
