package diagnosis

import (
	"math"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
)

const (
	// Shares cover the window, or in a quiet pool as long as it takes to give each server so many
	// requests. Chance then moves a share by about an eighth.
	requestsForShare, longestForShare = 32, 2 * time.Minute
	// longWaitMemory is how long it is remembered that some answer has rightly taken long.
	longWaitMemory = 10 * time.Minute
	// evidenceLasts is a little over the longest time between probes, so only an idle pool reaches it.
	evidenceLasts = 150 * time.Second
	// troubleMemory is the most requests that the failure rate of a penalised server covers.
	troubleMemory = 200
)

// serverPast is what one server has lately done.
type serverPast struct {
	picks, assigned, ended, failures uint64 // as of the last observation

	// These counts fade. share is of its picks, and fades more slowly in a quiet pool.
	share, recentEnded, recentFailed float64
	// These count from when it got its penalty.
	troubleEnded, troubleFailed float64

	// These are when it last ended a request, did so without failing it, and did so or held none.
	endedAt, wellAt, movedAt time.Time
	// These are when it last got a request that another policy had routed, and was last held back.
	stickyAt, heldBackAt time.Time
	// silentSince is when it was sent the first request after its last answer, or zero if none is awaited.
	silentSince time.Time
	// longestWait is the longest silence that it has ended with an answer, in nanoseconds. It fades.
	longestWait float64

	// These keep its states steady.
	penalisedAt time.Time
	penalty     float64
	declines    bool
	// silent says that its silence is too long, and givenUp that a client has left or failed since.
	slow, silent, givenUp, hung bool
}

// advanceServers returns what the servers have done since the last observation, and what they hold now.
func (w *Watcher) advanceServers(status *balancer.Status, now time.Time) (step totals) {
	present, newPicks := make(map[string]*serverPast, len(status.Servers)), make([]float64, len(status.Servers))
	w.timed = slices.ContainsFunc(status.Servers, func(s balancer.ServerStatus) bool { return s.Latency > 0 || s.Unanswered > 0 })
	elapsed := float64(now.Sub(w.latest))
	fade, fadeWait := math.Exp(-elapsed/float64(window)), math.Exp(-elapsed/float64(longWaitMemory))
	for i := range status.Servers {
		s := &status.Servers[i]
		past := w.servers[s.Address]
		if past == nil || s.Load.Picks < past.picks { // The latter is a new server at an old address.
			past = &serverPast{movedAt: now}
		}
		// The counts are read one after another, so this one can seem to fall.
		allEnded := max(s.Load.Picks-min(uint64(s.Load.InFlight), s.Load.Picks), past.ended)
		picks, ended, failed := float64(s.Load.Picks-past.picks), float64(allEnded-past.ended), float64(max(s.Failures, past.failures)-past.failures)
		past.picks, past.ended, past.failures = s.Load.Picks, allEnded, s.Failures
		past.recentEnded, past.recentFailed = past.recentEnded*fade+ended, past.recentFailed*fade+failed
		if past.troubleEnded, past.troubleFailed = past.troubleEnded+ended, past.troubleFailed+failed; past.penalty == 0 {
			past.troubleEnded, past.troubleFailed = 0, 0
		} else if past.troubleEnded > troubleMemory {
			past.troubleEnded, past.troubleFailed = past.troubleEnded/2, past.troubleFailed/2
		}
		if ended > 0 {
			past.endedAt = now
		}
		if ended > failed {
			past.wellAt = now
		}
		if s.Assigned > past.assigned {
			past.stickyAt, step.sticky = now, step.sticky+float64(s.Assigned-past.assigned)
		}
		past.assigned = s.Assigned
		if ended > 0 || s.Load.InFlight == 0 {
			past.movedAt = now
		}
		silence := s.Unanswered
		if !w.timed { // All that is known is that nothing has ended, which streams would explain too.
			silence = now.Sub(past.movedAt)
		}
		past.longestWait *= fadeWait
		past.followSilence(silence, s.ErrorRun > 0 && (s.Load.InFlight > 0 || past.fresh(now)), w.latest, now)

		present[s.Address], newPicks[i] = past, picks
		step.picks, step.ended, step.failed, step.inFlight = step.picks+picks, step.ended+ended, step.failed+failed, step.inFlight+float64(s.Load.InFlight)
		if s.Tier > 0 {
			step.toBackups += picks
		}
	}
	enough := step.picks / float64(requestsForShare*max(len(present), 1))
	fadeShare := math.Exp(-min(elapsed/float64(window), max(enough, elapsed/float64(longestForShare))))
	for i := range status.Servers {
		past := present[status.Servers[i].Address]
		past.share = past.share*fadeShare + newPicks[i]
	}
	w.servers = present
	return step
}

// followSilence takes the times of the last observation and of this one. erring says that the
// server has had an error since its last answer.
func (p *serverPast) followSilence(silence time.Duration, erring bool, before, now time.Time) {
	began, known := now.Add(-silence), !p.silentSince.IsZero()
	// The balancer forgets a request whose client has left, but counts that as an error.
	if p.givenUp = p.silent && erring; p.givenUp || known && silence > 0 && !began.After(before) {
		return
	}
	if known && !erring {
		p.longestWait = max(p.longestWait, float64(now.Sub(p.silentSince)))
	}
	if p.silentSince, p.silent, p.hung = began, false, false; silence == 0 {
		p.silentSince = time.Time{}
	}
}

// fresh reports whether the server's last request is recent enough to say how it is now.
func (p *serverPast) fresh(now time.Time) bool { return now.Sub(p.endedAt) < evidenceLasts }

func (p *serverPast) failureRate() float64 { return ratio(p.recentFailed, p.recentEnded) }

// ratio is 0 for a whole of 0, and at most 1.
func ratio(part, whole float64) float64 {
	if whole <= 0 {
		return 0
	}
	return min(max(part/whole, 0), 1)
}
