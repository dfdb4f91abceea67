package trace

import (
	"cmp"
	"context"
	"math"
	"math/bits"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/spool"
)

const (
	// leastIdleGap is the shortest stretch that counts as idle by default.
	leastIdleGap = time.Minute
	// idleGapMedians keeps the ordinary gaps of a sparse trace. A Poisson gap is
	// beyond 30 medians once in 2³⁰.
	idleGapMedians = 30

	// An item's value is the service time above the label.
	labelBits = 8
	noService = logformat.MaxDuration + 1
)

func pack(service time.Duration, l label) uint64 { return uint64(service)<<labelBits | uint64(l) }

// Cursor yields a trace's requests in order of arrival.
type Cursor struct {
	trace *Trace
	items *spool.Cursor

	started bool
	origin  int64 // the logged time that counts as 0, moved on by each shortened gap
	busy    int64 // the logged time by which all requests so far had ended
	gaps    int64
	gapTime time.Duration

	// These belong to the last request.
	tag    uint64
	loaded *loadedDetails // nil unless the trace has records
	err    error
}

// Next returns the next request, or false at the end. Then check [Cursor.Err].
func (c *Cursor) Next() (Request, bool) {
	item, ok := c.items.Next()
	if !ok {
		return Request{}, false
	}
	if c.tag = item.Tag; c.loaded != nil && !c.loadDetails() {
		return Request{}, false
	}
	if !c.started {
		c.started, c.origin, c.busy = true, item.Key, item.Key
	}
	if idle := time.Duration(item.Key - c.busy); idle > c.trace.maxGap {
		cut := idle - c.trace.keptGap()
		c.origin, c.gaps, c.gapTime = c.origin+int64(cut), c.gaps+1, c.gapTime+cut
	}
	service := time.Duration(item.Value >> labelBits)
	if service == noService {
		service = c.trace.fallback
	}
	c.busy = max(c.busy, item.Key+int64(service))
	return Request{time.Duration(item.Key - c.origin), service, c.trace.classes[label(item.Value)]}, true
}

// Err returns the error, from reading the temporary file, that ended the requests early.
func (c *Cursor) Err() error { return cmp.Or(c.err, c.items.Err()) }

// keptGap is what remains of an idle stretch: a pause that shows in a plot, and
// adds little to the span.
func (t *Trace) keptGap() time.Duration { return min(t.maxGap, time.Second) }

// chooseMaxGap settles how long a stretch must be to count as idle.
func (t *Trace) chooseMaxGap(options *Options) error {
	if t.maxGap = options.MaxGap; options.KeepGaps {
		t.maxGap = math.MaxInt64
	}
	if t.maxGap > 0 {
		return nil
	}
	var lengths [65]int64 // the gaps that are not 0, by their length in bits
	var gaps int64
	items := t.items.Cursor()
	before, _ := items.Next()
	for item, ok := items.Next(); ok; item, ok = items.Next() {
		if item.Key > before.Key {
			lengths[bits.Len64(uint64(item.Key-before.Key))]++
			gaps++
		}
		before = item
	}
	length := 0
	for below := int64(0); 2*below < gaps; below += lengths[length] {
		length++
	}
	median := time.Duration(1) << min(length, 56) // rounded up to a power of two
	t.maxGap = max(leastIdleGap, (idleGapMedians * median).Round(time.Minute))
	return items.Err()
}

// shape holds what only the sorted requests show.
type shape struct {
	// together counts the requests that arrive at the same instant as the one before.
	together int64
	longest  time.Duration
}

// measure fills in the summary of what is replayed, by replaying it.
func (t *Trace) measure(ctx context.Context) (shape, error) {
	const checkEvery = 1 << 16
	var s shape
	r, cursor := &t.summary.Replayed, t.Requests()
	for request, ok := cursor.Next(); ok; request, ok = cursor.Next() {
		if r.Requests > 0 && request.Arrival == r.Span {
			s.together++
		}
		s.longest = max(s.longest, request.Service)
		r.Span = request.Arrival
		r.ServiceSeconds += request.Service.Seconds()
		r.Classes[request.Class]++
		if r.Requests++; r.Requests%checkEvery == 0 && ctx.Err() != nil {
			return s, ctx.Err()
		}
	}
	r.Gaps, r.GapTime = cursor.gaps, cursor.gapTime
	return s, cursor.Err()
}
