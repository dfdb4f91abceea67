package flow

import (
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/internal/waitlist"
)

const (
	// A request is long if it usually takes so many times as long as the quick ones. That sets an export
	// of 2 s apart from calls of 5 ms, and not a call of 50 ms.
	long = 16
	// The quick ones are the quickest tenth, since that is where these two steps cancel.
	rise, fall = 1.025, 0.8
	// A flow's own durations are used once so many are known.
	fewest = 8
)

// Lengths tells long requests from short ones, by how they compare with recent requests. Where all
// take long, none is long. It takes no lock, and of two calls at once one may be lost.
type Lengths struct {
	quick [waitlist.Classes]atomic.Int64
}

// Usual returns how long a request is likely to hold its slot, or 0 if that is not known.
func (f *Flow) Usual(r *route.Route) time.Duration {
	// A name may stand for a kind of request, as a GraphQL operation does, or for a tenant who sends
	// all kinds. The better guess is that of whichever varies less.
	own, ofRoute := &f.Pace, r.Hold().Or(&f.Pace)
	if own.Count() < fewest || ofRoute.Spread() <= own.Spread() {
		return ofRoute.Mean()
	}
	return own.Mean()
}

// Sent takes the usual duration of a request that has got a slot.
func (l *Lengths) Sent(class uint8, usual time.Duration) {
	switch quick := l.quick[class].Load(); {
	case usual == 0:
	case quick == 0:
		l.quick[class].Store(int64(usual))
	default:
		l.quick[class].Store(min(max(int64(usual), int64(fall*float64(quick))), int64(rise*float64(quick))+1))
	}
}

// Long reports whether a request is long beside those that are at least as urgent.
func (l *Lengths) Long(class uint8, usual time.Duration) bool {
	for other := range class + 1 {
		if quick := l.quick[other].Load(); quick > 0 && int64(usual) > long*quick {
			return true
		}
	}
	return false
}
