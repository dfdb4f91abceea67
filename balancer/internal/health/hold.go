package health

import (
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/streak"
)

// hold is the time for which a server is passed over.
type hold struct {
	streak.Probes
	turns, least atomic.Int64
	longest      atomic.Int64 // time that it lasts, however few turns pass
	wait, pause  atomic.Int64 // how long requests wait for its peers, and how long it asked to be left
	proven, sure atomic.Bool
	faulty       atomic.Bool // It began with an error of the server's own, and not with one such as a 404.
	shunned      atomic.Bool // The server has been so since its last good answer.
}

func (h *hold) begin(f finding, o *Outcome) {
	wait, pause := longestWaitOnDoubt, time.Duration(0)
	if f.proven {
		wait = streak.LongestWait
	}
	if f.sure && f.penalty > Shunned && o.Result == Faulty {
		pause = min(o.RetryAfter, longestPause)
	}
	h.turns.Store(int64(f.turns))
	rarity := 1 / max(f.penalty, 0.1) // The server fails one request in so many.
	h.least.Store(int64(max(leastRequests/o.Requests, leastTurns*rarity)))
	h.longest.Store(int64(float64(streak.LongestQuietWait) * rarity))
	h.wait.Store(int64(max(min(time.Duration(f.turns)*waitPerTurn, wait), pause)))
	h.pause.Store(int64(pause))
	h.proven.Store(f.proven)
	h.sure.Store(f.sure)
	h.faulty.Store(o.Result == Faulty)
	if f.penalty > Shunned {
		h.shunned.Store(true)
	}
	h.Restart(o.At)
}

func (h *hold) over(now time.Duration) bool {
	return int64(h.Waited(now)) >= h.pause.Load() && h.Due(now, h.turns.Load(), h.least.Load(), time.Duration(h.longest.Load()))
}
