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
	registry    *registry.Registry
	options     Options
	fleet       *share.Node
	discovery   *Discovery           // nil unless the last list came from there
	tierRecords map[int]*tierRecords // by rank
	drains      Drains
}

// Init makes an empty pool. now is nil for the system's clock. changed is called after each
// change, with no lock held, since the change may have freed slots.
func (p *Pool) Init(now func() time.Time, changed func()) {
	p.Records.Clock = Clock{now, time.Now()}
	if now != nil {
		p.Records.origin = now()
	}
	p.changed, p.registry, p.tierRecords = changed, registry.New(), map[int]*tierRecords{}
	p.drains.pool = p
	p.plan.Store(&Plan{Relisted: make(chan struct{})})
}

// Plan returns the plan in force.
func (p *Pool) Plan() *Plan { return p.plan.Load() }

// lock begins a change, and returns the function that ends it.
func (p *Pool) lock() (unlock func()) {
	p.mu.Lock()
	return func() {
		p.drains.review()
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
	p.discovery = discovery
	if options != nil {
		p.options = *options
	}
	p.relistOrders(servers)
	p.registry.Replace(servers, discovery != nil, p.Records.Now())
	p.obeyOrders()
	p.publish()
}

// SetOptions changes the options alone.
func (p *Pool) SetOptions(options *Options) {
	defer p.lock()()
	p.options = *options
	p.publish()
}

// update changes the weight or the drain of a member, or of a server that is expected back. It
// reports false if there is no such server.
func (p *Pool) update(address string, edit func(*registry.Member)) bool {
	m, listed := p.registry.Find(address, p.Records.Now())
	if m == nil {
		return false
	}
	before := *m
	edit(m)
	p.drains.used = p.drains.used || m.Everywhere
	if m.Draining || m.Weight == 0 {
		m.Serving = false
	}
	if listed && *m != before {
		p.publish()
	}
	return true
}

// Absent returns a server that has left and is expected back.
func (p *Pool) Absent(address string) (member registry.Member, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if m, listed := p.registry.Find(address, p.Records.Now()); m != nil && !listed {
		member = *m
		member.Draining = p.drains.holds(m)
		return member, true
	}
	return member, false
}

// publish makes a plan of the registry's members, and puts it in force.
func (p *Pool) publish() {
	p.trackInFleet()
	before, plan := p.Plan(), p.newPlan()
	plan.Relisted = before.Relisted
	if !slices.EqualFunc(plan.Members, before.Members, (*Member).listedAs) {
		plan.Relisted = make(chan struct{})
		defer close(before.Relisted)
	}
	p.plan.Store(plan)
	if !plan.AutoLimit {
		for _, m := range plan.Members {
			m.Finder.Store(nil) // Any sooner, and the old plan would have no limit for a moment.
		}
	}
}

func (p *Pool) newPlan() *Plan {
	plan := &Plan{Options: p.options, Records: &p.Records, Fleet: p.fleet}
	plan.Members, plan.ByAddress = make([]*Member, len(p.registry.Members)), make(map[string]*Member, len(p.registry.Members))
	plan.Details = make([]registry.Details, len(plan.Members))
	for i, l := range p.registry.Members {
		plan.Details[i] = l.Details
		plan.Details[i].Zone = p.options.zoneOf(l)
	}
	byRank, serving := p.divide()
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
	plan.Plain = len(plan.Tiers) == 1 && len(byRank[0]) > 0 && plan.All.even && plan.Fleet == nil &&
		plan.Classes == 1 && plan.Fuzz == 0 && !plan.Limited && plan.SlowStart == 0 && plan.Zone == ""
	plan.FindWarmest()
	return plan
}

// divide sorts the members by the rank of their tier, and also returns all that take requests.
func (p *Pool) divide() (byRank map[int][]Member, serving []Member) {
	byRank, ranks := map[int][]Member{}, map[string]int{}
	discovery := cmp.Or(p.discovery, &Discovery{Unit: 1})
	for i, addresses := range append(slices.Clip(discovery.Backups), p.options.Backups) {
		for _, address := range addresses {
			ranks[address] = i + 1
		}
	}
	for position, l := range p.registry.Members {
		m := Member{
			Server: l.Server, Position: position, Weight: l.Weight, Draining: p.drains.holds(l),
			Rank: ranks[l.Address], Scale: 1, fixedLimit: Unlimited,
			Unready: l.Unready, Away: p.options.Zone != "" && p.options.zoneOf(l) != p.options.Zone,
		}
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
		tier.findHome()
	}
	return tier
}

// equip brings a server's own records into line with the plan that it is about to be part of.
func (p *Pool) equip(plan *Plan, m *Member) {
	if plan.AutoLimit && m.Finder.Load() == nil {
		m.Finder.Store(limit.New(&plan.Limits))
	}
	listed := p.registry.Members[m.Position]
	if m.TakesRequests() {
		m.Latency.Allow(m.Lightness)
		// The pool's first servers have no warmer ones to spare them.
		if !listed.Serving && len(p.Plan().Members) > 0 {
			plan.StartSlowly(m.Server)
		}
	}
	listed.Serving = m.TakesRequests()
}
