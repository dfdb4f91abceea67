// Package streak counts errors in a row, and says when to probe what is avoided because of them.
//
// A count is for the cases that comparing a server with its peers cannot decide: the errors of one
// key at one server, and those of a whole tier. In both, the way to learn more is to send the
// requests elsewhere for a while.
package streak

import (
	"math"
	"sync/atomic"
	"time"
)

const (
	// LongestWait bounds the time between probes, so that whatever has healed is soon back.
	LongestWait = 5 * time.Second
	// LongestQuietWait is the bound where requests are few. At one a second, probes stay under 1% of them.
	LongestQuietWait = 2 * time.Minute
	// probeTurns is the least number of turns between probes. The first probe waits for nothing else,
	// so that a false alarm costs little.
	probeTurns = 8
	// longRun is more errors than any rule asks for.
	longRun = 8
	// keptKeys is how many keys may keep failing at one server before their errors count
	// against it in full.
	keptKeys = 8
)

// Streak is a run of errors. The zero Streak has none. It is safe for concurrent use.
type Streak struct {
	Probes
	errors atomic.Int64
	probed atomic.Bool
}

// Errors returns the length of the run.
func (s *Streak) Errors() int { return int(s.errors.Load()) }

// Fail adds an error. One that is confirmed by other evidence counts as a long run.
func (s *Streak) Fail(now time.Duration, confirmed bool) {
	if s.errors.Add(1); confirmed {
		s.errors.Add(longRun)
	}
	s.Restart(now)
}

// End ends the run.
func (s *Streak) End() {
	if s.errors.Load() != 0 { // Reading is cheaper than writing, and most requests end no run.
		s.errors.Store(0)
		s.probed.Store(false)
	}
}

// ProbeDue reports whether the next request should be sent in spite of the errors.
func (s *Streak) ProbeDue(now time.Duration) bool {
	if s.Probed() {
		return s.Due(now, math.MaxInt64, probeTurns, LongestQuietWait)
	}
	return s.Due(now, probeTurns, probeTurns, LongestQuietWait)
}

// Probed reports whether there has been a probe during the run.
func (s *Streak) Probed() bool { return s.probed.Load() }

// Probe notes a request that was sent in spite of the errors.
func (s *Streak) Probe(now time.Duration) {
	s.probed.Store(true)
	s.Restart(now)
}

// Keys has the streaks of the last few keys that had an error at one server. Keys are not
// 0. The zero Keys has none. It is safe for concurrent use, though a race may miscount an error.
type Keys struct {
	keys    [keptKeys]atomic.Uint32
	streaks [keptKeys]Streak
	added   atomic.Uint32
}

// Find returns a key's streak, or nil if the key has had no error lately.
func (k *Keys) Find(key uint32) *Streak {
	if k.added.Load() == 0 {
		return nil
	}
	for i := range k.keys {
		if k.keys[i].Load() == key {
			return &k.streaks[i]
		}
	}
	return nil
}

// Add gives a key an empty streak, in place of the key that was added longest ago.
func (k *Keys) Add(key uint32) *Streak {
	i := k.added.Add(1) % keptKeys
	k.streaks[i].End()
	k.keys[i].Store(key)
	return &k.streaks[i]
}
