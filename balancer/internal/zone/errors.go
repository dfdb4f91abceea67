package zone

import (
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/health"
	"github.com/dwaylb/dway/balancer/internal/streak"
)

const (
	// Home may have this many times the other zones' rate of errors, and this rate on top.
	allowedFactor, allowedRate = 2, 0.03
	// It is suspect from the third error beyond that, and until some 50 good answers have followed the last.
	suspectFrom, mostSurplus = 2.5, 4
	// rateWindow is the number of outcomes that the other zones' rate covers.
	rateWindow = 128
)

// Errors notices that home has more errors than the other zones. Health cannot, since it compares a
// server with the peers that get requests, and those are failing too. So the preference is
// suspended, which gives health its comparison. The zero Errors has none, and is safe for concurrent use.
type Errors struct {
	suspectUntil atomic.Int64
	learning     atomic.Bool
	// As in health, there is a tally for each line between good and bad results.
	lines [health.Faulty]struct {
		away    average
		surplus float64
	}
}

// Suspect reports whether home has lately had too many errors to be preferred.
func (e *Errors) Suspect(now func() time.Duration) bool {
	until := e.suspectUntil.Load()
	return until != 0 && int64(now()) < until
}

// Observe learns from how a request ended.
func (e *Errors) Observe(away bool, result health.Result, now time.Duration) {
	if !e.learning.CompareAndSwap(false, true) {
		return
	}
	defer e.learning.Store(false)
	suspect := false
	for i := range e.lines {
		line, bad := &e.lines[i], 0.0
		if result > health.Result(i) {
			bad = 1
		}
		if away {
			line.away.add(bad, rateWindow)
			continue
		}
		line.surplus = min(max(line.surplus+bad-allowedFactor*line.away.mean-allowedRate, 0), mostSurplus)
		if suspect = suspect || line.surplus > suspectFrom; suspect && bad > 0 {
			e.suspectUntil.Store(int64(now + streak.LongestWait))
		}
	}
	if !away && !suspect && e.suspectUntil.Load() != 0 {
		e.suspectUntil.Store(0)
	}
}
