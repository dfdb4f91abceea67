package latency

import (
	"cmp"
	"math"
	"sync/atomic"
	"time"
)

// Record is what is known of one server's speed. The zero Record knows nothing.
type Record struct {
	slowUntil atomic.Uint64 // on the model's clock
	mean      atomicFloat   // in nanoseconds, for operators
	proof     atomicFloat   // of slowness, likewise; 1 is enough
	allowance atomicFloat   // the logarithm of the factor given to Allow

	learned // guarded by Model.learning

	// Picks read these. They come last, to share a cache line with the server's count of requests.
	score rankedFloat
	// slowBy is the server's slowness less 1, and so 0 unless it has been found slow.
	slowBy atomicFloat
	// waiting is when the first request since the server's last answer was sent, or 0.
	waiting atomic.Int64
}

// learned has weighted means of a server's samples.
type learned struct {
	samples float32 // in the score
	weight  float32 // of the samples in the means below, as of at
	excess  float32 // over the pool's level
	depth   float32 // the logarithm of our requests on the server, counting the sample's own
	at      float64 // on the model's clock
}

// Score is lower for a server that has answered us sooner than its peers have, and 0 for
// an average or a new one. A difference of 0.1 is about 15% of the latency.
func (r *Record) Score() float64 { return r.score.load() }

// Rank orders servers as their scores do, and is quicker to compare.
func (r *Record) Rank() int32 { return r.score.rank.Load() }

// Mean returns the server's recent mean latency for the pool's usual mix of routes, or 0 before its first answer.
func (r *Record) Mean() time.Duration { return time.Duration(r.mean.load()) }

// Slow reports whether the server has been found slow, even if that has lapsed since, and by more
// answers than a pick needs. A pick can afford a false finding, but an operator's attention cannot.
func (r *Record) Slow() bool { return r.slowBy.bits.Load() != 0 && r.proof.load() >= 1 }

// Unanswered returns the age of the first request since the server's last answer, or 0.
func (r *Record) Unanswered(now time.Duration) time.Duration {
	if since := r.waiting.Load(); since != 0 {
		return max(now-time.Duration(since), 0)
	}
	return 0
}

// Show adds a latency to the mean that operators see, and to nothing else.
func (r *Record) Show(latency time.Duration) {
	mean := cmp.Or(r.mean.load(), float64(latency))
	r.mean.store(mean + (float64(latency)-mean)/mostWeight)
}

// Allow says how many times slower than the heaviest of its peers the server is expected to be. Weights
// already send such a server less, and its slowness must not count a second time.
func (r *Record) Allow(factor float64) { r.allowance.store(math.Log(factor)) }

// Sent notes that the server now has a request to answer.
func (r *Record) Sent(now time.Duration) {
	if r.waiting.Load() == 0 {
		r.waiting.Store(int64(now))
	}
}

// Withdrawn takes back [Record.Sent], for a request whose answer is no longer awaited.
func (r *Record) Withdrawn(sent time.Duration) { r.waiting.CompareAndSwap(int64(sent), 0) }

// Answered notes that the server has answered some request.
func (r *Record) Answered() { r.waiting.Store(0) }

// Suspect reports whether [Model.Slowness] could be above 1. due is from [Model.Due].
func (r *Record) Suspect(due time.Duration) bool {
	// As an unsigned number, 0 less 1 is later than any time.
	return r.slowBy.bits.Load() != 0 || uint64(r.waiting.Load()-1) < uint64(due)
}
