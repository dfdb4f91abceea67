package replay

import (
	"time"

	"github.com/dwaylb/dway/replay/internal/events"
)

const (
	// timelineSteps is a step for every three or four pixels of a chart.
	timelineSteps = 200
	// maxSteps bounds the timeline of traffic that outlasts its stated span. The last
	// step takes the rest.
	maxSteps = 2 * timelineSteps
)

// timeline cuts a run into steps.
type timeline struct {
	// next is when close is due.
	next              time.Duration
	length            time.Duration // of a step, or 0 for no timeline
	arrivals, crossed int64
	steps             []Step

	// Where this step began.
	start      time.Duration
	queuedArea float64
	areas      []float64
}

func newTimeline(config *Config) timeline {
	if !config.Timeline {
		return timeline{next: events.Never}
	}
	length := config.Traffic.Span/timelineSteps + 1
	return timeline{next: length, length: length, areas: make([]float64, len(config.Servers))}
}

// close ends a step.
func (t *timeline) close(now time.Duration, servers []server, queued *gauge) {
	length, queuedArea := float64(now-t.start), queued.areaAt(now)
	step := Step{
		Period: Period{t.start, now}, Arrivals: t.arrivals, Crossed: t.crossed,
		Queued: (queuedArea - t.queuedArea) / length, Depths: make([]float32, len(servers)),
	}
	for i := range servers {
		area := servers[i].depth.areaAt(now)
		step.Depths[i], t.areas[i] = float32((area-t.areas[i])/length), area
	}
	t.steps, t.arrivals, t.crossed, t.start, t.queuedArea = append(t.steps, step), 0, 0, now, queuedArea
	if t.next += t.length; len(t.steps) == maxSteps {
		t.next = events.Never
	}
}

// stop returns the steps. A last one of under half the length is dropped, as its
// averages would be mostly noise.
func (t *timeline) stop(now time.Duration, servers []server, queued *gauge) []Step {
	if t.length > 0 && now-t.start > t.length/2 {
		t.close(now, servers, queued)
	}
	return t.steps
}
