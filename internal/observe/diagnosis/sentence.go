package diagnosis

import (
	"fmt"
	"math"
	"slices"
)

const (
	// A share is worth a word once it differs from the due one by this part of it.
	notableGap = 0.25
	// With fewer requests due to a server than this, its share says nothing.
	fewestDue = 4
	// Below this share of picks that prefer a quick server, the spread stays about even.
	notablePreference = 0.2
)

// Summary says in one sentence how much the server gets, and why.
func (u *Upstream) Summary() string {
	state, away := u.States[0], u.pool.groupOf(u.status).away
	gets := "Gets " + percent(u.Share) + " of requests"
	known := u.Due*u.pool.picks >= fewestDue && !u.pool.idle
	switch {
	case state.rests() && u.Sticky:
		return "Still gets sticky requests, which another policy routes, though " + u.cause(state) + "."
	case state.rests() && TakesRequests(u.status): // A pod that is shutting down is used while there is no other.
		return gets + ", though " + u.cause(state) + "."
	case state.rests() && slices.Contains(u.States, Hung):
		return "Gets no new requests: " + u.cause(state) + ", but " + u.cause(Hung) + "."
	case state.rests() || state == Down:
		return "Gets no new requests: " + u.cause(state) + "."
	case state == Backup && !u.pool.usesBackups:
		return "Stands by: it is a backup, and is not needed now."
	case state == Backup:
		return gets + ": it is a backup, and the upstreams before it have not been able to take them."
	case state == Up:
		return u.summaryOfWell(gets, known, away)
	case !known || away || u.status.Tier > 0:
		return capital(u.cause(state)) + "."
	case u.gap() <= notableGap:
		return gets + ", which is about its share; " + u.cause(state) + "."
	case u.Share > u.Due && state != HotKey: // Its state is not the cause of that.
		return gets + "; " + u.cause(state) + "."
	}
	return fmt.Sprintf("%s, where its share is %s: %s.", gets, percent(u.Due), u.cause(state))
}

func (u *Upstream) summaryOfWell(gets string, known, away bool) string {
	switch {
	case u.pool.idle:
		return "Is ready, and the pool has had no requests lately."
	case away:
		return fmt.Sprintf("%s: it is not in this proxy's zone, %s.", gets, Plain(u.pool.status.Zone.Name))
	case !known:
		return "Is ready, and the pool has had too few requests lately to tell its share."
	case u.gap() <= notableGap:
		return gets + ", which is about its share."
	case u.gap() <= 2/math.Sqrt(u.Due*u.pool.picks):
		return fmt.Sprintf("%s, where its share is %s, which chance can explain with so few.", gets, percent(u.Due))
	}
	return fmt.Sprintf("%s, where its share is %s: %s.", gets, percent(u.Due), u.whyUneven())
}

// gap returns how far the server's share is from the due one, as a part of that.
func (u *Upstream) gap() float64 { return math.Abs(u.Share/u.Due - 1) }

// cause gives the evidence for one of the server's states, as a clause.
func (u *Upstream) cause(state State) string {
	s := u.status
	switch state {
	case Draining:
		if held := FleetInFlight(u.pool.status.Fleet, s); held != nil {
			return "it is draining, and still holds " + count(float64(*held), "request")
		}
		return "it is draining, and not every proxy of the fleet has confirmed that"
	case Drained:
		return "it is drained, and holds none"
	case Terminating:
		return "it is shutting down"
	case Unready:
		return "it is not ready"
	case Unused:
		return "its weight is 0"
	case Down:
		return "it fails its health checks"
	case Hung, Stalled:
		return u.silence()
	case Paused:
		return "it has asked for a pause with Retry-After, of which " + duration(s.Pause) + " is left"
	case Failing, Penalised:
		return u.failures()
	case Slow:
		return u.latencies()
	case Warming:
		return "it is in slow start, which allows it " + percent(s.Warmth) + " of its share so far"
	case HotKey:
		return "one affinity key keeps it busy, so some of that key's requests spill to other upstreams"
	case Backup:
		return "it is a backup"
	case Full:
		return "it is at its limit of " + count(float64(s.Limit), "request")
	}
	return "it is well"
}

func (u *Upstream) silence() string {
	switch s := u.status; {
	case u.past.givenUp:
		return fmt.Sprintf("it has answered nothing for %s, and requests have been given up", duration(u.Silence))
	case s.Unanswered > 0:
		return fmt.Sprintf("it does not answer, and its oldest request has waited %s", duration(s.Unanswered))
	default:
		return fmt.Sprintf("it holds %s, and has ended none for %s", count(float64(s.Load.InFlight), "request"), duration(u.Silence))
	}
}

func (u *Upstream) failures() string {
	if u.past.declines {
		return "more of its latest requests than of the others' have ended in a 4xx, or with the client leaving"
	}
	others := ratio(u.pool.failed-u.past.recentFailed, u.pool.ended-u.past.recentEnded)
	// A penalty is the share that it fails of those that the others would not. One that rests on a run of errors is 1.
	own := others + u.past.penalty*(1-others)
	switch {
	case u.past.troubleEnded >= fewestEvents && u.past.troubleFailed > 0:
		own = ratio(u.past.troubleFailed, u.past.troubleEnded)
	case u.past.penalty == 0 || u.pool.ended-u.past.recentEnded < 1:
		return "its latest requests have all failed"
	}
	return fmt.Sprintf("it fails %s of its requests, and the others %s", percent(own), percent(others))
}

func (u *Upstream) latencies() string {
	return fmt.Sprintf("it takes %s to answer, which is %s times the others' %s", duration(u.status.Latency), number(u.LatencyRatio), duration(u.othersLatency()))
}

// whyUneven is for a server that has nothing against it. It gives the likeliest cause.
func (u *Upstream) whyUneven() string {
	s, pool, less := u.status, u.pool, u.Share < u.Due
	others, zone := s.Load.Depth-float64(s.Load.InFlight), pool.status.Zone
	switch {
	case pool.sticky >= notableGap:
		return "another policy routes " + percent(pool.sticky) + " of the requests, as for sticky sessions"
	case less && u.heldBack:
		return "it was held back until lately"
	case !less && pool.troubled:
		return "it takes requests that other upstreams cannot"
	case !less && pool.heldBack:
		return "other upstreams were held back until lately"
	case less && pool.elsewhere >= notableGap/2 && zone.Name != "":
		return percent(pool.elsewhere) + " go to other zones or to backups"
	case less && pool.elsewhere >= notableGap/2:
		return percent(pool.elsewhere) + " go to backups"
	case less && others >= 1 && others > (1+notableGap)*pool.others:
		return fmt.Sprintf("others keep it busy, with %s there and %s at the average upstream", count(others, "request"), number(pool.others))
	case pool.keyed && less:
		return "its affinity keys are less popular than the others'"
	case pool.keyed:
		return "its affinity keys are more popular than the others'"
	case u.LatencyRatio > 0 && (less && u.LatencyRatio > 1+notableGap || !less && u.LatencyRatio < 1/(1+notableGap)):
		return u.latencies()
	case less && float64(s.Load.InFlight) > pool.inFlight:
		return fmt.Sprintf("it holds %s, perhaps long ones, and the average upstream %s", count(float64(s.Load.InFlight), "request"), number(pool.inFlight))
	case pool.status.Preference >= notablePreference:
		return "this proxy prefers the idle upstreams that have answered it soonest, and leaves the rest to other proxies"
	}
	return "picks even out the requests that upstreams hold at a time, and not how many each has had"
}
