package promises

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/balancer/internal/choose"
)

const explanationsAreTrue = "The server that an explanation ranks first is the one that a pick of all servers takes, for the same reason."

// ask explains a request that is about to be picked for, in the worlds that do. It returns a check of that pick.
func (p *proxy) ask(r *request) (check func(*balancer.Lease, error)) {
	check = func(*balancer.Lease, error) {}
	if p.variant != withQuestions && p.variant != withExplainedPicks {
		return check
	}
	unknown, _ := p.pool.KnownFlow("nobody")
	p.pool.Explain(balancer.Request{Key: 7, Class: 1, Site: 2, Flow: unknown})
	e := p.pool.Explain(r.Request)
	if p.variant == withQuestions {
		return check
	}
	p.readStatus()
	p.dice.next = new(choose.DrawAt(p.elapsed + 1))
	serving := slices.DeleteFunc(slices.Clone(p.servers), func(s *server) bool { return !s.takesRequests() })
	// A pick lets waiters go first, which an explanation must not do.
	alike := p.status.Classes[r.queueClass].Choices >= len(serving) && len(p.waiting) == 0 && !p.peersWait()
	return func(lease *balancer.Lease, err error) {
		wrong := p.checkCosts(r, &e)
		busy := map[bool]string{false: "queued", true: "queue_full"}[p.options.QueueLength == balancer.NoQueue]
		if reason := cmp.Or(lease.Reason(), balancer.ReasonOf(err), busy); wrong == nil && alike {
			if p.explained++; e.Chosen != lease.Address() || e.Reason != reason || err == nil && e.Servers[0].Address != e.Chosen {
				wrong = fmt.Errorf("the pick got %q as %s", lease.Address(), reason)
			}
		}
		if wrong != nil {
			panic(&breach{explanationsAreTrue, fmt.Sprintf("%v: %v, after %+v", r, wrong, e)})
		}
	}
}

// checkCosts holds an explanation to its own arithmetic.
func (p *proxy) checkCosts(r *request, e *balancer.Explanation) error {
	if len(e.Servers) != len(p.servers) {
		return errors.New("some server is missing")
	}
	for _, c := range e.Servers {
		sum := (float64(c.InFlight+c.Peers+c.Waiters)*c.Scale+c.Others+c.Surcharge)*c.Factor + c.Handicap
		first := e.Servers[0]
		switch {
		case c.Obstacle != "" && c.Address == e.Chosen:
			return errors.New("the chosen server has an obstacle")
		case c.Obstacle != "":
		case p.options.Classes <= 1 && math.Abs(sum-c.Cost) > 1e-9*(1+sum):
			return fmt.Errorf("the parts of %s add up to %v", c.Address, sum)
		case e.Chosen != "" && r.Key == 0 && p.options.Zone == "" && p.options.Fuzz == 0 && c.Cost < first.Cost:
			return fmt.Errorf("%s costs less than the first", c.Address)
		}
	}
	return nil
}

func TestExplanationsAreTrue(t *testing.T) {
	compared := 0
	for seed := range cmp.Or(*seeds, shortSeeds) {
		w := &world{script: writeScript(*firstSeed + seed), variant: withExplainedPicks}
		func() {
			defer func() {
				if cause := recover(); cause != nil {
					t.Fatalf("seed %d: %+v", w.script.seed, cause)
				}
			}()
			w.play()
		}()
		compared += w.explained
	}
	if t.Logf("%d picks were compared with their explanations", compared); compared == 0 && *seeds == 0 {
		t.Error("that is none")
	}
}
