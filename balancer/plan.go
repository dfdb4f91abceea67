package balancer

import (
	"math"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	registry "github.com/dwaylb/dway/balancer/internal/generic"
	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

const (
	// autoChoices is where more choices stop paying: on 100 servers at load 0.95,
	// mean depth is 3.3 at d = 2, 1.3 at 32, 1.25 at 48 and 1.2 at 100.
	autoChoices = 48
	// herdChoices is for raw polled reports, which all balancers see alike and act
	// on together, the more so as d grows.
	herdChoices = 4

	// One request fills a light server more than it does a heavy one, so by depth alone an
	// idle canary would beat any busy server. It is charged this part of the difference,
	// unless it leads the sample, which it does in proportion to its weight. With ⅔, a
	// server of weight 5 beside one of 95 gets 3% to 8% of the requests at any load.
	surchargeRate = 2.0 / 3

	unlimited = math.MaxInt
)

// plan is the immutable form of the options and the membership that picks read.
type plan struct {
	// pairs holds the candidates' state if a pick can be a bare comparison of two
	// counts: d = 2, one class, equal weights, no limit and no slow start.
	pairs []*server
	// tierRecord is the first tier's, if there are several.
	*tierRecord
	config     Config
	timed      bool        // latency is learned
	limited    bool        // servers have limits, so requests may wait
	fleet      *share.Node // nil unless counts are shared
	candidates []member    // the members that take requests, as numbered by pool
	pool       picker.Pool
	order      affinity.Order
	tiers      []*plan // one for each tier's candidates, if there is more than one
	members    []member
	byAddress  map[string]*member
}

type member struct {
	*server
	// among is the plan of its tier, or nil if it takes no requests.
	among *plan
	// scale turns a depth into that of an equally loaded server of that plan's average weight.
	scale float64
	// lightness is the greatest weight there over the server's own.
	lightness float64
	// surcharge is added to the depth of a light server that does not lead the sample.
	surcharge float64
	// fixedLimit and finder are read through limitInForce.
	fixedLimit int
	finder     *limit.Finder
	peers      *share.Tally // nil unless counts are shared
	position   int
	tier       int // 0 unless it is a backup; set in the whole plan's members only
	weight     int
	draining   bool
}

func (m *member) takesRequests() bool { return m.weight > 0 && !m.draining }

func (b *Balancer) publish(members []registry.Member[*server]) {
	b.trackPeers(members)
	next, previous := b.newPlan(b.config, members), b.plan.Load()
	b.divide(next, members)
	b.rampNewcomers(next, previous)
	for i := range next.members {
		if m := &next.members[i]; m.takesRequests() {
			m.latency.Allow(m.lightness)
		}
	}
	b.plan.Store(next)
}

func (b *Balancer) newPlan(config Config, members []registry.Member[*server]) *plan {
	p := &plan{config: config, timed: config.learnsLatency(), limited: config.Limited(), members: make([]member, len(members)), byAddress: make(map[string]*member, len(members))}
	p.fleet, p.tierRecord = b.fleet.Load(), b.recordOf(0)
	var weights []int
	var totalWeight float64
	for i, listed := range members {
		m := &p.members[i]
		*m = member{server: listed.State, scale: 1, fixedLimit: unlimited, position: listed.Position, weight: listed.Weight, draining: listed.Draining}
		p.byAddress[m.address] = m
		b.equip(m, config.AutoLimit)
		m.peers = m.capacity.peers.Load()
		if m.takesRequests() {
			weights = append(weights, m.weight)
			totalWeight += float64(m.weight)
		}
	}
	p.pool = picker.Weighted(weights)
	plain := len(weights) >= 2 && config.Classes == 1 && !p.limited && config.SlowStart == 0 && !p.timed && p.fleet == nil
	heaviest := slices.Max(append(weights, 0))
	for i := range p.members {
		m := &p.members[i]
		if !m.takesRequests() {
			continue
		}
		m.among = p
		m.scale = totalWeight / float64(len(weights)) / float64(m.weight)
		m.lightness = float64(heaviest) / float64(m.weight)
		m.surcharge = surchargeRate * (m.scale - m.scale/m.lightness)
		if config.MaxInFlight > 0 {
			m.fixedLimit = members[i].Limit(config.MaxInFlight)
		}
		p.candidates = append(p.candidates, *m)
		p.order.Add(m.address, m.weight)
		plain = plain && m.weight == weights[0]
	}
	if plain && p.choices(0, false) == 2 {
		for _, m := range p.candidates {
			p.pairs = append(p.pairs, m.server)
		}
	}
	return p
}

// leastDepth returns the fewest of our requests that any candidate holds, as scaled by weight.
// Reading the servers in order is several times cheaper than reading them in a shuffle.
func (p *plan) leastDepth() float64 {
	least := math.Inf(1)
	for i := range p.candidates {
		m := &p.candidates[i]
		if depth := float64(m.counts.Total.InFlight()) * m.scale; depth < least {
			least = depth
		}
	}
	return least
}

// choices returns d for a class.
func (p *plan) choices(class priority.Class, polled bool) int {
	d := autoChoices
	switch given := p.config.Choices; {
	case len(given) > 0:
		d = given[min(int(class), len(given)-1)]
	case polled && p.config.View == staleness.Raw:
		d = herdChoices
	}
	return min(d, len(p.candidates))
}

// class returns the nearest class that exists, as their number can fall while a request waits.
func (p *plan) class(class priority.Class) priority.Class {
	return min(class, priority.Class(p.config.Classes-1))
}
