package staleness

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/priority"
)

// maxDepth is the greatest depth that a report may give.
const maxDepth = 1e9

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

// Valid reports whether every depth is a number from 0 to 10⁹.
func (r *Report) Valid() bool {
	if r.Classes < 0 || r.Classes > priority.MaxClasses {
		return false
	}
	valid := r.Depth >= 0 && r.Depth <= maxDepth
	for _, depth := range r.ByClass[:r.Classes] {
		valid = valid && depth >= 0 && depth <= maxDepth
	}
	return valid
}

// Sample is a report with what the balancer knew as it arrived.
type Sample struct {
	Report *Report
	// Mine has our requests on the server in each of our classes.
	Mine []int
	// Scale turns the server's depth into that of an equally loaded one of average weight.
	Scale float64
	// Picks is the number of requests that we have ever sent there.
	Picks uint64
	// Servers is the size of the pool.
	Servers int
	At      time.Duration
	// Polled is false for a report on a response.
	Polled bool
}

// load is what other balancers have put on a server, scaled.
type load struct {
	total   float64
	byClass [priority.MaxClasses]float64
}

// split returns what is left of the report without our own requests, and all that the server holds.
func (s *Sample) split() (others load, depth float64) {
	r, classes := s.Report, len(s.Mine)
	for class, depth := range r.ByClass[:r.Classes] {
		if r.Classes > classes {
			class = int(priority.FromUrgency(priority.Class(class).Urgency(r.Classes), classes))
		}
		others.byClass[class] += depth
	}
	mine := 0.0
	for class, count := range s.Mine {
		mine += float64(count)
		if !r.WaitingOnly {
			others.byClass[class] = max(others.byClass[class]-float64(count), 0)
		}
	}
	total := r.Depth
	if !r.WaitingOnly {
		// A gauge can lag behind requests that we know the server to hold.
		total = max(total-mine, 0)
	}
	for class := range classes {
		if r.Classes == 0 {
			others.byClass[class] = total / float64(classes)
		}
		others.byClass[class] *= s.Scale
	}
	others.total = total * s.Scale
	return others, total + mine
}

// Reported holds the load that other balancers last had on one server. Reading takes no lock, and so
// may mix two consecutive reports, which is no worse than either.
type Reported struct {
	at    atomic.Int64 // time of the report plus 1, so that 0 means none
	total atomicFloat
	// confirmed is the part of total that poll after poll has shown.
	confirmed atomicFloat
	overdue   atomic.Bool // its next poll is
	byClass   [priority.MaxClasses]atomicFloat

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
func (r *Reported) store(sample *Sample, others *load) (sent uint32, ok bool) {
	r.writing.Lock()
	defer r.writing.Unlock()
	previous := r.time()
	if sample.At < previous {
		return 0, false
	}
	defer r.at.Store(int64(sample.At) + 1)
	defer r.confirm(r.total.load(), sample.Polled)
	gauge := float32(-1)
	if sample.Polled {
		gauge = float32(sample.Report.Depth)
		if previous >= 0 && gauge == r.gauge {
			// The gauge may be cached. Subtracting our requests from it again would
			// cancel those that we have sent since.
			others.total = r.total.load()
			return 0, true
		}
		if previous >= 0 {
			sent = uint32(sample.Picks) - r.picks
		}
	}
	r.gauge, r.picks = gauge, uint32(sample.Picks)
	r.total.store(others.total)
	for class := range sample.Mine {
		r.byClass[class].store(others.byClass[class])
	}
	return sent, true
}

// confirm follows a report, and takes the total before it. What is confirmed rises step by step and
// falls at once, so chance adds little. Only polls raise it: reports on responses end when the
// server is avoided, and nothing would then lower it again.
func (r *Reported) confirm(earlier float64, polled bool) {
	confirmed, both := r.confirmed.load(), min(earlier, r.total.load())
	if polled {
		confirmed += confirmGain * (both - confirmed)
	}
	r.confirmed.store(min(confirmed, both))
}

// lasting returns how far the server is confirmed to be above the pool's mean.
func (r *Reported) lasting(mean float64) float64 {
	return max(min(r.confirmed.load(), r.total.load())-mean, 0)
}

// atomicFloat has single precision, to keep a server's state in few cache lines.
type atomicFloat struct{ bits atomic.Uint32 }

func (f *atomicFloat) load() float64       { return float64(math.Float32frombits(f.bits.Load())) }
func (f *atomicFloat) store(value float64) { f.bits.Store(math.Float32bits(float32(value))) }
