package replay

import (
	"math/rand/v2"
	"time"

	"github.com/dwaylb/dway/staleness"
)

// jitterParts makes polls stray by about a tenth of the interval, as real ones do.
const jitterParts = 10

// pollSchedule has each balancer poll each server once an interval. The pairs take
// evenly spaced turns in a random order, so that a poll costs no place in a heap.
type pollSchedule struct {
	at     time.Duration // of the next turn
	fleet  *fleet
	order  []uint32 // balancer × servers + server
	turn   int
	round  time.Duration // when this one began
	gap    float64       // between turns
	random *rand.Rand
	cached []cachedReport // for each server, if they cache
}

type cachedReport struct {
	staleness.Report
	until time.Time
}

func newPollSchedule(f *fleet) pollSchedule {
	config := &f.engine.config
	p := pollSchedule{
		fleet: f, at: f.engine.now, round: f.engine.now,
		order: make([]uint32, config.Balancers*len(config.Servers)), random: newRandom(config.Seed, pollStream),
	}
	p.gap = float64(config.Reports.Poll) / float64(len(p.order))
	if config.Reports.Cache > 0 {
		p.cached = make([]cachedReport, len(config.Servers))
	}
	for i := range p.order {
		p.order[i] = uint32(i)
	}
	p.random.Shuffle(len(p.order), func(i, j int) { p.order[i], p.order[j] = p.order[j], p.order[i] })
	return p
}

func (e *engine) poll() {
	p := &e.polls
	pair, servers := p.order[p.turn], uint32(len(e.servers))
	if s := &e.servers[pair%servers]; !s.Silent && s.failing == 0 && s.hanging == 0 {
		p.fleet.balancers[pair/servers].Observe(s.address, p.answer(s), p.fleet.now())
	}
	// Changing places with a recent turn jitters both pairs' next polls.
	other := max(p.turn-p.random.IntN(len(p.order)/jitterParts+1), 0)
	p.order[p.turn], p.order[other] = p.order[other], pair
	if p.turn++; p.turn == len(p.order) {
		p.turn, p.round = 0, p.round+e.config.Reports.Poll
	}
	p.at = p.round + time.Duration(float64(p.turn)*p.gap)
}

// answer returns what a server says to a poll.
func (p *pollSchedule) answer(s *server) staleness.Report {
	config := &p.fleet.engine.config
	if p.cached == nil {
		return s.report(config.Traffic.Classes)
	}
	cached := &p.cached[s.index]
	if now := p.fleet.now(); !now.Before(cached.until) {
		*cached = cachedReport{s.report(config.Traffic.Classes), now.Add(config.Reports.Cache)}
	}
	return cached.Report
}
