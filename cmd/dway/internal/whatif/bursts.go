package whatif

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/dwaylb/dway/replay"
)

const (
	// burstDeviations above the mean happen by chance once in 3 million tries.
	burstDeviations = 5
	// mostBursts is as many as a reader can take in.
	mostBursts = 20
)

// surge is a stretch over which work arrives faster than the servers can do it.
type surge struct {
	replay.Period
	// These are in seconds of service: what is left undone at its end, what has
	// arrived, and the sum of the squares of that.
	backlog, work, squares float64
}

// bursts pours the work into one ideal queue that drains at the servers' capacity. A
// burst lasts from when that queue was last empty to its peak, and brings more work
// than chance explains. Of many, it returns those with the highest peaks, and counts them all.
func (p *profile) bursts(ctx context.Context, all requests, capacity float64) (periods []replay.Period, count int, err error) {
	var found []surge
	var current, peak surge
	keep := func() {
		if p.surprising(peak) {
			found, count = append(found, peak), count+1
			slices.SortStableFunc(found, func(a, b surge) int { return cmp.Compare(b.backlog, a.backlog) })
			found = found[:min(len(found), mostBursts)]
		}
	}
	err = each(ctx, all, func(r replay.Request) {
		if current.backlog -= capacity * (r.At - current.End).Seconds(); current.backlog <= 0 {
			keep()
			current, peak = surge{Period: replay.Period{Start: r.At}}, surge{}
		}
		seconds := r.Service.Seconds()
		current.End, current.backlog = r.At, current.backlog+seconds
		current.work, current.squares = current.work+seconds, current.squares+seconds*seconds
		if current.backlog > peak.backlog {
			peak = current
		}
	})
	keep()
	periods = make([]replay.Period, len(found))
	for i, burst := range found {
		periods[i] = burst.Period
	}
	slices.SortFunc(periods, func(a, b replay.Period) int { return cmp.Compare(a.Start, b.Start) })
	return periods, count, err
}

func (p *profile) surprising(s surge) bool {
	share := float64(s.End-s.Start) / float64(p.span)
	// Its own variance keeps one long request from passing for a burst.
	variance := max(share*p.squares, s.squares)
	return s.work-share*p.work > burstDeviations*math.Sqrt(variance)
}
