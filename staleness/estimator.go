package staleness

import (
	"cmp"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/priority"
)

// These were tuned by replay, over the scenarios of bench/grid.
const (
	// A report is half trusted after this many of a server's departures.
	halfTrustDepartures = 0.75
	// A server of unknown load is taken to be this many deviations above the mean: had
	// it been lightly loaded, we would have gone back to it and heard from it since.
	pessimism = 0.5
	// pollNoise, in deviations, parts balancers that have polled the same depths.
	// Reports on responses differ between balancers anyway, and noise only hurts them.
	pollNoise = 0.25
	// Caution rises while the servers that we choose turn out this many deviations
	// above the mean, and falls otherwise.
	herdTolerance = 0.05
	// cautionGain takes caution from 0 to 1 in 200 requests that each meet a herd.
	cautionGain = 0.005
	// Each poll that repeats a depth confirms this much more of it.
	confirmGain = 0.5
	// What lasts at one server beyond this much above the mean is not expected at the others. Without
	// that, a server that reported 50 beside two at 3 kept a quarter of the requests with keys. With
	// no margin, 16 proxies near full load had 16% more mean latency.
	outlierMargin = 5
	// A report expires after this many times the usual gap between a server's reports.
	expiryGaps = 16
	// longSilence stands in for that time while the gap is not known. It also ends the
	// assumption that reports are polled, and is far above any useful interval of polls.
	longSilence = time.Minute

	// The means follow the last round of reports, and at least this many.
	leastWindow = 32
	// durationWindow leaves a 9% error in the mean of exponential times.
	durationWindow = 64
)

// Estimator turns the reports of a pool's servers into estimates of the load that
// other balancers have put on each:
//
//	trust    = 1 / (1 + age/τ)
//	estimate = prior + trust · (reported − prior)
//
// Balancers that all believe the same old figure rush to the same server, and the more so as d grows.
// So a report fades toward a prior, which is a little above the pool's mean, and higher for a server
// that poll after poll finds above that mean. τ follows the time between a server's departures.
// Both are learned, so nothing depends on how long requests take or on how many workers a server has.
//
// The zero Estimator is ready to use, and is safe for concurrent use. Reading takes no lock.
type Estimator struct {
	firstAt atomic.Int64 // time of the first report plus 1, so that 0 means none
	lastAt  atomic.Int64 // and of the latest
	polled  atomic.Bool
	// heldUntil is when the last report that an overdue poll keeps alive ends.
	heldUntil atomic.Int64

	// Those who find the lock taken skip learning from their sample, and do not wait.
	learning           sync.Mutex
	reports, durations float64 // in the windows so far
	lastPollAt         time.Duration

	others   atomicFloat // mean
	variance atomicFloat
	byClass  [priority.MaxClasses]atomicFloat
	depth    atomicFloat // mean, with our own requests
	gap      atomicFloat // between any two reports
	duration atomicFloat // of a request
	caution  atomicFloat
}

// Live reports whether any report has arrived.
func (e *Estimator) Live() bool { return e.firstAt.Load() != 0 }

// Polled reports whether polls are among the sources of the latest reports.
func (e *Estimator) Polled() bool { return e.polled.Load() }

// OnResponses reports whether the servers' responses are bringing reports. They are not if
// there has been none for many times as long as a request takes.
func (e *Estimator) OnResponses(now time.Duration) bool {
	patience := cmp.Or(expiryGaps*e.duration.load(), float64(longSilence))
	return e.Live() && !e.Polled() && float64(int64(now)-e.lastAt.Load()) <= patience
}

// Record takes a sample of a server, unless it has a newer one already.
func (e *Estimator) Record(server *Reported, sample *Sample) {
	others, depth := sample.split()
	sent, stored := server.store(sample, &others)
	if !stored || !e.learning.TryLock() {
		return
	}
	defer e.learning.Unlock()
	e.reports = min(e.reports+1, float64(max(sample.Servers, leastWindow)))
	gain := 1 / e.reports
	before := e.others.load()
	passing := 1 - server.lasting(before+outlierMargin)/max(others.total, 1e-9)
	deviation := e.others.follow(passing*others.total, gain) - before
	if e.reports > 1 { // the first had no mean to deviate from
		e.variance.blend(deviation*deviation, gain)
		e.watchForHerds(deviation, float64(sent))
	}
	e.depth.follow(depth, gain)
	for class := range sample.Mine {
		e.byClass[class].follow(passing*others.byClass[class], gain)
	}
	if sample.Polled {
		e.lastPollAt = max(e.lastPollAt, sample.At)
	}
	if sample.Polled != e.Polled() && (sample.Polled || sample.At-e.lastPollAt > longSilence) {
		e.polled.Store(sample.Polled)
	}
	gap := max(int64(sample.At)-e.lastAt.Load(), 0)
	if e.lastAt.Add(gap); e.Live() {
		e.gap.blend(float64(gap), 1/(e.reports-1))
	} else {
		e.firstAt.Store(int64(sample.At) + 1)
	}
}

// SetOverdue says whether a poll of a server is taking too long. While it is, the server's latest
// report is the least that it is taken to hold, for up to a minute.
func (e *Estimator) SetOverdue(server *Reported, overdue bool) {
	if server.overdue.Load() != overdue {
		server.overdue.Store(overdue)
	}
	if until := int64(server.time() + longSilence); overdue && server.time() >= 0 && until > e.heldUntil.Load() {
		e.heldUntil.Store(until)
	}
}

// watchForHerds takes the deviation of a server that we have sent requests to. If
// such servers prove fuller than the rest, then other balancers chose them with us:
// the gauges are older than they seem, as when servers refresh them seldom.
func (e *Estimator) watchForHerds(deviation, sent float64) {
	if sent == 0 {
		return
	}
	surprise := -herdTolerance
	if variance := e.variance.load(); variance > 0 {
		surprise += deviation / math.Sqrt(variance)
	}
	// No single report moves it by more than a tenth.
	step := min(max(cautionGain*sent*surprise, -0.1), 0.1)
	e.caution.store(min(max(e.caution.load()+step, 0), 1))
}

// RecordDuration takes the time that a request spent at a server.
func (e *Estimator) RecordDuration(d time.Duration) {
	if e.learning.TryLock() {
		e.durations = min(e.durations+1, durationWindow)
		e.duration.blend(float64(d), 1/e.durations)
		e.learning.Unlock()
	}
}

func (f *atomicFloat) blend(sample, gain float64) {
	mean := f.load()
	f.store(mean + gain*(sample-mean))
}

// follow blends in a depth, and returns it as it was counted. One wild report
// must not move a mean far, yet a true rise is followed within a few windows.
func (f *atomicFloat) follow(depth, gain float64) float64 {
	depth = min(depth, 4*f.load()+16)
	f.blend(depth, gain)
	return depth
}

// Reading is the pool as one pick sees it.
type Reading struct {
	now               time.Duration
	first, last       priority.Class
	mean              float64
	prior, classPrior float64
	deviation, tau    float64
	noise, caution    float64
	// Reports from before expiry are void, and so is silence since firstAt.
	expiry, firstAt time.Duration
	lastAt          time.Duration
	heldUntil       time.Duration
	raw             bool
}

// Read returns a pool of so many servers at a moment, for the classes from first to
// last inclusive.
func (e *Estimator) Read(view View, now time.Duration, servers int, first, last priority.Class) Reading {
	r := Reading{
		now: now, first: first, last: last, raw: view == Raw,
		mean: e.others.load(), firstAt: time.Duration(e.firstAt.Load() - 1), lastAt: time.Duration(e.lastAt.Load()),
		heldUntil: time.Duration(e.heldUntil.Load()),
	}
	r.prior = r.mean
	for class := first; class <= last; class++ {
		r.classPrior += e.byClass[class].load()
	}
	gap := e.gap.load()
	r.expiry = now - time.Duration(min(expiryGaps*gap*float64(servers), math.MaxInt64/2))
	if gap == 0 { // one report tells nothing of how often they come
		r.expiry = now - longSilence
	}
	if r.deviation = math.Sqrt(e.variance.load()); r.raw {
		return r
	}
	r.prior += pessimism * r.deviation
	if e.Polled() {
		r.noise, r.caution = pollNoise*r.deviation, e.caution.load()
	}
	// By Little's law, the time at a server over its depth is the time between departures.
	if r.tau = halfTrustDepartures * e.duration.load() / (1 + e.depth.load()); r.tau == 0 {
		r.tau = max(gap*float64(servers), float64(time.Second)) // no request has ended yet
	}
	return r
}

// Expired reports whether every server is [Reading.Silent], so that there is nothing to go by.
func (r *Reading) Expired() bool { return r.lastAt < r.expiry && r.now >= r.heldUntil }

// Caution is the share of picks, from 0 to 1, that should ignore reports in order
// to break up a herd.
func (r *Reading) Caution() float64 { return r.caution }

// Silent reports whether a server's reports are long overdue, or have never come.
// It is then put a deviation above the prior, or it would draw all the requests that
// the others' reports turn away. So the caller must give it its turn some other way.
func (r *Reading) Silent(server *Reported) bool {
	return max(server.time(), r.firstAt) < r.expiry && !r.holds(server)
}

// holds reports whether an overdue poll keeps a server's latest report in force.
func (r *Reading) holds(server *Reported) bool {
	return server.overdue.Load() && server.time() >= 0 && r.now < server.time()+longSilence
}

// Others estimates others' load on a server, in the reading's classes and in all.
// noise is the deviation of what a pick should add to that at random.
func (r *Reading) Others(server *Reported) (inClasses, total, noise float64) {
	at := server.time()
	if r.Silent(server) {
		return r.classPrior, r.prior + r.deviation, 0
	} else if at < 0 {
		return r.classPrior, r.prior, 0
	}
	for class := r.first; class <= r.last; class++ {
		inClasses += server.byClass[class].load()
	}
	if r.raw {
		return inClasses, server.total.load(), 0
	}
	reported, lasting := server.total.load(), server.lasting(r.mean)
	trust := r.tau / (r.tau + float64(max(r.now-at, 0)))
	prior, classPrior := r.prior+lasting, r.classPrior
	if lasting > 0 {
		classPrior += lasting * inClasses / max(reported, lasting)
	}
	if reported > prior && r.holds(server) {
		return inClasses, reported, 0
	}
	return classPrior + trust*(inClasses-classPrior), prior + trust*(reported-prior), trust * r.noise
}
