// Package flow says which requests share their slots under fair queueing: those that have the
// same route, the same name, or both. Package waitlist does the sharing.
//
// Clients choose paths, and often names. So that inventing them gains nothing, a name has no flow
// of its own until it has recurred, and a route has none until it has given a good answer.
package flow

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer/internal/pace"
	"github.com/dwaylb/dway/balancer/internal/route"
	"github.com/dwaylb/dway/internal/redact"
	"github.com/dwaylb/dway/internal/waitlist"
)

// longestName is how many bytes of a name are kept for operators. All of it tells flows apart.
const longestName = 128

// Flow is safe for concurrent use.
type Flow struct {
	Parent *Flow // nil at the first level
	// Pace is how long its requests hold their slots.
	Pace    pace.Pace
	Refused atomic.Uint64

	route      *route.Route
	name, hash string // The hash is empty unless the name is a client's.
	byClass    [waitlist.Classes]atomic.Pointer[waitlist.Flow]

	// The table's lock guards these.
	usedAt    time.Duration
	newcomers *Flow
}

func newFlow(parent *Flow, r *route.Route, name string, byName bool) *Flow {
	switch {
	case !byName && r != nil:
		return &Flow{Parent: parent, route: r}
	case !byName:
		return &Flow{Parent: parent, name: "(other)"}
	case name == "":
		return &Flow{Parent: parent, name: "(none)"}
	}
	return &Flow{Parent: parent, name: strings.Clone(name[:min(len(name), longestName)]), hash: redact.Name(name)}
}

// Name returns the route or the name. A client's name may be a secret, and also has a hash to show in its place.
func (f *Flow) Name() (name, hash string) {
	if f.route != nil {
		return f.route.String(), ""
	}
	return f.name, f.hash
}

// In returns the flow's place within a class. For a nil Flow that is the class itself.
func (f *Flow) In(class uint8, root *waitlist.Flow) *waitlist.Flow {
	if f == nil {
		return root
	}
	if f.byClass[class].Load() == nil {
		f.byClass[class].CompareAndSwap(nil, &waitlist.Flow{Parent: f.Parent.In(class, root), Named: f.hash != ""})
	}
	return f.byClass[class].Load()
}

// Places returns its place in each class in which it has had one.
func (f *Flow) Places() (places [waitlist.Classes]*waitlist.Flow) {
	for class := range places {
		places[class] = f.byClass[class].Load()
	}
	return places
}

// Ended records how long a request held its slot. f may be nil.
func (f *Flow) Ended(took time.Duration) {
	for ; f != nil; f = f.Parent {
		f.Pace.Add(took)
	}
}

// Refuse counts a refusal. f may be nil.
func (f *Flow) Refuse() {
	for ; f != nil; f = f.Parent {
		f.Refused.Add(1)
	}
}
