package share

import "time"

// At a lone proxy, a drain or a weight ends when its server leaves the configuration, and a weight
// also when the configured one changes. This file does the same for a fleet, whose proxies change
// their configurations one by one. It uses nothing that proxies of earlier releases do not know.
//
// A proxy at which an order ends removes it from the store. Those that still have the old
// configuration write it back, so it lasts until it has ended at all of them. If a proxy returns to
// the old configuration before that, it overrides the order with one for the configured setting.
//
// So while only some have reloaded, a proxy that starts with the old configuration gets the order
// too. If the last proxies that had it are stopped, or DNS leaves the server out, it lapses instead.
// The store holds one weight for each server, so a weight that is set during a rolling reload leaves
// the proxies that have the other configuration at the weight that they had.

// Listing is a pool's configured weights, by address.
type Listing map[string]int

// takes reports whether an order concerns a pool that has this listing.
func (l Listing) takes(subject Subject, order Order) bool {
	weight, listed := l[subject.Address]
	return listed && (subject.Kind == Drain || order.HoldsAt(weight))
}

// configured returns the order that sets a subject as it is without any.
func (l Listing) configured(subject Subject) Order {
	if subject.Kind == Drain {
		return Order{}
	}
	return Order{Value: l[subject.Address], Replaces: new(l[subject.Address])}
}

type endedOrder struct {
	*knownOrder
	// seen is when the store last had an order on its subject, or 0 before it has been read.
	seen time.Duration
}

// Relist follows a change of the pool's configuration. Calls must not overlap with Apply or Give.
func (o *Orders) Relist(before, after Listing) {
	if o.relist(before, after) {
		o.askToReconcile()
	}
}

func (o *Orders) relist(before, after Listing) (changed bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for subject, ended := range o.ended {
		if before.takes(subject, ended.Order) || !after.takes(subject, ended.Order) {
			continue
		}
		delete(o.ended, subject)
		if ended.says(after.configured(subject)) {
			continue // It does no harm if it returns.
		}
		if known := o.known[subject]; known == nil || !known.after(ended.Order) {
			// The very next version overrides the ended order, and none that has been given since.
			override := &knownOrder{Order: after.configured(subject), pending: ended.pending}
			override.Version = ended.Version + 1
			o.known[subject], changed = override, true
			o.pending.Store(true)
		}
	}
	for subject, known := range o.known {
		if before.takes(subject, known.Order) && !after.takes(subject, known.Order) {
			if o.ended == nil {
				o.ended = map[Subject]*endedOrder{}
			}
			known.idle.Store(true)
			o.ended[subject], changed = &endedOrder{knownOrder: known}, true
		}
	}
	return changed
}

// endedHere is false for a copy that a peer has written back, so an order is removed only once.
func (o *Orders) endedHere(subject Subject) bool {
	ended := o.ended[subject]
	return ended != nil && ended.knownOrder == o.known[subject]
}

// forgetEnded drops the ended orders that have long been gone from the store.
func (o *Orders) forgetEnded(now time.Duration) {
	for subject, ended := range o.ended {
		if o.known[subject] != nil || ended.seen == 0 {
			ended.seen = now
		} else if now-ended.seen > lapse {
			delete(o.ended, subject)
		}
	}
}
