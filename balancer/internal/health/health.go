// Package health finds the servers that do worse than their peers.
//
// A server that fails at once has the shortest queue, so depth alone would send it the
// most. But errors that are the requests' own doing reach every server, and must cost none
// its share. So a server's outcomes are compared with those that its peers had over the same
// stretch of time, and it is held back for as long as the evidence that it does worse is
// strong. Then it is tried again. Among healthy peers, a dead server is found after 3 to 7
// errors, and one that fails a tenth of its requests after about 12.
//
// Two cases get a short hold without a comparison: an error that the request cannot have
// caused, such as a refused connection, and a run of errors while the peers get no requests.
// Package streak is for the errors of a whole tier, and of one key.
package health

import (
	"math"
	"sync/atomic"
	"time"
)

// Result is how a request ended. Each is worse than the one before.
type Result uint8

const (
	// Good is a good answer.
	Good Result = iota
	// Doubtful is an ending for which the request may well be to blame, such as a 404.
	Doubtful
	// Faulty is an ending for which the server is usually to blame.
	Faulty
)

// Outcome is one request's ending.
type Outcome struct {
	Result Result
	// Confirmed says that something other than the request shows a fault to be the server's.
	Confirmed bool
	// RetryAfter is the pause that the server has asked for, or 0.
	RetryAfter time.Duration
	// Requests is the number of the pool's requests of which the server's share is one.
	Requests float64
	// SentAt and At are when the request began and ended. SentAt is 0 if it is not known.
	SentAt, At time.Duration
}

// Record is what is known of one server's errors. The zero Record has none.
type Record struct {
	penalty atomic.Uint32        // as float32 bits; 0 unless the server is held
	file    atomic.Pointer[file] // made at its first error
}

// file is the part of a [Record] that picks seldom read.
type file struct {
	hold
	// Whoever finds writing set drops their outcome, and does not wait.
	writing atomic.Bool
	// There is an inquiry for each way of drawing the line between good and bad results:
	// else a few faults would be lost among many 404s that all servers give.
	inquiries [Faulty]inquiry
}

// Clear reports, without a clock, that the server has no penalty.
func (r *Record) Clear() bool { return r.penalty.Load() == 0 }

// Pardon lifts the server's penalty. Its next errors may renew it.
func (r *Record) Pardon() { r.penalty.Store(0) }

func (r *Record) heldFor() float64 { return float64(math.Float32frombits(r.penalty.Load())) }

// Judge compares the servers of one pool. The zero Judge is ready to use, and is safe for
// concurrent use.
type Judge struct {
	watching atomic.Bool
	until    atomic.Uint32 // the count of outcomes at which the watch ends
	_        [64]byte      // keeps the writes below out of the cache line that all requests read
	ledgers  [Faulty]ledger
}

// Watching reports whether good outcomes matter. They do not while no server has had an
// error for long, and then a request need not write anything here.
func (j *Judge) Watching() bool { return j.watching.Load() }

// Observe learns from the outcome of a request that could have gone to any server. It
// reports whether a server that was surely failing has answered well again.
func (j *Judge) Observe(r *Record, o *Outcome) (recovered bool) {
	f := r.file.Load()
	switch {
	case f == nil && o.Result == Good:
		for line := range j.ledgers {
			j.ledgers[line].steady.add(false)
		}
	case f == nil:
		r.file.CompareAndSwap(nil, new(file))
		return j.Observe(r, o)
	case f.writing.CompareAndSwap(false, true):
		recovered = j.weigh(r, f, o)
		f.writing.Store(false)
	}
	if count := j.ledgers[0].steady.read().all; o.Result != Good {
		j.until.Store(count + uint32(min(watchedFor*o.Requests, math.MaxInt32/2)))
		j.watching.Store(true)
	} else if int32(count-j.until.Load()) > 0 {
		j.watching.Store(false)
	}
	return recovered
}

func (j *Judge) weigh(r *Record, f *file, o *Outcome) (recovered bool) {
	var worst finding
	for line := range f.inquiries {
		bad := o.Result > Result(line)
		f.inquiries[line].note(&j.ledgers[line], bad, o)
		if bad {
			worst = stronger(worst, f.inquiries[line].finding(&j.ledgers[line]))
		}
	}
	if o.Result == Good && f.shunned.Load() {
		f.shunned.Store(false)
	}
	switch {
	case worst.turns > 0:
		f.begin(worst, o)
		r.penalty.Store(math.Float32bits(float32(worst.penalty)))
	case o.Result == Good && !r.Clear() && (r.heldFor() > Shunned || !f.proven.Load()):
		r.penalty.Store(0)
		return f.sure.Load()
	}
	return false
}

// Turn notes a request that a held server would have had in an even split. The server is
// let off if its hold is over, or if its peers have since failed as it did. Without the latter,
// one of two servers that both failed a fifth of their requests cost 41% in mean latency.
func (j *Judge) Turn(r *Record, now time.Duration) {
	f := r.file.Load()
	if f == nil || !f.writing.CompareAndSwap(false, true) {
		return
	}
	defer f.writing.Store(false)
	var worst finding
	for line := range f.inquiries {
		worst = stronger(worst, f.inquiries[line].finding(&j.ledgers[line]))
	}
	f.Pass()
	// A shunned server stays on record until it answers well, so that it gets one probe at a time.
	if worst.turns == 0 || f.over(now) && (r.heldFor() <= Shunned || !f.proven.Load()) {
		r.penalty.Store(0)
	}
}

// Picked notes that a held server has been given a request. If it is shunned, that request
// is a probe, and the hold starts again until its outcome is known.
func (r *Record) Picked(now time.Duration) {
	if f := r.file.Load(); f != nil && r.heldFor() > Shunned && f.proven.Load() {
		f.Restart(now)
	}
}

// Verdict is a server's standing at one moment.
type Verdict struct {
	// Penalty is the share of requests that the server fails and its peers would not.
	Penalty float64
	// Proven is false for a server that is passed over only so that its peers are tried.
	Proven bool
	// WorthWaiting says that a wait for a busy peer is better than a request to this server.
	WorthWaiting bool
}

// Verdict returns the zero Verdict unless the server is held.
func (r *Record) Verdict(now time.Duration) Verdict {
	// Each is read once, since the server's first error may come in between.
	f, penalty := r.file.Load(), r.heldFor()
	if f == nil || penalty == 0 || f.over(now) {
		return Verdict{}
	}
	return Verdict{Penalty: penalty, Proven: f.proven.Load(), WorthWaiting: int64(f.Waited(now)) < f.wait.Load()}
}

// OnProbation reports whether the server has been shunned since its last good answer.
func (r *Record) OnProbation() bool {
	f := r.file.Load()
	return f != nil && f.shunned.Load()
}

// Cause is for operators. It returns how much is left of the pause that a held server has asked for,
// and whether it is held for [Doubtful] results.
func (r *Record) Cause(now time.Duration) (pause time.Duration, doubtful bool) {
	f := r.file.Load()
	if f == nil || r.Clear() {
		return 0, false
	}
	return max(time.Duration(f.pause.Load())-f.Waited(now), 0), !f.faulty.Load()
}

// Factor returns how many times a server's depth counts: twice if it fails 1% more than
// its peers, and 11 times at 10%. So it is used when they are that much busier.
func Factor(penalty float64) float64 { return 1 + 100*penalty }
