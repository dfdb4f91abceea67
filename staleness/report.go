package staleness

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/priority"
)

// MaxDepth is the greatest depth that a report may give.
const MaxDepth = 1e9

// Report is a server's account of its own depth.
type Report struct {
	// Depth is the number of requests waiting or in service, from all balancers.
	// A report on a response leaves out the request that it answers.
	Depth float64
	// ByClass splits Depth over the server's first Classes classes. With Classes 0
	// there is no split.
	ByClass [priority.MaxClasses]float64
	Classes int
	// WaitingOnly says that Depth leaves out the requests in service. Ours may be
	// among those, so they are not subtracted from it.
	WaitingOnly bool
}

// Valid reports whether every depth is a number from 0 to [MaxDepth].
func (r *Report) Valid() bool {
	if r.Classes < 0 || r.Classes > priority.MaxClasses {
		return false
	}
	valid := r.Depth >= 0 && r.Depth <= MaxDepth
	for _, depth := range r.ByClass[:r.Classes] {
		valid = valid && depth >= 0 && depth <= MaxDepth
	}
	return valid
}

// Others is the load that other balancers have put on a server.
type Others struct {
	Total   float64
	ByClass [priority.MaxClasses]float64
}

// Others returns what is left of the report without our own requests. mine has
// their number in each of our classes, at the time of the report.
func (r *Report) Others(mine []int) (others Others) {
	classes := len(mine)
	for class, depth := range r.ByClass[:r.Classes] {
		if r.Classes > classes {
			class = int(priority.FromUrgency(priority.Class(class).Urgency(r.Classes), classes))
		}
		others.ByClass[class] += depth
	}
	others.Total = r.Depth
	if !r.WaitingOnly {
		for class, count := range mine {
			others.Total -= float64(count)
			others.ByClass[class] = max(others.ByClass[class]-float64(count), 0)
		}
		// A gauge can lag behind requests that we know the server to hold.
		others.Total = max(others.Total, 0)
	}
	if r.Classes == 0 {
		for class := range mine {
			others.ByClass[class] = others.Total / float64(classes)
		}
	}
	return others
}

// Reported holds the latest [Others] of one server. Reading takes no lock, and so
// may mix two consecutive reports, which is no worse than either.
type Reported struct {
	at      atomic.Int64 // time of the report plus 1, so that 0 means none
	total   atomicFloat
	byClass [priority.MaxClasses]atomicFloat

	writing sync.Mutex
	// The last gauge that differed from the one before, and our picks until then.
	gauge float32
	picks uint32
}

// Age returns how old the latest report is, or false if there has been none.
func (r *Reported) Age(now time.Duration) (time.Duration, bool) {
	at := r.time()
	return max(now-at, 0), at >= 0
}

// time is negative if there has been no report.
func (r *Reported) time() time.Duration { return time.Duration(r.at.Load() - 1) }

// store keeps a sample, and reports false if a newer one is there. If a polled gauge
// has moved, it returns how many requests we sent on the strength of the old figure.
func (r *Reported) store(sample *Sample) (sent uint32, ok bool) {
	r.writing.Lock()
	defer r.writing.Unlock()
	previous := r.time()
	if sample.At < previous {
		return 0, false
	}
	defer r.at.Store(int64(sample.At) + 1)
	gauge := float32(-1)
	if sample.Polled {
		gauge = float32(sample.Gauge)
		if previous >= 0 && gauge == r.gauge {
			// The gauge may be cached. Subtracting our requests from it again would
			// cancel those that we have sent since.
			sample.Others.Total = r.total.load()
			return 0, true
		}
		if previous >= 0 {
			sent = uint32(sample.Picks) - r.picks
		}
	}
	r.gauge, r.picks = gauge, uint32(sample.Picks)
	r.total.store(sample.Others.Total)
	for class := range sample.Classes {
		r.byClass[class].store(sample.Others.ByClass[class])
	}
	return sent, true
}

// atomicFloat has single precision, to keep a server's state in few cache lines.
type atomicFloat struct{ bits atomic.Uint32 }

func (f *atomicFloat) load() float64       { return float64(math.Float32frombits(f.bits.Load())) }
func (f *atomicFloat) store(value float64) { f.bits.Store(math.Float32bits(float32(value))) }
