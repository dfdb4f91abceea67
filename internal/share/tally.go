package share

import (
	"sync"
	"sync/atomic"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// Tally is what the peers together hold on one server. Reading it takes no lock.
type Tally struct {
	node    *Node
	total   atomic.Int64
	byClass [priority.MaxClasses]atomic.Int64
	streams atomic.Int64
	// told is our own count in our last message.
	told atomic.Int64
	// offered is since when we have left a free slot to peers, or 0.
	offered atomic.Int64
	answers atomic.Uint32 // to us, since our last message
	// sample is the last of those answers.
	sampling sync.Mutex
	sample   Sample

	// The node's lock guards the rest.
	limit      uint32 // as a leader last gave it
	ownStreams *atomic.Int64
	key        uint64
	own        *staleness.Counts
	learner    Learner
	finder     Finder
	started    uint64 // our picks as of our last message
	listed     bool
}

// InFlight returns the peers' requests on the server.
func (t *Tally) InFlight() int { return int(t.total.Load()) }

// InClasses returns those from class first to last inclusive.
func (t *Tally) InClasses(first, last priority.Class) (sum int) {
	for class := first; class <= last; class++ {
		sum += int(t.byClass[class].Load())
	}
	return sum
}

// Answered counts an answer to one of our requests, for the leader's [Finder].
func (t *Tally) Answered() { t.answers.Add(1) }

// Sampled keeps an answer for the leader's [Learner]. Call it before [Tally.Answered].
func (t *Tally) Sampled(sample Sample) {
	if t.sampling.TryLock() {
		t.sample = sample
		t.sampling.Unlock()
	}
}

// Streams returns how many of the peers' requests have had the start of their answers.
func (t *Tally) Streams() int { return int(t.streams.Load()) }

// move replaces one peer's part.
func (t *Tally) move(from, to *Load) {
	var change int64
	for class := range to.InFlight {
		if step := int64(to.InFlight[class]) - int64(from.InFlight[class]); step != 0 {
			t.byClass[class].Add(step)
			change += step
		}
	}
	if to.Streams != from.Streams {
		t.streams.Add(int64(to.Streams) - int64(from.Streams))
	}
	if t.total.Add(change); change > 0 {
		t.offered.Store(0) // The peers do want this server.
	}
}

// read returns our own part. Requests that are counted in no class go in the first.
func (t *Tally) read() Load {
	load := Load{Server: t.key}
	if t.answers.Load() != 0 {
		t.sampling.Lock()
		load.Answers, load.Sample, t.sample = t.answers.Swap(0), t.sample, Sample{}
		t.sampling.Unlock()
	}
	if t.finder != nil {
		load.Streams = uint32(t.ownStreams.Load())
	}
	rest := t.own.Total.InFlight()
	if int64(rest) != t.told.Load() {
		t.told.Store(int64(rest))
	}
	for class := 1; class < priority.MaxClasses && rest > 0; class++ {
		count := min(t.own.ByClass[class].InFlight(), rest)
		load.InFlight[class], rest = uint32(count), rest-count
	}
	load.InFlight[0] = uint32(rest)
	return load
}
