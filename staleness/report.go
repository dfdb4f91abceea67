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
}

// Age returns how old the latest report is, or false if there has been none.
func (r *Reported) Age(now time.Duration) (time.Duration, bool) {
	at := r.at.Load()
	if at == 0 {
		return 0, false
	}
	return max(now-time.Duration(at-1), 0), true
}

// store keeps others unless a newer report is there, and reports whether it did.
func (r *Reported) store(others *Others, classes int, at time.Duration) bool {
	r.writing.Lock()
	defer r.writing.Unlock()
	if int64(at)+1 < r.at.Load() {
		return false
	}
	r.total.store(others.Total)
	for class := range classes {
		r.byClass[class].store(others.ByClass[class])
	}
	r.at.Store(int64(at) + 1)
	return true
}

// atomicFloat has single precision, to keep a server's state in few cache lines.
type atomicFloat struct{ bits atomic.Uint32 }

func (f *atomicFloat) load() float64       { return float64(math.Float32frombits(f.bits.Load())) }
func (f *atomicFloat) store(value float64) { f.bits.Store(math.Float32bits(float32(value))) }
