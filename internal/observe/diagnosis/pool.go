package diagnosis

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

const (
	// A pool is overloaded if it refuses this share of its requests, or if its backlog grows by that share of them.
	refusedShare, backlogShare = 0.01, 0.1
	// Where there is no queue, a backlog may be just more streams. Answers must also take this many times as long as usual.
	overloadLatency = 3
	// errorShare is too many failures for a pool to be called well, and outageShare for it to be of any use.
	errorShare, outageShare = 0.05, 0.9
	// Traffic has moved from the first of these shares of the requests, and once that is logged until it is
	// back below the second. About 1 in 40 leaves a zone even if all is well, and more at first.
	movedFrom, movedUntil = 0.25, 0.1
	// fewestEvents keeps a stray error or refusal in a quiet pool out of the log.
	fewestEvents = 5
)

// finding is a state of the pool, with its evidence.
type finding struct {
	state    State
	sentence string
	// firm is false if chance could explain it, so that it must last longer to be worth a line in the log.
	firm bool
}

// judgePool returns at least one finding.
func (w *Watcher) judgePool(pool *Pool, report *Report) (findings []finding) {
	grown, seconds := w.traffic.lately()
	note := func(state State, firm bool, sentence string) {
		findings = append(findings, finding{state, sentence, firm})
	}
	var serving, avoided float64
	for i := range report.Upstreams {
		if report.Upstreams[i].serves() {
			serving++
		}
		if report.Upstreams[i].States[0].avoided() {
			avoided++
		}
	}
	lost := grown.failed + grown.noServer()
	lostShare, outage := ratio(lost, grown.ended+grown.noServer()), true
	switch {
	case serving == 0 && (len(report.Upstreams) > 0 || lost > 0):
		note(Outage, true, "Outage: no upstream can serve requests ("+tally(report.Upstreams, func(State) bool { return true })+").")
	case lostShare > outageShare && lost >= fewestEvents:
		note(Outage, true, "Outage: "+percent(lostShare)+" of requests fail.")
	case w.traffic.failedInARow >= fewestEvents:
		note(Outage, true, "Outage: its last "+count(w.traffic.failedInARow, "request")+" have all failed.")
	default:
		outage = false
	}
	overloaded := w.overloaded(pool, report, &grown)
	if overloaded {
		rates := fmt.Sprintf("Overloaded: %s requests a second arrive and %s fit", number(grown.arrived()/seconds), number(grown.ended/seconds))
		if grown.ended >= (1-refusedShare)*grown.arrived() { // It has caught up with its backlog meanwhile.
			rates = "Overloaded at times: " + number(grown.arrived()/seconds) + " requests a second arrive"
		}
		note(Overloaded, grown.noSlot() >= fewestEvents, rates+w.backlog(&grown)+w.routes.busiest(pool, w.latest)+".")
	}
	if !outage {
		if lostShare >= errorShare && lost >= fewestEvents {
			note(Errors, true, percent(lostShare)+" of requests fail, or take so long that their clients give up.")
		}
		if moved := ratio(grown.toBackups, grown.picks); w.hasMoved(OnBackups, moved) {
			why, fault := whyMoved(report, "the upstreams before them", func(g group) bool { return g.tier == 0 })
			note(OnBackups, fault && grown.toBackups >= fewestEvents, fmt.Sprintf("%s of requests go to backups, because %s.", percent(moved), why))
		}
		if moved := ratio(grown.left, grown.left+grown.stayed); w.hasMoved(Spilling, moved) && grown.left > 1 {
			why, fault := whyMoved(report, "its upstreams", func(g group) bool { return !g.away })
			note(Spilling, fault && grown.left >= fewestEvents, fmt.Sprintf("%s of requests leave zone %s, because %s.", percent(moved), Plain(report.Zone.Name), why))
		}
		if avoided > 0 {
			note(Degraded, true, fmt.Sprintf("It avoids %s of its %d upstreams (%s).", number(avoided), len(report.Upstreams), tally(report.Upstreams, State.avoided)))
		}
	}
	if pool.Discovery != nil {
		if err := pool.Discovery.Listing().Err; err != nil {
			note(NoDiscovery, true, "Its list of upstreams may be out of date: "+Plain(err.Error())+".")
		}
	}
	if fleet := report.Fleet; fleet != nil && fleet.Error != "" {
		note(NoStore, true, "Its store is lost, or refuses writes: "+Plain(fleet.Error)+".")
	}
	switch {
	case len(findings) > 0:
		if last := &findings[len(findings)-1]; w.traffic.now.waiting > 0 && !overloaded {
			last.sentence += " The queue holds " + number(w.traffic.now.waiting) + "."
		}
	case len(report.Upstreams) == 0:
		note(OK, true, "It has no upstreams yet.")
	case w.traffic.quiet():
		note(OK, true, "It is idle, with "+count(serving, "upstream")+" ready.")
	default:
		note(OK, true, fmt.Sprintf("It gets %s a second, and has %s ready%s.", count(grown.arrived()/seconds, "request"), count(serving, "upstream"), w.backlog(&totals{})))
	}
	return findings
}

func (w *Watcher) hasMoved(state State, share float64) bool {
	return share >= movedFrom || share >= movedUntil && w.log.says(state)
}

// overloaded reports whether more requests arrive than the pool can serve.
func (w *Watcher) overloaded(pool *Pool, report *Report, grown *totals) bool {
	arrived := grown.arrived()
	// A backlog comes and goes by chance, by about the root of the number of requests.
	grows := func(by float64) bool { return by > max(backlogShare*arrived, 3*math.Sqrt(arrived)) }
	if grown.noSlot() > refusedShare*arrived || grows(grown.waiting) {
		return true
	}
	var latency, shares float64
	for i := range report.Upstreams {
		if u := &report.Upstreams[i]; u.serves() && u.status.Latency > 0 {
			latency, shares = latency+u.Share*float64(u.status.Latency), shares+u.Share
		}
	}
	if shares == 0 || pool.Balancer.Config().MaxInFlight > 0 {
		return false
	}
	t := &w.traffic
	if latency /= shares; t.usualLatency == 0 || !grows(grown.inFlight) {
		t.usualLatency = latency
	}
	return grows(grown.inFlight) && latency > overloadLatency*t.usualLatency
}

// backlog says what becomes of the requests that do not fit.
func (w *Watcher) backlog(grown *totals) string {
	queued := grown.refused[1:]
	if most := slices.Max(queued); most > 0 {
		return fmt.Sprintf("; %s get no slot, because %s", percent(ratio(grown.noSlot(), grown.arrived())), refusals[1+slices.Index(queued, most)].because)
	}
	if waiting := w.traffic.now.waiting; waiting > 0 {
		return "; the queue holds " + number(waiting)
	}
	return ""
}

// tally counts the servers by their first states, as in "2 failing, 1 drained".
func tally(upstreams []Upstream, wanted func(State) bool) string {
	var order []State
	counts := map[State]float64{}
	for i := range upstreams {
		if state := upstreams[i].States[0]; wanted(state) {
			if counts[state]++; counts[state] == 1 {
				order = append(order, state)
			}
		}
	}
	parts := make([]string, len(order))
	for i, state := range order {
		parts[i] = number(counts[state]) + " " + string(state)
	}
	if len(parts) == 0 {
		return "there are none"
	}
	return strings.Join(parts, ", ")
}

// whyMoved says what is wrong with the servers that requests would rather go to. fault is false if it is only their load.
func whyMoved(report *Report, who string, preferred func(group) bool) (why string, fault bool) {
	upstreams := slices.DeleteFunc(slices.Clone(report.Upstreams), func(u Upstream) bool { return !preferred(u.pool.groupOf(u.status)) })
	troubled := func(s State) bool { return s.rests() || s.avoided() || s == Full }
	switch {
	case len(upstreams) == 0:
		return "there is no other upstream", true
	case slices.ContainsFunc(upstreams, func(u Upstream) bool { return troubled(u.States[0]) }):
		return fmt.Sprintf("%s cannot take them (%s)", who, tally(upstreams, troubled)), slices.ContainsFunc(upstreams, func(u Upstream) bool { return !u.serves() })
	}
	return who + " are busier or slower, or have lately failed", false
}
