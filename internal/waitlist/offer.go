package waitlist

import (
	"cmp"
	"runtime"
	"slices"
)

// Offer hands out the slots of one server, for as long as free reports that it has any. They are
// offered to those who wait for that server, for any, or for one that is closed. They are also
// offered to the line of each class's oldest waiter, whose server is the likeliest to have fallen behind.
func (l *List[S]) Offer(server S, free func() bool) {
	l.offer(func() []*Waiter[S] { return l.interested(server) }, free)
}

// OfferAll is Offer to every line, for slots that may be anywhere. It also notes which servers are
// closed, which it asks only of those that some waiter has as its home.
func (l *List[S]) OfferAll(free func() bool, closed func(S) bool) {
	l.offer(func() []*Waiter[S] {
		var anywhere S
		firsts := l.offers[:0]
		l.closed = nil
		for home := range l.lines {
			if firsts = l.appendFirsts(firsts, home); home != anywhere && closed(home) {
				l.closed = append(l.closed, home)
			}
		}
		return firsts
	}, free)
}

func (l *List[S]) offer(firsts func() []*Waiter[S], free func() bool) {
	woke := func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return l.admit(firsts(), free)
	}
	// A server may be idle until the admitted goroutine runs, which would otherwise be after
	// this one has written its response. Yielding shortens that gap by some 80 µs.
	if l.Waiting() > 0 && woke() {
		runtime.Gosched()
	}
}

// interested returns the first waiter of each line that a server's slot is offered to.
func (l *List[S]) interested(server S) []*Waiter[S] {
	var anywhere S
	firsts := l.appendFirsts(l.appendFirsts(l.offers[:0], anywhere), server)
	for _, home := range l.closed {
		firsts = l.appendFirsts(firsts, home)
	}
	for class := range l.classes {
		if oldest := l.classes[class].Front(); oldest != nil {
			firsts = append(firsts, l.first(oldest.Value.(*Waiter[S]).line))
		}
	}
	return firsts
}

func (l *List[S]) appendFirsts(firsts []*Waiter[S], home S) []*Waiter[S] {
	for _, line := range l.lines[home] {
		firsts = append(firsts, l.first(line))
	}
	return firsts
}

// admit lets the first waiters of some lines claim slots in the queue's order. When one has left
// its line, the next there takes its place. It reports whether it has woken a goroutine.
func (l *List[S]) admit(firsts []*Waiter[S], free func() bool) (woke bool) {
	later := func(a, b *Waiter[S]) int { return l.compare(b, a) } // The next to be asked stands last.
	l.offers = firsts
	defer clear(firsts)
	slices.SortFunc(firsts, later)
	for firsts = slices.Compact(firsts); len(firsts) > 0; {
		w := firsts[len(firsts)-1]
		line := w.line
		if firsts = firsts[:len(firsts)-1]; !l.refuse(w) {
			if w.Reserved = l.owed(int(w.Class)); !free() || !w.Claim() {
				continue
			}
			l.finish(w, nil)
			woke = woke || w.Blocks
		}
		if w.Flow != nil { // Its flow has moved, in every line.
			for i, other := range firsts {
				firsts[i] = l.first(other.line)
			}
			slices.SortFunc(firsts, later)
		}
		if next := l.first(line); next != nil {
			place, _ := slices.BinarySearchFunc(firsts, next, later)
			firsts = slices.Insert(firsts, place, next)
		}
	}
	for class := range l.classes {
		for oldest := l.classes[class].Front(); oldest != nil && l.refuse(oldest.Value.(*Waiter[S])); {
			oldest = l.classes[class].Front()
		}
	}
	return woke
}

// compare is negative if a should have a slot before b.
func (l *List[S]) compare(a, b *Waiter[S]) int {
	switch owed := l.owed(int(a.Class)); {
	case a.Class == b.Class:
		return cmp.Or(cmp.Compare(a.era, b.era), compareFlows(a.Flow, b.Flow), cmp.Compare(a.arrival, b.arrival))
	case owed == l.owed(int(b.Class)):
		return cmp.Compare(a.Class, b.Class)
	case owed:
		return -1
	}
	return 1
}

func (l *List[S]) refuse(w *Waiter[S]) (refused bool) {
	if w.Refuse == nil {
		return false
	}
	err := w.Refuse(cmp.Or(w.inFlow, w.inClass).Next() == nil)
	if err != nil {
		l.finish(w, err)
	}
	return err != nil
}
