package waitlist

import (
	"math"
	"time"
)

// reserves let a class that holds less than its share of the slots go before all others.
//
// A share is seldom a whole number of slots. The class has the part of a slot for that part of the
// time: its credit adds up how far it has been below its share, and it takes the last slot of
// its share only while that is not negative.
type reserves struct {
	reserved    bool
	shares      [Classes]float64
	credit      [Classes]float64
	accountedAt time.Duration
}

// Reserve sets each class's share of the slots, and of the list's length. It needs waiters to have flows.
func (l *List[S]) Reserve(shares [Classes]float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shares, l.reserved = shares, shares != [Classes]float64{}
}

func (l *List[S]) held() (slots float64) {
	for class := range l.roots {
		slots += float64(l.roots[class].held)
	}
	return slots
}

// owed reports whether a class should have the slot that is being handed out.
func (l *List[S]) owed(class int) bool {
	if l.shares[class] == 0 {
		return false
	}
	lack := l.shares[class]*(l.held()+1) - float64(l.roots[class].held)
	return lack >= 1 || lack > 0 && l.credit[class] >= 0
}

// account brings the credits up to date. Call it before any count changes.
func (l *List[S]) account(now time.Duration) {
	if !l.reserved {
		return
	}
	slots, elapsed := l.held(), float64(now-l.accountedAt)
	for class, share := range l.shares {
		waiting, lack := l.roots[class].waiting, share*slots-float64(l.roots[class].held)
		if waiting == 0 {
			l.credit[class] = 0 // What a class does not use is not saved up.
		} else if waiting < l.Waiting() && math.Abs(lack) < 1 {
			l.credit[class] += lack * elapsed
		}
	}
	l.accountedAt = now
}
