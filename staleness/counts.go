package staleness

import (
	"sync/atomic"

	"github.com/dwaylb/dway/priority"
)

// A Counter's low bits hold the requests in flight, up to 16 million, and the
// rest those ever started, which wrap after 10¹².
const (
	inFlightBits = 24
	inFlightMask = 1<<inFlightBits - 1
	oneStart     = 1<<inFlightBits | 1
)

// Counter counts requests in flight and requests ever started in one word, so
// that the second figure costs nothing. It is safe for concurrent use.
type Counter struct{ word atomic.Uint64 }

// Start counts a new request.
func (c *Counter) Start() { c.word.Add(oneStart) }

// StartBelow counts a new request unless limit are in flight already.
func (c *Counter) StartBelow(limit int) bool {
	for {
		word := c.word.Load()
		if int(word&inFlightMask) >= limit {
			return false
		}
		if c.word.CompareAndSwap(word, word+oneStart) {
			return true
		}
	}
}

// End counts the end of a request that was started.
func (c *Counter) End() { c.word.Add(^uint64(0)) }

// InFlight returns the number of requests that have started and not ended.
func (c *Counter) InFlight() int { return int(c.word.Load() & inFlightMask) }

// Started returns the number of requests ever started.
func (c *Counter) Started() uint64 { return c.word.Load() >> inFlightBits }

// Counts is the local view of one server: the requests that we have sent there.
// With one class, Total alone need be kept.
type Counts struct {
	Total   Counter
	ByClass [priority.MaxClasses]Counter
}

// InClasses returns the number of requests in flight from class first to last inclusive.
func (c *Counts) InClasses(first, last priority.Class) (sum int) {
	for class := first; class <= last; class++ {
		sum += c.ByClass[class].InFlight()
	}
	return sum
}
