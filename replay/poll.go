package replay

import (
	"math/rand/v2"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/replay/internal/events"
	"github.com/dwaylb/dway/staleness"
)

// jitterParts makes polls stray by about a tenth of the interval, as real ones do.
const jitterParts = 10

// pollSchedule has each balancer poll each server once an interval. The pairs take
// evenly spaced turns in a random order, so that a poll costs no place in a heap.
type pollSchedule struct {
	alarm  events.Alarm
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

func (e *engine) addPolls() {
	config, p := &e.config, &e.polls
	if config.Reports.Poll == 0 {
		return
	}
	*p = pollSchedule{
		alarm: events.Alarm{At: e.clock.Now}, round: e.clock.Now,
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
	e.clock.Add(&p.alarm, e.poll)
}

func (e *engine) poll() {
	p := &e.polls
	pair, servers := p.order[p.turn], uint32(len(e.servers))
	switch b, s := p.fleet.balancers[pair/servers], &e.servers[pair%servers]; {
	case s.Silent:
	case s.failing > 0:
		b.Missed(s.address, balancer.PollRefused)
	case s.hanging > 0:
		b.Missed(s.address, balancer.PollOverdue)
	default:
		b.Observe(s.address, p.answer(s), p.fleet.now())
	}
	// Changing places with a recent turn jitters both pairs' next polls.
	other := max(p.turn-p.random.IntN(len(p.order)/jitterParts+1), 0)
	p.order[p.turn], p.order[other] = p.order[other], pair
	if p.turn++; p.turn == len(p.order) {
		p.turn, p.round = 0, p.round+e.config.Reports.Poll
	}
	p.alarm.At = p.round + time.Duration(float64(p.turn)*p.gap)
}

// answer returns what a server says to a poll.
func (p *pollSchedule) answer(s *server) (report staleness.Report) {
	config := &p.fleet.engine.config
	if p.cached == nil {
		s.report(&report, config.Traffic.Classes)
		return report
	}
	cached := &p.cached[s.index]
	if now := p.fleet.now(); !now.Before(cached.until) {
		s.report(&cached.Report, config.Traffic.Classes)
		cached.until = now.Add(config.Reports.Cache)
	}
	return cached.Report
}
