package waitlist

import (
	"cmp"
	"container/list"
	"math"
	"time"
)

// usageMemory is about how long a flow's use of slots is remembered, for operators.
const usageMemory = 30 * time.Second

// Flow is the requests of one class that share their slots. Flows form a tree, whose root is the
// class. Among the flows that have the same parent, a slot goes to the one that holds the fewest,
// and then to the one that was served longest ago. That shares out the time in slots, and so needs
// no estimate of what a request costs. A full list sheds from the flow that has the most waiters.
type Flow struct {
	// Parent is nil for a class. Named says that the flow is one client's, and that its excess is thus that client's fault.
	Parent *Flow
	Named  bool

	// The list's lock guards the rest. The counts include those of the flows below.
	held, waiting int
	active        int    // children that hold or want a slot
	served        uint64 // when it last got a slot, or first wanted one
	newest        uint64 // when its last waiter came
	waiters       list.List
	groups        []*group       // one for each line in which it has waiters
	crowd         ranking[*Flow] // the children that have waiters, the most first
	inCrowd       int
	meanHeld      float64
	meanAt        time.Duration
}

// levels returns how far a flow is below its class. f may be nil.
func (f *Flow) levels() int {
	if f == nil || f.Parent == nil {
		return 0
	}
	return 1 + f.Parent.levels()
}

func (f *Flow) place() *int { return &f.inCrowd }

func (f *Flow) before(other *Flow) bool {
	return cmp.Or(cmp.Compare(f.waiting, other.waiting), cmp.Compare(f.newest, other.newest)) > 0
}

// compareTurns orders two flows that have the same parent.
func compareTurns(a, b *Flow) int {
	return cmp.Or(cmp.Compare(a.held, b.held), cmp.Compare(a.served, b.served))
}

// compareFlows orders two flows of one class by their ancestors where those first differ. It
// returns 0 if there is no such place.
func compareFlows(a, b *Flow) int {
	for x := a; x != nil; x = x.Parent {
		for y := b; y != nil; y = y.Parent {
			if x != y && x.Parent == y.Parent {
				return compareTurns(x, y)
			}
		}
	}
	return 0
}

// greedy reports whether a flow wants more than an even part of the slots that it and its siblings hold.
func (f *Flow) greedy() bool {
	wanted := f.held + f.waiting
	return f.Parent != nil && f.Parent.held > 0 && wanted > 1 && wanted*f.Parent.active > f.Parent.held
}

// crowds reports whether a flow, or one above it, is greedy and has siblings that want slots too. f may be nil.
func (f *Flow) crowds() bool {
	return f != nil && (f.greedy() && f.Parent.active > 1 || f.Parent.crowds())
}

// Greedy reports whether any flow of the waiter's wants more than its share, and whether a named one
// does. Only the waiter's own functions may call it.
func (w *Waiter[S]) Greedy() (some, named bool) {
	for f := w.Flow; f != nil; f = f.Parent {
		if f.greedy() {
			some, named = true, named || f.Named
		}
	}
	return some, named
}

// Overtakes reports whether the waiter's flow holds fewer slots than the sibling that has the most
// waiters. Only the waiter's own functions may call it.
func (w *Waiter[S]) Overtakes() bool {
	for f := w.Flow; f != nil && f.Parent != nil; f = f.Parent {
		if f.held < f.Parent.crowd[0].held {
			return true
		}
	}
	return false
}

// Class returns the flow that has all of a class.
func (l *List[S]) Class(class uint8) *Flow { return &l.roots[class] }

// Hold counts a slot that a flow has taken without the list (1), or one that it has freed (-1).
func (l *List[S]) Hold(f *Flow, step int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hold(f, step)
}

func (l *List[S]) hold(f *Flow, step int) {
	now := l.Now()
	l.account(now)
	for ; f != nil; f = f.Parent {
		f.meanHeld, f.meanAt = f.meanHeldAt(now), now
		if l.count(f, &f.held, step); step > 0 {
			f.served = l.tick()
		}
		for _, g := range f.groups {
			g.parent.children.move(g)
		}
	}
}

// wait counts a waiter into its flows, or out of them.
func (l *List[S]) wait(f *Flow, step int) {
	if f != nil && l.reserved {
		l.account(l.Now())
	}
	for ; f != nil; f = f.Parent {
		if l.count(f, &f.waiting, step); step > 0 {
			f.newest = l.tick()
		}
		switch {
		case f.Parent == nil:
		case f.waiting == 0:
			f.Parent.crowd.remove(f)
		case f.waiting == step:
			f.Parent.crowd.add(f)
		default:
			f.Parent.crowd.move(f)
		}
	}
}

// count changes one of a flow's two counts.
func (l *List[S]) count(f *Flow, counter *int, step int) {
	if f.served == 0 { // A new flow must not come before those that have waited for their turn.
		f.served = l.tick()
	}
	before := min(f.held+f.waiting, 1)
	if *counter += step; f.Parent != nil {
		f.Parent.active += min(f.held+f.waiting, 1) - before
	}
}

func (f *Flow) meanHeldAt(now time.Duration) float64 {
	return float64(f.held) + (f.meanHeld-float64(f.held))*math.Exp(-float64(now-f.meanAt)/float64(usageMemory))
}

// Usage is what some flows have now, and how many slots they have held lately on average.
type Usage struct {
	Held, Waiting int
	MeanHeld      float64
}

// Usage adds up flows, of which any may be nil.
func (l *List[S]) Usage(flows [Classes]*Flow) (sum Usage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.Now()
	for _, f := range flows {
		if f != nil {
			sum = Usage{sum.Held + f.held, sum.Waiting + f.waiting, sum.MeanHeld + f.meanHeldAt(now)}
		}
	}
	return sum
}
