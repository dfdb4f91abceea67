package diagnosis

import (
	"cmp"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
)

const (
	// A server is stalled once it has been silent for this long, for so many of the pool's usual
	// answers, and for twice as long as any other server has lately taken over an answer.
	leastStall, stallLatencies = 5 * time.Second, 20
	// It may just have a rare, long request or a long poll. So it is hung only once a client has given
	// up, or after the first of these times if it holds several requests, or else after the second.
	hangOfSeveral, hangOfOne = 15 * time.Second, 90 * time.Second
	// After so long without a pick, shares are history.
	idleAfter = 30 * time.Second
	// lastResort is the penalty above which the balancer uses a server only if it must.
	lastResort = 0.5
	// A penalty lapses for each probe, so its state lasts a little longer.
	penaltyLingers = 3 * time.Second
	// failingRun is enough errors in a row to call a server failing even if the others do the same.
	failingRun = 5
	// A server that has been found slow is called so from the first of these ratios of latency, and
	// until it is back below the second.
	slowFrom, slowUntil = 2, 1.5
)

// Upstream is how one server is doing.
type Upstream struct {
	// States has at least one.
	States []State
	// Share is its part of the pool's recent requests, and Due the part that its weight would give it.
	Share, Due float64
	// LatencyRatio is its latency over the other servers' median, or 0 if either is not known.
	LatencyRatio float64
	// Silence is how long a hung or stalled server has been so.
	Silence time.Duration
	// Sticky says that another policy has routed requests to it in the last few seconds.
	Sticky bool

	heldBack bool // lately
	status   *balancer.ServerStatus
	past     serverPast
	pool     *peers
}

// peers is what a server is compared with.
type peers struct {
	status            *balancer.Status
	picks             float64
	ended, failed     float64
	weights           map[group]float64
	latencies         []time.Duration // in order
	longest, runnerUp float64         // of the servers' longest waits
	inFlight, others  float64         // the means of our requests and of other proxies'
	elsewhere         float64         // the share of picks that went to backups or to other zones
	mayStall          bool            // It is false where silence is no news, as in a pool of streams.
	moved             bool            // most picks go to backups or to other zones
	usesBackups       bool            // some have in the window
	// idle says that there has been no pick for a while, and forgotten for so long that findings are void.
	idle, forgotten bool
	sticky          float64 // the share of picks that another policy has made
	troubled        bool    // some server is avoided or cold
	heldBack        bool    // some server was until lately
	keyed           bool    // most picks have had keys
}

// group is servers that share requests by their weights.
type group struct {
	tier int
	away bool
}

func (p *peers) groupOf(s *balancer.ServerStatus) group {
	return group{s.Tier, p.status.Zone.Name != "" && s.Zone != p.status.Zone.Name}
}

// TakesRequests reports whether the server may be picked, if it is well.
func TakesRequests(s *balancer.ServerStatus) bool { return s.Weight > 0 && !s.Draining && !s.Unready }

func (w *Watcher) judgeServers(report *Report, now time.Time) []Upstream {
	pool, serving := &peers{status: &report.Status, weights: map[group]float64{}}, 0.0
	for i := range report.Servers {
		s := &report.Servers[i]
		past := w.servers[s.Address]
		pool.picks, pool.ended, pool.failed = pool.picks+past.share, pool.ended+past.recentEnded, pool.failed+past.recentFailed
		pool.longest, pool.runnerUp = max(pool.longest, past.longestWait), max(pool.runnerUp, min(pool.longest, past.longestWait))
		if !TakesRequests(s) {
			continue
		}
		serving++
		pool.weights[pool.groupOf(s)] += float64(s.Weight)
		pool.inFlight += (float64(s.Load.InFlight) - pool.inFlight) / serving
		pool.others += (s.Load.Depth - float64(s.Load.InFlight) - pool.others) / serving
		if s.Latency > 0 {
			pool.latencies = append(pool.latencies, s.Latency)
		}
	}
	slices.Sort(pool.latencies)
	grown, _ := w.traffic.lately()
	pool.mayStall = w.timed || grown.ended >= fewestEvents*serving
	pool.idle, pool.forgotten = now.Sub(w.traffic.pickedAt) >= idleAfter, now.Sub(w.traffic.pickedAt) >= evidenceLasts
	pool.usesBackups, pool.sticky = grown.toBackups > 0, ratio(grown.sticky, grown.picks)
	pool.moved = grown.toBackups+grown.left > grown.picks/2
	upstreams := make([]Upstream, len(report.Servers))
	for i := range upstreams {
		u, past := &upstreams[i], w.servers[report.Servers[i].Address]
		u.status, u.pool, u.Share = &report.Servers[i], pool, ratio(past.share, pool.picks)
		if pool.idle {
			u.Share = 0
		}
		if TakesRequests(u.status) {
			u.Due = float64(u.status.Weight) / pool.weights[pool.groupOf(u.status)]
		}
		if others := u.othersLatency(); others > 0 {
			u.LatencyRatio = float64(u.status.Latency) / float64(others)
		}
		u.judge(past, now)
		u.past = *past
		pool.troubled = pool.troubled || u.States[0].avoided() || u.States[0] == Warming || u.States[0] == Stalled
		pool.heldBack = pool.heldBack || u.heldBack && TakesRequests(u.status)
		if pool.groupOf(u.status) != (group{}) {
			pool.elsewhere += u.Share
		}
	}
	pool.keyed = grown.keyed > grown.picks/2 || grown.picks == 0 && report.Affinity.First > 0
	return upstreams
}

// OfAbsent is for a server that discovery has left out for now. fleet may be nil.
func OfAbsent(s *balancer.ServerStatus, fleet *balancer.FleetStatus) *Upstream {
	unready := *s
	unready.Unready = true
	u := &Upstream{status: &unready, pool: &peers{status: &balancer.Status{Fleet: fleet}}}
	u.judge(&u.past, time.Time{})
	return u
}

// othersLatency returns the median of the other servers', or 0.
func (u *Upstream) othersLatency() time.Duration {
	all := u.pool.latencies
	own, listed := slices.BinarySearch(all, u.status.Latency)
	if !listed || !TakesRequests(u.status) {
		if len(all) == 0 {
			return 0
		}
		return all[(len(all)-1)/2]
	}
	if len(all) == 1 {
		return 0
	}
	middle := (len(all) - 2) / 2
	if middle >= own {
		middle++
	}
	return all[middle]
}

// judge finds the server's states.
func (u *Upstream) judge(past *serverPast, now time.Time) {
	s := u.status
	if s.Penalty > 0 {
		past.penalisedAt, past.penalty, past.declines = now, s.Penalty, s.Declines
	} else if now.Sub(past.penalisedAt) > penaltyLingers {
		past.penalty, past.declines = 0, false
	}
	past.slow = !u.pool.forgotten && (s.Slow && u.LatencyRatio >= slowFrom || past.slow && u.LatencyRatio >= slowUntil)
	u.Sticky = !past.stickyAt.IsZero() && now.Sub(past.stickyAt) < window
	if silence := now.Sub(past.silentSince); !past.silentSince.IsZero() && (past.silent || u.pool.mayStall && silence >= u.patience(past)) {
		past.silent, u.Silence = true, silence
		past.hung = past.hung || past.givenUp || s.Unanswered >= hangOfOne || s.Unanswered >= hangOfSeveral && s.Load.InFlight > 1
	}

	note := func(state State, holds bool) bool {
		if holds {
			u.States = append(u.States, state)
		}
		return holds
	}
	held := FleetInFlight(u.pool.status.Fleet, s)
	_ = note(Drained, s.Draining && held != nil && *held == 0) || note(Draining, s.Draining)
	_ = note(Terminating, s.Terminating) || note(Unready, s.Unready)
	note(Unused, s.Weight == 0)
	if !TakesRequests(s) { // What has been learned of it is no longer kept up to date.
		_ = note(Down, s.Down) || note(Hung, past.hung && s.Load.InFlight > 0)
	} else {
		_ = note(Down, s.Down) || note(Hung, past.hung) || note(Paused, s.Pause > 0) ||
			note(Failing, past.penalty > lastResort || u.keepsFailing(past, now)) ||
			note(Penalised, past.penalty > 0) || note(Slow, past.slow) || note(Stalled, past.silent)
		note(Warming, s.Warmth < 1 && !s.Down)
		note(HotKey, s.HotKey && past.recentEnded+float64(s.Load.InFlight) >= 1)
		note(Full, s.Limit > 0 && s.Load.InFlight+s.PeersInFlight >= s.Limit)
	}
	note(Backup, s.Tier > 0)
	note(Up, len(u.States) == 0)
	if state := u.States[0]; state.rests() || state.avoided() || state == Stalled || state == Warming {
		past.heldBackAt = now
	}
	u.heldBack = now.Sub(past.heldBackAt) < longestForShare
}

// keepsFailing finds the servers that have no penalty because their peers fail too.
func (u *Upstream) keepsFailing(past *serverPast, now time.Time) bool {
	run := u.status.ErrorRun
	// A tier or a zone is left after fewer errors, and then has no more.
	left := run > 0 && u.pool.moved && u.pool.groupOf(u.status) == group{} && now.Sub(past.wellAt) >= Interval
	return past.fresh(now) && (left || run >= failingRun && past.failureRate() > lastResort)
}

// patience returns how long the server may be silent before it is called stalled.
func (u *Upstream) patience(past *serverPast) time.Duration {
	longest := u.pool.longest
	if past.longestWait == longest && len(u.pool.status.Servers) > 1 {
		longest = u.pool.runnerUp
	}
	return max(leastStall, stallLatencies*cmp.Or(u.othersLatency(), u.status.Latency), time.Duration(2*longest))
}

// serves reports whether the server takes requests, and is likely to answer them.
func (u *Upstream) serves() bool {
	return TakesRequests(u.status) && !slices.ContainsFunc(u.States, State.Broken)
}

// FleetInFlight returns the requests of all proxies on a server. It returns nil where a deploy could
// be misled by a 0: some proxies are not heard, or may not know yet of the drain. fleet may be nil.
func FleetInFlight(fleet *balancer.FleetStatus, s *balancer.ServerStatus) *int {
	if fleet != nil && (fleet.State != "joined" || !fleet.Agreed && (s.Draining || s.Weight == 0)) {
		return nil
	}
	return new(s.Load.InFlight + s.PeersInFlight)
}
