// Package pool keeps a balancer's members and options. Each change publishes a new [Plan], which
// is all that picks read.
package pool

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/limit"
	"github.com/dwaylb/dway/balancer/internal/registry"
	"github.com/dwaylb/dway/internal/share"
)

const (
	// MaxWeight is the greatest weight of a server.
	MaxWeight = 1_000_000
	// Unlimited is the limit of a server that has none.
	Unlimited = math.MaxInt
	// resting is the rank under which the members that take no requests are gathered.
	resting = -1
)

// Pool is safe for concurrent use. Call [Pool.Init] first.
type Pool struct {
	plan    atomic.Pointer[Plan]
	changed func()
	Records Records

	mu          sync.Mutex
	Registry    *registry.Registry
	options     Options
	fleet       *share.Node
	discovery   *Discovery           // nil unless the last list came from there
	tierRecords map[int]*tierRecords // by rank
}

// Init makes an empty pool. now is nil for the system's clock. changed is called after each
// change, with no lock held, since the change may have freed slots.
func (p *Pool) Init(now func() time.Time, changed func()) {
	if p.Records.Clock = (Clock{now, time.Now()}); now != nil {
		p.Records.origin = now()
	}
	p.changed, p.tierRecords = changed, map[int]*tierRecords{}
	p.Registry = registry.New(p.publish, p.Records.Now)
	p.plan.Store(new(Plan))
}

// Plan returns the plan in force.
func (p *Pool) Plan() *Plan { return p.plan.Load() }

// lock begins a change, and returns the function that ends it.
func (p *Pool) lock() (unlock func()) {
	p.mu.Lock()
	return func() {
		p.mu.Unlock()
		p.changed()
	}
}

// Discovery is what comes with a list from service discovery, as balancer's Discover describes.
type Discovery struct {
	Unit    int
	Backups [][]string
}

// Replace changes the members, and the options too unless they are nil. discovery is nil for a
// list that is configured.
func (p *Pool) Replace(options *Options, servers []registry.Listing, discovery *Discovery) {
	defer p.lock()()
	if p.discovery = discovery; options != nil {
		p.options = *options
	}
	p.relistOrders(servers)
	p.Registry.Replace(servers, discovery != nil, p.obey)
}

// publish makes a plan of the registry's members, and puts it in force.
func (p *Pool) publish(listed []registry.Member) {
	p.trackInFleet(listed)
	plan := &Plan{Options: p.options, Records: &p.Records, Fleet: p.fleet, Members: make([]*Member, len(listed)), ByAddress: map[string]*Member{}}
	byRank, serving := p.divide(listed)
	for _, rank := range slices.Sorted(maps.Keys(byRank)) {
		tier := p.newTier(rank, byRank[rank])
		if rank != resting {
			plan.Tiers, plan.All = append(plan.Tiers, tier), tier
		}
		for i := range tier.Members {
			m := &tier.Members[i]
			plan.Members[m.Position], plan.ByAddress[m.Address] = m, m
			p.equip(plan, m)
		}
	}
	if len(plan.Tiers) == 0 {
		plan.All = p.newTier(0, nil)
		plan.Tiers = []*Tier{plan.All}
	} else if len(plan.Tiers) > 1 {
		plan.All = p.newTier(plan.Tiers[0].Members[0].Rank, serving)
	}
	plan.Plain = plan.Classes == 1 && len(plan.Tiers) == 1 && plan.All.even && !plan.Limited && plan.SlowStart == 0 && plan.Fleet == nil
	plan.FindWarmest()
	if p.plan.Store(plan); !plan.AutoLimit {
		for _, m := range plan.Members {
			m.Finder.Store(nil) // Any sooner, and the old plan would have no limit for a moment.
		}
	}
}

// divide sorts the members by the rank of their tier, and also returns all that take requests.
func (p *Pool) divide(listed []registry.Member) (byRank map[int][]Member, serving []Member) {
	byRank, ranks := map[int][]Member{}, map[string]int{}
	discovery := cmp.Or(p.discovery, &Discovery{Unit: 1})
	for i, addresses := range append(slices.Clip(discovery.Backups), p.options.Backups) {
		for _, address := range addresses {
			ranks[address] = i + 1
		}
	}
	for _, l := range listed {
		m := Member{Server: l.Server, Scale: 1, Position: l.Position, fixedLimit: Unlimited, Rank: ranks[l.Address], Weight: l.Weight, Draining: l.Draining}
		if !m.TakesRequests() {
			byRank[resting] = append(byRank[resting], m)
			continue
		}
		if most := p.options.MaxInFlight; most > 0 && most < Unlimited/2/m.Weight { // Any more would overflow.
			m.fixedLimit = max((most*m.Weight+discovery.Unit/2)/discovery.Unit, 1)
		}
		byRank[m.Rank], serving = append(byRank[m.Rank], m), append(serving, m)
	}
	return byRank, serving
}

func (p *Pool) newTier(rank int, members []Member) *Tier {
	if p.tierRecords[rank] == nil {
		p.tierRecords[rank] = new(tierRecords)
	}
	tier := &Tier{tierRecords: p.tierRecords[rank], Members: members}
	for i := range members {
		members[i].Tier = tier
	}
	if rank != resting {
		tier.weigh()
	}
	return tier
}

// equip brings a server's own records into line with the plan that it is about to be part of.
func (p *Pool) equip(plan *Plan, m *Member) {
	if plan.AutoLimit && m.Finder.Load() == nil {
		m.Finder.Store(limit.New(&plan.limits))
	}
	if m.TakesRequests() {
		m.Latency.Allow(m.Lightness)
		// The pool's first servers have no warmer ones to spare them.
		if !m.Serving && len(p.Plan().Members) > 0 {
			plan.StartSlowly(m.Server)
		}
	}
	m.Serving = m.TakesRequests()
}
