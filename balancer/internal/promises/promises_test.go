// Package promises tests that the balancer's options keep their promises beside one another.
//
// A seed gives a script: a mix of options, and a sequence of things that happen to the pool. The
// script is played on real balancers, through their exported API only, while a model keeps track
// of what was asked of them. Every promise is checked after every call.
//
// A new option is drawn in script_test.go, and adds what it promises to the list in this file.
package promises

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
)

const nothingPanics = "Nothing panics, and every call returns."

var promises = []promise{
	{words: nothingPanics},
	{words: "Every waiter gets exactly one answer.", check: oneAnswer},
	{words: "No pick takes a server that is down, drained, not ready or of weight 0.", check: onlyAvailableServers},
	{words: "No pick takes a server that the request has tried while another could serve.", check: retriesGoElsewhere},
	{words: "No pick takes a backup while a server before it is well, unless that is full and overflow is on.", check: backupsStandBy},
	{words: "Our own picks never take a server beyond a fixed limit.", check: limitsHold},
	{words: "The counts are those of the requests that are held or waiting, and so return to zero.", check: countsAreTrue},
	{words: "No request waits or is refused while a server that it may use is free and well, apart from the documented exceptions.", check: noIdleSlots},
	{words: "Apart from reserves, a slot goes to the most urgent waiter that may use it, and to the oldest of those in its flow.", check: waitersKeepTheirOrder},
	{words: "Within a class, a slot goes to the flow that holds the fewest.", check: flowsTakeTurns},
	{words: "A class that is a slot short of its reserve comes before those that have none.", check: reservesHold},
	{words: "Retries stay within their budget, and are allowed while it has some.", check: budgetHolds},
	{words: "When all servers are compared and nothing else differs, an idle one beats a busy one, unless only that is in our zone.", check: idleBeatsBusy},
	{words: "While nothing is known against our zone, no request leaves it if a server there is idle. Those that leave are counted.", check: zonesHold},
	{words: "A server that gets no traffic, such as an unused backup, changes no choice among the others.", twin: withBystander},
	{words: "Every fast path agrees with the general one about which servers are acceptable.", check: firstChoiceStands, twin: withoutFastPaths},
	{words: "Asking for an explanation changes no later pick.", twin: withQuestions},
}

// promise is kept if check finds nothing after any call, and if a twin of the world gives every
// request the same answer. It may have either or both.
type promise struct {
	words string
	// check returns what breaks the promise. It calls tested for each case that could have.
	check func(p *proxy, tested func()) error
	twin  variant
}

func oneAnswer(p *proxy, tested func()) error {
	for _, r := range p.answered {
		if tested(); r.answers != 1 {
			return fmt.Errorf("%v has had %d answers", r, r.answers)
		}
	}
	if p.atRest && len(p.waiting) > 0 {
		return fmt.Errorf("%v has had no answer", p.waiting[0])
	}
	return nil
}

func onlyAvailableServers(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		if tested(); !chosen.available(r) {
			return fmt.Errorf("%v went to %v", r, chosen)
		}
	}
	return nil
}

func retriesGoElsewhere(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		if len(r.Tried) > 0 {
			tested()
		}
		if other := p.find(func(s *server) bool { return s.candidate(r) }); other != nil && slices.Contains(r.Tried, chosen.Address) {
			return fmt.Errorf("%v went to %v, and not to %v", r, chosen, other)
		}
	}
	return nil
}

func backupsStandBy(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		if chosen.Tier == 0 {
			continue
		}
		tested()
		if other := p.find(func(s *server) bool {
			return s.Tier < chosen.Tier && s.candidate(r) && s.well() && (s.free() || !p.options.Overflow)
		}); other != nil {
			return fmt.Errorf("%v went to %v, and not to %v", r, chosen, other)
		}
	}
	return nil
}

func limitsHold(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		if limit := p.fixedLimit(chosen.Weight); limit > 0 {
			if tested(); r.heldThere > limit {
				return fmt.Errorf("%v made %d requests at %v, whose limit is %d", r, r.heldThere, chosen, limit)
			}
		}
	}
	return nil
}

func countsAreTrue(p *proxy, tested func()) error {
	tested()
	for _, s := range p.servers {
		inClasses := 0
		for _, load := range s.ByClass {
			inClasses += load.InFlight
		}
		if n := s.Load.InFlight; n < s.held || n > s.held+s.mayLinger || inClasses > n || p.atRest && s.PeersInFlight != 0 {
			return fmt.Errorf("%v holds %d requests, and its classes count %d", s, s.held, inClasses)
		}
	}
	waiting := 0
	for _, class := range p.status.Classes {
		waiting += class.Waiting
	}
	if waiting != len(p.waiting) {
		return fmt.Errorf("%d requests wait, and the status counts %d", len(p.waiting), waiting)
	}
	return nil
}

// The exceptions are those that package wait describes. A request that is too late
// for an answer is not looked at, and [proxy.mayUse] leaves out failing servers, tried ones and backups.
func noIdleSlots(p *proxy, tested func()) error {
	for _, r := range slices.Concat(p.waiting, p.answered) {
		if r.answers > 0 && !errors.Is(r.err, balancer.ErrBusy) && !errors.Is(r.err, priority.ErrShed) && !errors.Is(r.err, balancer.ErrNoServer) {
			continue
		}
		tested()
		idle := p.find(func(s *server) bool {
			if errors.Is(r.err, balancer.ErrNoServer) {
				return s.available(r)
			}
			return p.mayUse(r, s) && s.free() && !p.peersWait() && !p.waitsForItsKey(r, s) && !p.mayKeepASlot(r, s)
		})
		if idle != nil {
			return fmt.Errorf("%v did not get %v", r, idle)
		}
	}
	return nil
}

func waitersKeepTheirOrder(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		for _, ahead := range p.waiting {
			tested()
			before := ahead.queueClass < r.queueClass && p.options.Reserve[r.queueClass] == 0 ||
				ahead.queueClass == r.queueClass && ahead.Flow == r.Flow && ahead.id < r.id && !p.mixesFairness(r)
			if before && p.couldHaveHad(ahead, chosen) {
				return fmt.Errorf("%v took %v, which %v could have had", r, chosen, ahead)
			}
		}
	}
	return nil
}

// mixesFairness reports whether a reload has left waiters whose flows have other levels than a
// request's. There is then no one order, since those go by age and these by turns.
func (p *proxy) mixesFairness(r *request) bool {
	differs := func(other *request) bool { return other.fair != r.fair }
	return slices.ContainsFunc(p.waiting, differs) || slices.ContainsFunc(p.answered, differs)
}

func flowsTakeTurns(p *proxy, tested func()) error {
	heldBy := func(r *request) (int, bool) {
		return p.heldBefore(func(other *request) bool { return other.Flow == r.Flow && other.queueClass == r.queueClass })
	}
	for r, chosen := range p.picks {
		for _, other := range p.waiting {
			if !p.fair() || p.options.Fair[1] != 0 || r.fair != p.options.Fair || other.fair != r.fair || other.queueClass != r.queueClass {
				continue
			}
			ours, sure := heldBy(r)
			if theirs, _ := heldBy(other); sure && p.couldHaveHad(other, chosen) {
				if tested(); theirs < ours {
					return fmt.Errorf("%v took %v though its flow held %d, and that of %v held %d", r, chosen, ours, other, theirs)
				}
			}
		}
	}
	return nil
}

func reservesHold(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		for _, other := range p.waiting {
			share := p.options.Reserve[other.queueClass]
			all, sure := p.heldBefore(func(*request) bool { return true })
			if !sure || share == 0 || !other.counted || !p.couldHaveHad(other, chosen) {
				continue
			}
			theirs, _ := p.heldBefore(func(held *request) bool { return held.queueClass == other.queueClass })
			if tested(); p.options.Reserve[r.queueClass] == 0 && float64(theirs+1) <= share*float64(all+1) {
				return fmt.Errorf("%v took %v though the class of %v held %d of %d", r, chosen, other, theirs, all)
			}
		}
	}
	return nil
}

func budgetHolds(p *proxy, tested func()) error {
	budget, counts := p.options.RetryBudget, p.status.Retries
	if budget.Share == 0 || counts.Allowed+counts.Denied == 0 {
		return nil
	}
	tested()
	earned, quiet := budget.Share*(float64(p.tries)-float64(counts.Allowed)), max(budget.PerSecond, 0)
	if most := earned + budget.Share + quiet*(5+p.elapsed.Seconds()); float64(counts.Allowed) > most+1e-6 {
		return fmt.Errorf("%d retries were allowed, of at most %v", counts.Allowed, most)
	}
	// Nothing has lapsed while no time has passed.
	if p.elapsed == 0 && p.retryDenied && float64(counts.Allowed)+1 < earned+5*quiet-1e-6 {
		return fmt.Errorf("a retry was denied after %d, with %v earned", counts.Allowed, earned)
	}
	return nil
}

func idleBeatsBusy(p *proxy, tested func()) error {
	for r, chosen := range p.picks {
		if r.queued || r.Key != 0 || p.goesByReports() || !p.comparesAllAlike(r, chosen.Tier) {
			continue
		}
		idle := p.find(func(s *server) bool {
			return s.Tier == chosen.Tier && s.candidate(r) && s.free() && s.plainlyIdle(r) && (p.isHome(s) || !p.isHome(chosen))
		})
		if idle == nil {
			continue
		}
		depth := max(chosen.before.Load.InFlight, r.host.inFlight(chosen.Address))
		if p.options.Classes > 1 && p.options.Strategy == priority.Independent {
			depth = chosen.before.ByClass[r.queueClass].InFlight
		}
		if tested(); float64(depth) > p.options.Fuzz {
			return fmt.Errorf("%v went to %v, and not to %v", r, chosen, idle)
		}
	}
	return nil
}

func zonesHold(p *proxy, tested func()) error {
	if counts := p.status.Zone; counts.Stayed != p.stayed || counts.Left != p.left {
		return fmt.Errorf("%d picks have stayed and %d have left, and the status has %+v", p.stayed, p.left, counts)
	}
	for r, chosen := range p.picks {
		if p.options.Zone == "" || p.comparedZones || r.queued || p.goesByReports() || !p.comparesAllAlike(r, chosen.Tier) {
			continue
		}
		idle := p.find(func(s *server) bool {
			return p.isHome(s) && s.Tier == chosen.Tier && s.candidate(r) && s.free() && s.plainlyIdle(r)
		})
		// With a fuzz, or by one class alone, a busy server at home may tie with the idle one.
		if idle == nil || p.options.Fuzz > 0 || p.options.Classes > 1 && p.options.Strategy == priority.Independent {
			continue
		}
		if tested(); !p.isHome(chosen) {
			return fmt.Errorf("%v went to %v, and not to %v", r, chosen, idle)
		}
	}
	return nil
}

// A pick that cannot take the server that it has chosen draws again. With one goroutine, that
// shows that some shortcut has chosen a server which the general rules do not accept.
func firstChoiceStands(p *proxy, tested func()) error {
	if len(p.answered) != 1 || p.answered[0].queued || len(p.waiting) > 0 {
		return nil
	}
	if tested(); p.dice.draws > 1 {
		return fmt.Errorf("%v took %d draws", p.answered[0], p.dice.draws)
	}
	return nil
}
