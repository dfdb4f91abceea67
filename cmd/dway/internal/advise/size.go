package advise

import (
	"context"
	"math"
	"slices"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

const (
	// sizeSeeds come after those of the search and of both checks.
	firstSizeSeed, sizeSeeds = searchSeeds + 2*checkSeeds, 3
	// mostSpare ends the search at a pool that is 97% idle.
	mostSpare = 32
)

var sizedPolicies = []replay.Policy{replay.Dway, replay.LeastConn, replay.RoundRobin, replay.Random}

// sizing is the fewest servers that answer 99% of all requests within a target time, at the same
// rate of arrivals. A lost request counts as late.
type sizing struct {
	// floor is p99 with no waiting at all, on the fastest servers, in seconds.
	floor float64
	// most is the largest pool that was considered.
	most  int
	sizes []size
}

type size struct {
	policy replay.Policy
	// servers is 0 if no pool meets the target.
	servers int
	p99     float64
}

func (a *Advice) size(ctx context.Context) (*sizing, error) {
	floor, err := a.floor(ctx)
	if err != nil {
		return nil, err
	}
	least := a.leastServers()
	s := &sizing{floor: floor, most: min(least*mostSpare, replay.MaxServers)}
	for _, policy := range sizedPolicies {
		found := size{policy: policy}
		if floor <= a.TargetP99.Seconds() {
			if found, err = a.fewest(ctx, policy, least, s.most); err != nil {
				return nil, err
			}
		}
		s.sizes = append(s.sizes, found)
		a.step()
	}
	return s, nil
}

func (a *Advice) floor(ctx context.Context) (float64, error) {
	ideal := *a.Scenario
	ideal.Servers, ideal.Faults, ideal.Timeout, ideal.Clients = 1, nil, 0, replay.Clients{}
	ideal.Zones = whatif.Zones{}
	ideal.Pool = whatif.Pool{Workers: replay.MaxWorkers}
	if speeds := a.Scenario.Pool.Speeds; len(speeds) > 0 {
		ideal.Pool.Speeds = []float64{slices.Max(speeds)}
	}
	t := &trial{policy: replay.Random}
	if err := (Question{Scenario: &ideal}).runTrials(ctx, firstSizeSeed, sizeSeeds, t); err != nil {
		return 0, err
	}
	return t.p99.Average(), t.overloaded
}

// leastServers is the smallest pool that can keep up, and has every server that a fault names.
func (a *Advice) leastServers() int {
	s := a.Scenario
	least := int(math.Floor(s.Load*float64(s.Servers)+1e-9)) + 1
	for _, fault := range s.Faults {
		least = max(least, slices.Max(fault.Servers)+1)
	}
	return min(least, replay.MaxServers)
}

// fewest takes ever longer strides until a pool meets the target, and then bisects.
func (a *Advice) fewest(ctx context.Context, policy replay.Policy, least, most int) (size, error) {
	best := size{policy: policy}
	tooFew, stride := least-1, least/8+1
	for tooFew < most && best.servers != tooFew+1 {
		servers := (tooFew + best.servers) / 2
		if best.servers == 0 {
			servers, stride = min(tooFew+stride, most), 2*stride
		}
		p99, err := a.p99With(ctx, policy, servers)
		if err != nil {
			return best, err
		}
		if p99 <= a.TargetP99.Seconds() {
			best.servers, best.p99 = servers, p99
		} else {
			tooFew = servers
		}
	}
	return best, nil
}

// p99With returns p99 in seconds on so many servers, at the scenario's rate of arrivals.
func (a *Advice) p99With(ctx context.Context, policy replay.Policy, servers int) (float64, error) {
	resized := *a.Scenario
	resized.Servers = servers
	t := &trial{policy: policy}
	if policy == replay.Dway {
		t.options = a.Options
	}
	if err := (Question{Scenario: &resized, Given: a.Given}).runTrials(ctx, firstSizeSeed, sizeSeeds, t); err != nil || t.overloaded != nil || t.shed > 0 {
		return math.Inf(1), err
	}
	return t.strictP99.Average(), nil
}
