// Package patience learns how long a request can wait in a queue and still have its answer
// before its client leaves.
//
// It goes by the waste itself: the share of requests that were given a slot after a certain
// wait, and whose clients then left. Clients that leave the queue cost nothing, and those that
// leave as often after a short wait as after a long one are not helped by any rule, so
// neither kind leads to a refusal.
package patience

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Waits are kept in buckets, four to each doubling, from shortest to over an hour.
	// The first has all that are shorter.
	perDoubling = 4
	buckets     = 26 * perDoubling
	shortest    = 100 * time.Microsecond

	// tolerated is the share of slots that waiting may waste.
	tolerated = 0.03
	// fewest is how many clients must have left, beyond chance, for a wait to count as too long.
	fewest = 2.5
	// unseen is added to the clients that left after short waits, until there is a bound. A few
	// short waits with none prove little: of 20 clients, 1 in 10 of whom leave, all stay 12% of the time.
	unseen = 3
	// mostUsual caps the share that is put down to chance. Otherwise a time when all clients
	// left, such as an outage, would excuse any waste after it, and cost two thirds of the good answers.
	mostUsual = 0.25
	// depth is the most requests that a bucket remembers, so that it follows a change. Without it, a
	// pool that was still finding its limit in an overload gave 9% fewer good answers.
	depth = 256
	// Every fadeEvery requests, all buckets fade by the factor fade. A wait that is no longer
	// tried is thus tried again after about a thousand requests, which costs a few of them.
	fadeEvery, fade = 64, 0.95

	// demandMemory is the number of slots over which demand is measured. Chance then moves it by 9%.
	demandMemory = 128
	// fitting is the load up to which a class counts as fitting. It is below 1 so that chance
	// seldom hides an overload of 1.2.
	fitting = 0.95
)

// Record is what is known of one class's clients. The zero Record is ready to use, and is
// safe for concurrent use.
type Record struct {
	longest atomic.Int64

	mu      sync.Mutex
	buckets *[buckets]tally // made for the first request, since most pools and classes have none
	added   int
}

type tally struct{ sent, left float64 }

// Longest returns the longest wait that is still worth a slot, or 0 if clients wait for any time.
func (r *Record) Longest() time.Duration { return time.Duration(r.longest.Load()) }

// Add records whether the client of a request that got a slot after a wait left before its
// answer. It never blocks: of two calls at once, one is lost.
func (r *Record) Add(wait time.Duration, left bool) {
	if !r.mu.TryLock() {
		return
	}
	defer r.mu.Unlock()
	if r.buckets == nil {
		r.buckets = new([buckets]tally)
	}
	t := &r.buckets[bucketOf(wait)]
	if t.sent >= depth {
		t.scale(1 - 1.0/depth)
	}
	t.sent++
	if left {
		t.left++
	}
	r.added++
	fades := r.added%fadeEvery == 0
	if fades {
		for i := range r.buckets {
			r.buckets[i].scale(fade)
		}
	}
	if left || fades {
		r.longest.Store(int64(r.firstWasteful()))
	}
}

func (t *tally) scale(factor float64) { t.sent, t.left = t.sent*factor, t.left*factor }

// firstWasteful returns the least wait after which clearly more clients leave than after
// waits of under half of it, or 0.
func (r *Record) firstWasteful() time.Duration {
	var short tally
	if r.Longest() == 0 { // Under a bound short waits are rare, and this would excuse real waste.
		short.left = unseen
	}
	for i := 1; i < buckets; i++ {
		if i == 1 || i > perDoubling+1 {
			t := r.buckets[max(i-perDoubling-1, 0)]
			short.sent, short.left = short.sent+t.sent, short.left+t.left
		}
		t := r.buckets[i]
		usual := t.sent * min(short.left/max(short.sent, 1), mostUsual)
		if t.left-usual >= max(tolerated*t.sent, fewest+3*math.Sqrt(usual)) {
			return time.Duration(float64(shortest) * math.Exp2(float64(i-1)/perDoubling))
		}
	}
	return 0
}

func bucketOf(wait time.Duration) int {
	if wait < shortest {
		return 0
	}
	return min(1+int(perDoubling*math.Log2(float64(wait)/float64(shortest))), buckets-1)
}
