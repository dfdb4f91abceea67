package waitlist

import (
	"container/list"
	"slices"
)

// line has the waiters that can use the same slots, by class.
type line [Classes]group

// group is the part of a line that belongs to one flow, or to a whole class.
type group struct {
	flow     *Flow // nil for a class
	parent   *group
	waiters  list.List
	children ranking[*group]
	inParent int
}

func (g *group) place() *int              { return &g.inParent }
func (g *group) before(other *group) bool { return compareTurns(g.flow, other.flow) < 0 }
func (g *group) empty() bool              { return g.waiters.Len() == 0 && len(g.children) == 0 }

// first returns the waiter whose turn it is. The group must not be empty.
func (g *group) first() *list.Element {
	own := g.waiters.Front()
	if len(g.children) == 0 {
		return own
	}
	// A group has both waiters and children only after the levels of flows have changed.
	below := g.children[0].first()
	if own != nil && own.Value.(arriver).arrived() < below.Value.(arriver).arrived() {
		return own
	}
	return below
}

// arriver is a [Waiter] for any type of server.
type arriver interface{ arrived() uint64 }

func (w *Waiter[S]) arrived() uint64 { return w.arrival }

// groupOf returns a flow's group within that of its class, and adds it if there is none.
func (g *group) groupOf(f *Flow) *group {
	if f == nil || f.Parent == nil {
		return g
	}
	parent := g.groupOf(f.Parent)
	for _, known := range f.groups {
		if known.parent == parent {
			return known
		}
	}
	added := &group{flow: f, parent: parent}
	f.groups = append(f.groups, added)
	parent.children.add(added)
	return added
}

// remove takes a waiter out, along with the groups that it leaves empty.
func (g *group) remove(waiter *list.Element) {
	for g.waiters.Remove(waiter); g.parent != nil && g.empty(); g = g.parent {
		g.parent.children.remove(g)
		g.flow.groups = slices.DeleteFunc(g.flow.groups, func(other *group) bool { return other == g })
	}
}

// first returns the waiter whose turn it is in a line, or nil if the line is empty.
func (l *List[S]) first(in *line) (first *Waiter[S]) {
	for class := range in {
		switch {
		case in[class].empty():
		case l.owed(class):
			return in[class].first().Value.(*Waiter[S])
		case first == nil:
			if first = in[class].first().Value.(*Waiter[S]); !l.reserved {
				return first
			}
		}
	}
	return first
}
