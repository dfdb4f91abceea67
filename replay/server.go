package replay

import (
	"strconv"
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// server is a [Server] at work.
type server struct {
	Server
	index   int
	address string
	// stretch turns a request's service time into this server's.
	stretch float64
	busy    int
	depth   gauge
	byClass [priority.MaxClasses]int32
	// waiting has a line for each class, or only the first in use.
	waiting [priority.MaxClasses]line

	// How many faults of each kind are in force.
	failing, hanging, joined, left int
	joinsLate, misreports          bool

	requests, errors int64
}

func newServers(config *Config) []server {
	servers := make([]server, len(config.Servers))
	for i, given := range config.Servers {
		given = given.withDefaults()
		servers[i] = server{Server: given, index: i, address: strconv.Itoa(i), stretch: 1 / given.Speed}
	}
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

func (s *server) lineOf(j *job) *line {
	if s.ByClass {
		return &s.waiting[j.Class]
	}
	return &s.waiting[0]
}

// report returns the requests that the server holds now.
func (s *server) report(classes int) staleness.Report {
	if s.misreports {
		s.misreports = false
		return staleness.Report{Depth: misreportedDepth}
	}
	report := staleness.Report{Depth: float64(s.depth.level)}
	if classes > 1 {
		report.Classes = classes
		for class, depth := range s.byClass[:classes] {
			report.ByClass[class] = float64(depth)
		}
	}
	return report
}

// send hands a job to the server that was picked for it.
func (e *engine) send(j *job) {
	s := j.server
	if j.At >= 0 {
		s.requests++
	}
	if e.config.Timeout > 0 {
		j.deadline = e.now + e.config.Timeout
		e.sent.push(forDeadline, j)
	}
	if s.failing > 0 {
		e.answer(j, failed)
		e.release(j)
		return
	}
	e.meter.hold(e.now, j, +1)
	if s.busy < s.Workers && s.hanging == 0 {
		e.start(j)
	} else {
		s.lineOf(j).push(forWorker, j)
		e.meter.wait(e.now, +1)
	}
}

func (e *engine) start(j *job) {
	j.started = true
	j.server.busy++
	e.completions.push(completion{e.now + j.server.timeFor(j.Service), j})
}

func (s *server) timeFor(service time.Duration) time.Duration {
	return bounded(float64(service) * s.stretch)
}

// startWaiting gives each free worker a job.
func (e *engine) startWaiting(s *server) {
	for class := 0; s.busy < min(s.Workers, s.depth.level) && s.hanging == 0; {
		j := s.waiting[class].first
		if j == nil {
			class++
			continue
		}
		s.waiting[class].remove(forWorker, j)
		e.meter.wait(e.now, -1)
		e.start(j)
	}
}

func (e *engine) finish(j *job) {
	s := j.server
	s.busy--
	e.meter.hold(e.now, j, -1)
	if !j.orphaned {
		e.answer(j, served)
	}
	e.release(j)
	e.startWaiting(s)
}

// giveUp ends a job whose server has not answered in time.
func (e *engine) giveUp(j *job) {
	e.answer(j, timedOut)
	if j.orphaned = j.started; !j.orphaned {
		j.server.lineOf(j).remove(forWorker, j)
		e.meter.wait(e.now, -1)
		e.meter.hold(e.now, j, -1)
		e.release(j)
	}
}
