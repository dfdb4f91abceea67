package diagnosis

import (
	"time"

	"github.com/dwaylb/dway/balancer"
)

const (
	// window is the time that a pool's rates cover.
	window = 5 * time.Second
	// A pool is observed each second while it has traffic. After a longer gap than this it has had
	// none until that last second.
	longestGap = 3 * Interval
)

// refusals has the words of [balancer.ReasonOf], each with how a sentence puts it.
var refusals = [...]struct{ word, because string }{
	{"no_server", "no upstream is available"},
	{"queue_full", "the queue is full"},
	{"over_share", "their flow has too many waiting"},
	{"timeout", "they time out in the queue"},
	{"too_late", "their clients would have left before the answer"},
	{"client_left", "their clients leave the queue"},
}

// totals has a pool's counts since some time, and its levels at one.
type totals struct {
	at                              time.Time
	picks, ended, failed, toBackups float64
	stayed, left, keyed, sticky     float64
	refused                         [len(refusals)]float64
	inFlight, waiting               float64
}

// traffic has a pool's totals at each of the last few seconds.
type traffic struct {
	past     []totals // the oldest first
	now      totals
	pickedAt time.Time // of the last pick
	// failedInARow counts the requests since one has last ended well. A quiet pool has too few in the window.
	failedInARow float64
	// usualLatency is the pool's while it has kept up with its requests, in nanoseconds.
	usualLatency float64
}

// add takes what the servers have done since the last call. Their own counts will not do, since they come and go.
func (t *traffic) add(step totals, status *balancer.Status, now time.Time) {
	before := t.now
	t.now = totals{
		at: now, picks: before.picks + step.picks, ended: before.ended + step.ended, failed: before.failed + step.failed,
		toBackups: before.toBackups + step.toBackups, sticky: before.sticky + step.sticky, inFlight: step.inFlight,
		stayed: float64(status.Zone.Stayed), left: float64(status.Zone.Left), keyed: float64(status.Affinity.First + status.Affinity.Other),
	}
	if t.failedInARow += step.failed; step.ended > step.failed || now.Sub(t.pickedAt) >= evidenceLasts && step.picks == 0 {
		t.failedInARow = 0
	}
	if step.picks > 0 {
		t.pickedAt = now
	}
	for _, class := range status.Classes {
		t.now.waiting += float64(class.Waiting)
		counts := class.Refused.ByReason()
		for i, refusal := range refusals {
			t.now.refused[i] += float64(counts[refusal.word])
		}
	}
	if now.Sub(before.at) > longestGap {
		before.at = now.Add(-Interval)
		t.past = []totals{before}
	}
	if now.Sub(t.past[len(t.past)-1].at) >= Interval*9/10 {
		t.past = append(t.past, t.now)
	}
	for len(t.past) > 1 && now.Sub(t.past[1].at) >= window*99/100 {
		t.past = t.past[1:]
	}
}

// lately returns how much each count and level has grown in the window, and its length in seconds.
func (t *traffic) lately() (grown totals, seconds float64) {
	from, to := &t.past[0], &t.now
	grown = totals{
		picks: to.picks - from.picks, ended: to.ended - from.ended, failed: to.failed - from.failed, toBackups: to.toBackups - from.toBackups,
		stayed: to.stayed - from.stayed, left: to.left - from.left, keyed: to.keyed - from.keyed, sticky: to.sticky - from.sticky,
		inFlight: to.inFlight - from.inFlight, waiting: to.waiting - from.waiting,
	}
	for i := range refusals {
		grown.refused[i] = max(to.refused[i]-from.refused[i], 0) // A reload may have removed a class.
	}
	return grown, to.at.Sub(from.at).Seconds()
}

func (t *totals) noServer() float64 { return t.refused[0] }

// noSlot returns the requests that have left the queue without one.
func (t *totals) noSlot() (sum float64) {
	for _, count := range t.refused[1:] {
		sum += count
	}
	return sum
}

// arrived is for totals from [traffic.lately].
func (t *totals) arrived() float64 { return max(t.picks+t.noServer()+t.noSlot()+t.waiting, 0) }

func (t *traffic) quiet() bool {
	grown, _ := t.lately()
	return grown.arrived()+grown.ended+t.now.inFlight+t.now.waiting == 0
}
