package waitlist

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
)

// pool has servers numbered from 1. A waiter takes a slot at its home, or anywhere if it has none.
type pool struct {
	List[int]
	free     map[int]int
	claims   int
	admitted []*Waiter[int]
}

func (p *pool) join(class uint8, home int) *Waiter[int] {
	w := &Waiter[int]{Class: class, Home: home}
	w.Claim = func() bool {
		p.claims++
		for server, free := range p.free {
			if free > 0 && (home == 0 || home == server) {
				p.free[server]--
				return true
			}
		}
		return false
	}
	w.Done = func(error) { p.admitted = append(p.admitted, w) }
	p.Join(w, 1<<30, func() bool { return true })
	return w
}

func (p *pool) release(server int) {
	p.free = map[int]int{server: 1}
	p.Offer(server, func() bool { return p.free[server] > 0 })
}

func TestASlotGoesToTheFirstWaiterThatMayUseIt(t *testing.T) {
	for seed := range uint64(200) {
		random, p := rand.New(rand.NewPCG(seed, 1)), new(pool)
		var waiting []*Waiter[int]
		for range 200 {
			switch p.free, p.admitted = nil, nil; random.IntN(5) {
			case 0:
				if len(waiting) > 0 {
					i := random.IntN(len(waiting))
					if !p.Leave(waiting[i]) || p.Leave(waiting[i]) {
						t.Fatalf("seed %d: a waiter did not leave exactly once", seed)
					}
					waiting = slices.Delete(waiting, i, i+1)
				}
			case 1, 2:
				waiting = append(waiting, p.join(uint8(random.IntN(3)), random.IntN(6)))
				slices.SortStableFunc(waiting, func(a, b *Waiter[int]) int { return cmp.Compare(a.Class, b.Class) })
			default:
				server := 1 + random.IntN(5)
				var want []*Waiter[int]
				if i := slices.IndexFunc(waiting, func(w *Waiter[int]) bool { return w.Home == 0 || w.Home == server }); i >= 0 {
					want = append(want, waiting[i])
					waiting = slices.Delete(waiting, i, i+1)
				}
				if p.release(server); !slices.Equal(p.admitted, want) {
					t.Fatalf("seed %d: server %d's slot went to %v, want %v", seed, server, p.admitted, want)
				}
			}
			if p.Waiting() != len(waiting) || len(waiting) == 0 && len(p.lines) > 0 {
				t.Fatalf("seed %d: %d wait for %d servers, want %d", seed, p.Waiting(), len(p.lines), len(waiting))
			}
		}
	}
}

func TestFewAreAskedHoweverManyWait(t *testing.T) {
	p := new(pool)
	for i := range 10_000 {
		p.join(0, 1+i%500)
	}
	p.claims = 0
	if p.release(250); len(p.admitted) != 1 || p.claims > 3 {
		t.Errorf("%d were asked, and %d admitted", p.claims, len(p.admitted))
	}
}

func TestAllWhoAreTooLateLeaveThoughNoSlotIsFree(t *testing.T) {
	p, late := new(pool), false
	for i := range 100 {
		p.join(uint8(i%2), i%7).Refuse = func(last bool) error {
			if late && !last {
				return errors.New("too late")
			}
			return nil
		}
	}
	late = true
	if p.OfferAll(func() bool { return false }, func(int) bool { return false }); p.Waiting() != 2 {
		t.Errorf("%d still wait, want the last of each class", p.Waiting())
	}
}
