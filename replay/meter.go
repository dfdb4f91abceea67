package replay

import (
	"time"

	"github.com/dwaylb/dway/replay/internal/events"
)

// ending is what became of a request or an attempt.
type ending uint8

const (
	served ending = iota
	failed
	declined
	shed
	timedOut
	left
)

// gauge follows a count through time.
type gauge struct {
	level, peak int
	since       time.Duration
	area        float64 // under the level, up to since
}

func (g *gauge) add(now time.Duration, step int) {
	g.area, g.since = g.areaAt(now), now
	g.level += step
	g.peak = max(g.peak, g.level)
}

func (g *gauge) areaAt(now time.Duration) float64 {
	return g.area + float64(g.level)*float64(now-g.since)
}

// restart forgets all before time 0.
func (g *gauge) restart() { *g = gauge{level: g.level, peak: g.level} }

// summary covers time 0 to now.
func (g *gauge) summary(now time.Duration) Level {
	if now <= 0 {
		return Level{Avg: float64(g.level), Max: g.peak}
	}
	return Level{Avg: g.areaAt(now) / float64(now), Max: g.peak}
}

// meter takes a run's measurements.
type meter struct {
	// alarm is when tick is due.
	alarm           events.Alarm
	measuring       bool
	servers         []server
	classes         []classMeter
	routes, tenants flowMeter
	queued          gauge
	backlog         backlog
	timeline        timeline
	cache           CacheStats
	crossed         int64
	// stopped holds the figures over time, as they stood at the last arrival.
	stopped Result
}

type classMeter struct {
	endings [left + 1]int64
	retries int64
	latency recorder
	depth   gauge // at all servers together
	deepest int32 // at one server
}

func newClassMeters(n int) []classMeter {
	meters := make([]classMeter, n)
	for i := range meters {
		meters[i].latency.all = newLatency()
	}
	return meters
}

func (c *classMeter) end(how ending, latency time.Duration) {
	if c.endings[how]++; how == served {
		c.latency.record(latency)
	}
}

// fill sets all but the depth.
func (c *classMeter) fill(stats *Stats) {
	stats.Errors, stats.Shed, stats.TimedOut = c.endings[failed]+c.endings[declined], c.endings[shed], c.endings[timedOut]
	stats.Left, stats.Retries = c.endings[left], c.retries
	stats.Requests, stats.Latency = c.endings[served]+stats.Lost(), c.latency.flush()
}

func newMeter(config *Config, servers []server) *meter {
	return &meter{
		servers: servers, classes: newClassMeters(config.Traffic.Classes),
		routes: newFlowMeter(config.Traffic.Routes), tenants: newFlowMeter(config.Traffic.Tenants),
		backlog: newBacklog(config.Traffic), timeline: newTimeline(config),
	}
}

func (m *meter) tick(now time.Duration) {
	if !m.measuring {
		m.start()
	}
	if now == m.timeline.next {
		m.timeline.close(now, m.servers, &m.queued)
	}
	if now == m.backlog.next {
		m.backlog.turn(now)
	}
	m.alarm.At = min(m.timeline.next, m.backlog.next)
}

// start ends the warm-up.
func (m *meter) start() {
	m.measuring = true
	m.queued.restart()
	for class := range m.classes {
		c := &m.classes[class]
		c.depth.restart()
		c.deepest = 0
		for i := range m.servers {
			c.deepest = max(c.deepest, m.servers[i].byClass[class])
		}
	}
	for i := range m.servers {
		m.servers[i].depth.restart()
	}
}

func (m *meter) arrive(r Request) {
	if r.At >= 0 {
		m.timeline.arrivals++
	}
}

func (m *meter) retry(a *attempt) {
	if a.At >= 0 {
		m.classes[a.Class].retries++
	}
}

func (m *meter) send(a *attempt) {
	if a.At < 0 {
		return
	}
	if a.server.requests++; a.crosses {
		m.crossed++
		m.timeline.crossed++
	}
}

// hold counts an attempt into its server, or out.
func (m *meter) hold(now time.Duration, a *attempt, step int) {
	s, c := a.server, &m.classes[a.Class]
	s.depth.add(now, step)
	s.byClass[a.Class] += int32(step)
	c.depth.add(now, step)
	c.deepest = max(c.deepest, s.byClass[a.Class])
}

// wait counts an attempt into a server's line, or out.
func (m *meter) wait(now time.Duration, step int) { m.backlog.add(now, step) }

// queue counts an attempt into a balancer's queue, or out.
func (m *meter) queue(now time.Duration, step int) {
	m.queued.add(now, step)
	m.backlog.add(now, step)
}

// end counts the request whose last attempt this is.
func (m *meter) end(now time.Duration, a *attempt, how ending) {
	if a.At < 0 {
		return
	}
	latency := now - a.At - a.Call.idle()
	if m.classes[a.Class].end(how, latency); a.Call != nil {
		m.routes.end(a.Call.Route, how, latency)
		m.tenants.end(a.Call.Tenant, how, latency)
	}
}

// blame counts an attempt that was not served against its server, unless its client left.
func (*meter) blame(a *attempt) {
	if a.At >= 0 && a.ending != left {
		a.server.errors++
	}
}

// stop ends the measurements over time, which the emptying of the servers would distort.
func (m *meter) stop(now time.Duration) {
	m.alarm.At = events.Never
	r := Result{
		Span: max(now, 0), Queued: m.queued.summary(now), Bursts: m.backlog.stop(),
		Timeline: m.timeline.stop(now, m.servers, &m.queued),
	}
	for class := range m.classes {
		c := &m.classes[class]
		depth := Level{Avg: c.depth.summary(now).Avg / float64(len(m.servers)), Max: int(c.deepest)}
		r.Classes = append(r.Classes, Stats{Depth: depth})
		r.Depth.Avg += depth.Avg
	}
	for i := range m.servers {
		depth := m.servers[i].depth.summary(now)
		r.Servers = append(r.Servers, ServerStats{Depth: depth})
		r.Depth.Max = max(r.Depth.Max, depth.Max)
	}
	m.stopped = r
}

func (m *meter) result(choices []int) Result {
	r := m.stopped
	r.Choices, r.Latency, r.Cache, r.Crossed = choices, newLatency(), m.cache, m.crossed
	r.Routes, r.Tenants = m.routes.result(), m.tenants.result()
	for class := range m.classes {
		stats := &r.Classes[class]
		m.classes[class].fill(stats)
		r.Requests += stats.Requests
		r.Errors += stats.Errors
		r.Shed += stats.Shed
		r.TimedOut += stats.TimedOut
		r.Left += stats.Left
		r.Retries += stats.Retries
		r.Latency.merge(stats.Latency)
	}
	for i := range m.servers {
		r.Servers[i].Requests, r.Servers[i].Errors = m.servers[i].requests, m.servers[i].errors
	}
	return r
}
