package replay

import (
	"strconv"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay/internal/events"
	"github.com/dwaylb/dway/staleness"
)

// server is a [Server] at work.
type server struct {
	Server
	index, zone int
	address     string
	// stretch turns a request's service time into this server's.
	stretch float64
	// workers is how many it has now, and busy how many attempts it is working on.
	workers, busy int
	// processor is nil unless the server shares.
	processor *processor
	depth     gauge
	byClass   [priority.MaxClasses]int32
	// waiting has a line for each class, or only the first in use.
	waiting [priority.MaxClasses]events.Line[attempt]

	// faults has those in force, oldest first. The counts are of those that stop it altogether,
	// and of those that change the pool.
	faults                          []*Fault
	failing, hanging, joins, leaves int
	joinsLate, misreports           bool

	requests, errors int64
	cache            *simplelru.LRU[uint64, struct{}] // made on first use
}

func newServers(config *Config) []server {
	servers := make([]server, len(config.Servers))
	for i, given := range config.Servers {
		given = given.withDefaults()
		servers[i] = server{Server: given, index: i, address: strconv.Itoa(i), stretch: 1 / given.Speed, workers: given.Workers}
	}
	config.Zones.place(servers)
	for _, fault := range config.Faults {
		if fault.Kind == Join {
			for _, i := range fault.Servers {
				servers[i].joinsLate = true
			}
		}
	}
	return servers
}

// indexOf undoes the making of an address, faster than a map or strconv would.
func indexOf(address string) (index int) {
	for i := range len(address) {
		index = 10*index + int(address[i]-'0')
	}
	return index
}

func (s *server) lineOf(a *attempt) *events.Line[attempt] {
	if s.ByClass {
		return &s.waiting[a.Class]
	}
	return &s.waiting[0]
}

// report writes down the requests that the server holds now.
func (s *server) report(into *staleness.Report, classes int) {
	if s.misreports {
		s.misreports, *into = false, staleness.Report{Depth: misreportedDepth}
		return
	}
	into.Depth = float64(s.depth.level)
	if classes > 1 {
		into.Classes = classes
		for class, depth := range s.byClass[:classes] {
			into.ByClass[class] = float64(depth)
		}
	}
}

func (s *server) canStart() bool { return (s.busy < s.workers || s.Sharing) && s.hanging == 0 }

// completions is the source of the ends of service at servers that do not share, and of idle streams.
type completions struct {
	alarm   events.Alarm
	running events.Heap[attempt]
}

func (e *engine) addCompletions() {
	c := &e.completions
	c.alarm.At = events.Never
	e.clock.Add(&c.alarm, func() {
		done := c.running.Pop()
		c.alarm.At = c.running.Next()
		if done.stage == idling {
			e.reply(done, served)
		} else {
			e.finish(done)
		}
	})
}

func (e *engine) completeAfter(wait time.Duration, a *attempt) {
	c := &e.completions
	c.running.Push(e.clock.Now+wait, a)
	c.alarm.At = c.running.Next()
}

// reach brings an attempt to its server.
func (e *engine) reach(a *attempt) {
	s := a.server
	if len(s.faults) > 0 {
		if how, refused := s.refuses(e.luck); refused {
			e.reply(a, how)
			return
		}
	}
	e.meter.hold(e.clock.Now, a, +1)
	if s.canStart() {
		e.start(a)
		return
	}
	a.stage = waiting
	s.lineOf(a).Push(&a.place)
	e.meter.wait(e.clock.Now, +1)
}

func (e *engine) stopWaiting(a *attempt) {
	a.server.lineOf(a).Remove(&a.place)
	e.meter.wait(e.clock.Now, -1)
}

func (e *engine) start(a *attempt) {
	s := a.server
	a.stage = working
	s.busy++
	service := float64(a.Service)
	if a.Content != nil {
		service = e.consultCache(a)
	}
	if a.Call != nil && a.Call.Streams {
		e.beginStream(a)
	}
	if work := bounded(service * s.stretch); s.Sharing {
		e.share(s.processor, a, work)
	} else {
		e.completeAfter(work, a)
	}
}

// startWaiting gives each free worker an attempt.
func (e *engine) startWaiting(s *server) {
	for class := 0; s.busy < s.depth.level && s.canStart(); {
		if a := s.waiting[class].First(); a != nil {
			e.stopWaiting(a)
			e.start(a)
		} else {
			class++
		}
	}
}

func (e *engine) finish(a *attempt) {
	s := a.server
	s.busy--
	e.meter.hold(e.clock.Now, a, -1)
	if idle := a.Call.idle(); idle > 0 && a.request != nil {
		a.stage = idling
		e.completeAfter(idle, a)
	} else {
		e.reply(a, served)
	}
	if s.busy < s.depth.level {
		e.startWaiting(s)
	}
}
