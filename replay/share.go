package replay

import (
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/replay/internal/events"
)

// mostBeats bounds the heartbeats of each balancer in a run, which are spaced out in one that
// is longer than 250 s. No message is lost here, so they only cost time.
const mostBeats = 500

// store stands for the Valkey or Redis server through which balancers share their counts. It
// runs the real protocol, and delivers every message to all of them after the same delay.
type store struct {
	clock     *events.Clock
	members   []storeMember
	send      events.Alarm
	tick      events.Alarm
	tickEvery time.Duration
	transit   *events.Delay[letter]
	letters   recycler[letter]
	sent      int64 // since time 0
}

type storeMember struct {
	node   *share.Node
	driver share.Driver
	due    time.Duration
}

type letter struct {
	share.Message
	place events.Place[letter]
}

func (e *engine) addStore(balancers []*balancer.Balancer) *store {
	traffic := &e.config.Traffic
	beat := max(share.Heartbeat, (traffic.WarmUp+traffic.Span)/mostBeats)
	s := &store{clock: &e.clock, members: make([]storeMember, len(balancers)), tickEvery: beat / share.TicksPerBeat}
	s.transit = events.NewDelay(&e.clock, e.config.Share, s.deliver)
	s.send.At, s.tick.At = e.clock.Now, e.clock.Now
	e.clock.Add(&s.send, s.sendDue)
	e.clock.Add(&s.tick, s.tickAll)
	for i, b := range balancers {
		m := &s.members[i]
		m.due = e.clock.Now // which is below 0 in a warm-up
		m.driver = share.Driver{ID: uint64(i + 1), Heartbeat: beat, Notify: func() { m.due, s.send.At = s.clock.Now, s.clock.Now }}
		m.node = b.JoinFleet("replay", &m.driver)
		m.node.Connected()
	}
	return s
}

// sendDue scans all members, which costs less than delivering one message to them does.
func (s *store) sendDue() {
	s.send.At = events.Never
	for i := range s.members {
		m := &s.members[i]
		if m.due <= s.clock.Now {
			wait := m.node.Due()
			if wait <= 0 {
				s.post(m.node)
				wait = m.node.Due()
			}
			m.due = s.clock.Now + wait
		}
		s.send.At = min(s.send.At, m.due)
	}
}

func (s *store) post(from *share.Node) {
	l := s.letters.get()
	from.Compose(&l.Message)
	l.place.Item = l
	s.transit.Start(&l.place)
	if s.clock.Now >= 0 {
		s.sent++
	}
}

func (s *store) deliver(l *letter) {
	for i := range s.members {
		s.members[i].node.Receive(&l.Message)
	}
	s.letters.put(l)
}

func (s *store) tickAll() {
	s.tick.At += s.tickEvery
	for i := range s.members {
		s.members[i].node.Tick()
	}
}

// close ends the heartbeats, which would otherwise outlast a request that never ends. On nil it
// does nothing.
func (s *store) close() {
	if s == nil || s.members == nil {
		return
	}
	for i := range s.members {
		s.members[i].node.Abandon(&s.members[i].driver)
	}
	s.members, s.send.At, s.tick.At = nil, events.Never, events.Never
}
