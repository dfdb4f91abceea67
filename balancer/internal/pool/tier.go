package pool

import (
	"cmp"
	"slices"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/ramp"
	"github.com/dwaylb/dway/balancer/internal/server"
	"github.com/dwaylb/dway/picker"
	"github.com/dwaylb/dway/staleness"
)

// Tier is a set of servers that a pick chooses among: the primaries, or one set of backups.
// The members that take no requests form a tier too, which no pick enters.
type Tier struct {
	*tierRecords
	Members []Member
	// Sampler and Order give indexes into Members, at random and for a key.
	Sampler    picker.Pool
	even       bool // all weights are equal
	meanWeight float64
	Order      affinity.Order
	// Home has those of the members that are in our zone. It is nil if that is none of them, or all.
	Home *Tier
}

// tierRecords are kept for each tier apart, so that servers which stand by do not change how
// the others are judged.
type tierRecords struct {
	Estimator staleness.Estimator
	Warmest   ramp.Warmest
}

// Member is a server with its place in one plan.
type Member struct {
	*server.Server
	// Scale turns a depth into that of an equally loaded server of the tier's average weight.
	Scale float64
	// Lightness is the greatest weight in the tier over the server's own.
	Lightness  float64
	Position   int // in the list of servers
	fixedLimit int
	Tier       *Tier
	Rank       int // 0 unless it is a backup
	Weight     int
	Index      int32 // in the Members that it is part of
	Draining   bool
	Unready    bool // by the word of service discovery
	Away       bool // we have a zone, and it is not in it
}

// TakesRequests reports whether picks may choose the member.
func (m *Member) TakesRequests() bool { return m.Weight > 0 && !m.Draining && !m.Unready }

func (m *Member) listedAs(other *Member) bool {
	return m.Server == other.Server && m.Weight == other.Weight && m.Draining == other.Draining && m.Unready == other.Unready
}

// LimitInForce returns the most requests that the server may hold now, from the whole fleet if there is one.
func (m *Member) LimitInForce() int { return cmp.Or(m.Limit(), m.fixedLimit) }

// Slots returns how many requests this proxy may have on the server.
func (m *Member) Slots() int { return m.slotsUnder(m.LimitInForce()) }

// FairSlots is Slots for a request under fair queueing. An automatic limit is above the server's
// workers, and a request in such a spare slot waits inside the server, where nothing is fair. So
// those slots are only for short requests, and only while some worker is not busy with a long one.
func (m *Member) FairSlots(long bool) int {
	limit, spare := m.LimitInForce(), m.Spare()
	if long || int(m.Long.Load()) >= limit-spare {
		limit = max(limit-spare, 1)
	}
	return m.slotsUnder(limit)
}

func (m *Member) slotsUnder(limit int) int {
	if peers := m.Peers.Load(); peers != nil && limit != Unlimited {
		return peers.Room(limit)
	}
	return limit
}

// Full reports whether the server has no free slot.
func (m *Member) Full() bool { return m.Counts.Total.InFlight() >= m.Slots() }

// weigh prepares a tier for picks, which compare its members by their weights.
func (t *Tier) weigh() {
	weights, total := make([]int, len(t.Members)), 0.0
	for i, m := range t.Members {
		weights[i], total = m.Weight, total+float64(m.Weight)
		t.Order.Add(m.Address, m.Weight)
	}
	t.Sampler, t.even, t.meanWeight = picker.Weighted(weights), true, total/float64(len(weights))
	heaviest := slices.Max(append(weights, 0))
	for i := range t.Members {
		m := &t.Members[i]
		m.Index = int32(i)
		m.Scale, m.Lightness = t.meanWeight/float64(m.Weight), float64(heaviest)/float64(m.Weight)
		t.even = t.even && m.Weight == heaviest
	}
}

// findHome sets Home. Its members keep the whole tier's scales, so that their costs compare with the others'.
func (t *Tier) findHome() {
	if !slices.ContainsFunc(t.Members, func(m Member) bool { return m.Away }) {
		return
	}
	home := &Tier{tierRecords: t.tierRecords, Members: slices.DeleteFunc(slices.Clone(t.Members), func(m Member) bool { return m.Away })}
	if len(home.Members) == 0 {
		return
	}
	home.weigh()
	for i := range home.Members {
		m := &home.Members[i]
		m.Scale, m.Tier = t.meanWeight/float64(m.Weight), home
	}
	t.Home = home
}
