package balancer

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
)

// answer is how a server treats one request.
type answer struct {
	after      time.Duration
	outcome    Outcome
	retryAfter time.Duration
}

// traffic is an open loop of Poisson arrivals on servers of many workers.
type traffic struct {
	requests int
	rate     float64 // a second
	site     int
	host     Host
	// serve gives the answer to the i-th request. usual is a good one, after 10 to 50 ms.
	serve func(i, server int, usual answer) answer
}

// played counts each server's requests, and all that did not succeed.
type played struct {
	byServer []int
	failed   int
}

func (p played) share(server int) float64 {
	total := 0
	for _, n := range p.byServer {
		total += n
	}
	return float64(p.byServer[server]) / float64(total)
}

func (r *rig) play(t traffic) played {
	r.t.Helper()
	type pending struct {
		lease *Lease
		at    time.Time
		answer
	}
	var open []pending
	endUntil := func(until time.Time) {
		for ; len(open) > 0 && !open[0].at.After(until); open = open[1:] {
			r.time = open[0].at
			open[0].lease.RetryAfter(open[0].retryAfter)
			open[0].lease.End(open[0].outcome)
		}
	}
	random := rand.New(rand.NewPCG(uint64(r.time.UnixNano()), 7))
	result := played{byServer: make([]int, len(r.Status().Servers))}
	for i := range t.requests {
		next := r.time.Add(time.Duration(random.ExpFloat64() / t.rate * 1e9))
		endUntil(next)
		r.time = next
		lease := r.pick(Request{Site: t.site, Host: t.host})
		server, _ := strconv.Atoi(lease.Address())
		a := answer{after: 10*time.Millisecond + time.Duration(random.Int64N(4e7))}
		if t.serve != nil {
			a = t.serve(i, server, a)
		}
		if result.byServer[server]++; a.outcome != Success {
			result.failed++
		}
		at := r.time.Add(a.after)
		place, _ := slices.BinarySearchFunc(open, at, func(p pending, at time.Time) int { return p.at.Compare(at) })
		open = slices.Insert(open, place, pending{lease, at, a})
	}
	endUntil(r.time.Add(time.Hour))
	return result
}

// atEverySize runs a test on pools of 2 to 30 with one and with two faulty servers, at 2
// to 500 requests a second, with and without latency.
func atEverySize(t *testing.T, test func(t *testing.T, r *rig, servers, faulty int, rate float64)) {
	for _, size := range [][2]int{{2, 1}, {3, 1}, {3, 2}, {8, 2}, {30, 2}} {
		for i, rate := range []float64{2, 50, 500} {
			config := Config{Latency: []Latency{LatencyOn, LatencyOn, LatencyOff}[(i+size[0]+size[1])%3]}
			t.Run(fmt.Sprintf("%d of %d at %v with latency %v", size[1], size[0], rate, config.Latency), func(t *testing.T) {
				test(t, newRig(t, config, equal(size[0])), size[0], size[1], rate)
			})
		}
	}
}

func TestAServerThatDoesWorseInAnyWayIsAvoided(t *testing.T) {
	simulation.Long(t)
	for name, fault := range map[string]answer{
		"errors":  {after: time.Millisecond, outcome: Failure},
		"404s":    {after: time.Millisecond, outcome: Declined},
		"silence": {after: 500 * time.Millisecond, outcome: Unanswered},
	} {
		t.Run(name, func(t *testing.T) {
			atEverySize(t, func(t *testing.T, r *rig, _, faulty int, rate float64) {
				got := r.play(traffic{requests: 3000, rate: rate, serve: func(_, server int, usual answer) answer {
					if server < faulty {
						return fault
					}
					return usual
				}})
				if t.Logf("%d of 3000 failed", got.failed); got.failed >= 60 {
					t.Error("want under 2%")
				}
			})
		})
	}
}

func TestAServerThatFailsATenthLosesMostOfItsShare(t *testing.T) {
	simulation.Long(t)
	atEverySize(t, func(t *testing.T, r *rig, servers, faulty int, rate float64) {
		random := rand.New(rand.NewPCG(5, 6))
		flaky := traffic{requests: 2000, rate: rate, serve: func(_, server int, usual answer) answer {
			if server < faulty && random.IntN(10) == 0 {
				return answer{after: time.Millisecond, outcome: Failure}
			}
			return usual
		}}
		r.play(flaky)
		flaky.requests = 1000
		if share := r.play(flaky).share(0); share >= 0.1 {
			t.Errorf("it has %.0f%% of the traffic: want under 10%%", 100*share)
		}
		// In a large pool that says little, so its part of an even share must fall too.
		flaky.requests = 200 * servers
		if part := r.play(flaky).share(0) * float64(servers); part > 0.65 {
			t.Errorf("it has %.2f of an even share", part)
		}
	})
}

func TestErrorsThatDependOnlyOnTheRequestCostNoServerItsShare(t *testing.T) {
	simulation.Long(t)
	for seed := range uint64(*propertySeeds) {
		random := rand.New(rand.NewPCG(seed, 99))
		servers := []int{2, 3, 5, 12, 30}[random.IntN(5)]
		rate := []float64{2, 30, 500}[random.IntN(3)]
		// Bad requests come now and then, or in bursts, which are answered at once or in the usual time.
		usualRate := []float64{0, 0.01, 0.1, 0.5, 0.95}[random.IntN(5)]
		burstRate, burstLength := []float64{0.5, 1}[random.IntN(2)], []int{0, 3, 10, 100}[random.IntN(4)]
		kinds := [][]Outcome{{Failure}, {Declined}, {Unanswered}, {Failure, Declined, Unanswered}}[random.IntN(4)]
		atOnce, burstUntil := random.IntN(2) == 0, 0
		r := newRig(t, Config{}, equal(servers))
		got := r.play(traffic{requests: 500 * (servers + 2), rate: rate, serve: func(i, _ int, a answer) answer {
			if burstLength > 0 && i >= burstUntil && random.IntN(4*burstLength) == 0 {
				burstUntil = i + burstLength
			}
			if chance := random.Float64(); chance < usualRate || i < burstUntil && chance < burstRate {
				a.outcome, a.retryAfter = kinds[random.IntN(len(kinds))], time.Minute
				if atOnce {
					a.after = time.Millisecond
				}
			}
			return a
		}})
		for server := range servers {
			if part := got.share(server) * float64(servers); part < 0.8 {
				t.Errorf("seed %d: server %d of %d has %.2f of its share, at %v a second, with %v of %v and bursts of %d at %v",
					seed, server, servers, part, rate, usualRate, kinds, burstLength, burstRate)
			}
		}
	}
}

func TestRetryAfterIsHonouredUpToACap(t *testing.T) {
	for asked, honoured := range map[time.Duration]time.Duration{time.Minute: time.Minute, math.MaxInt64: 5 * time.Minute} {
		r := newRig(t, Config{}, equal(3))
		var lastAt time.Time
		limited := traffic{requests: 300, rate: 10, serve: func(_, server int, usual answer) answer {
			if server != 0 {
				return usual
			}
			lastAt = r.time
			return answer{outcome: Failure, retryAfter: asked}
		}}
		r.play(limited)
		judgedAt := lastAt
		for limited.requests = 5; lastAt.Equal(judgedAt) && r.time.Sub(judgedAt) < time.Hour; {
			r.play(limited)
		}
		if pause := lastAt.Sub(judgedAt); pause < honoured || pause > honoured+5*time.Second {
			t.Errorf("asked for %v, it was left alone for %v", asked, pause)
		}
	}
}

func TestRequestsThatWereNotPlacedAreNoEvidence(t *testing.T) {
	r := newRig(t, Config{}, equal(4))
	got := r.play(traffic{requests: 2000, rate: 10, serve: func(_, _ int, usual answer) answer {
		r.assign("0", Request{}).End(Failure)
		return usual
	}})
	r.within("its share", got.byServer[0], 440, 560)
	r.within("its failures", int(r.Status().Servers[0].Failures), 2000, 2000)
}

func TestBadRequestsDoNotMakeOthersWaitBesideAnIdleServer(t *testing.T) {
	r := newRig(t, Config{MaxInFlight: 1}, equal(2))
	r.inTurn(50, time.Millisecond, Request{}, nil)
	r.pick(Request{})
	for i := range 50 {
		start := r.time
		lease, err := r.Pick(Request{})
		for ; errors.Is(err, ErrBusy); lease, err = r.Pick(Request{}) {
			if r.pass(10 * time.Millisecond); r.time.Sub(start) > 250*time.Millisecond {
				t.Fatalf("after %d bad requests, the next waits on", i)
			}
		}
		r.must(err)
		lease.End(Failure)
	}
}

func TestOnlyALongWaitIsTheServersFailure(t *testing.T) {
	r := newRig(t, Config{}, equal(1))
	r.play(traffic{requests: 50, rate: 10})
	for _, wait := range []time.Duration{time.Millisecond, 60 * time.Millisecond, time.Second} {
		r.inTurn(1, wait, Request{}, func(*Lease) Outcome { return Unanswered })
	}
	r.within("failures", int(r.Status().Servers[0].Failures), 1, 1)
}

func TestSitesShareLoadButNotFaults(t *testing.T) {
	for _, fault := range []answer{{outcome: Failure}, {after: time.Second, outcome: Unanswered}} {
		r := newRig(t, Config{}, equal(3))
		var failed, others int
		for range 20 {
			failed += r.play(traffic{requests: 50, rate: 20, site: 7, serve: func(_, server int, usual answer) answer {
				if server == 0 {
					return fault
				}
				return usual
			}}).failed
			others += r.play(traffic{requests: 50, rate: 20}).byServer[0]
		}
		r.within("failures of 1,000 at the site that is broken there", failed, 1, 30)
		r.within("the other site's requests there", others, 280, 390)
	}
	r := newRig(t, Config{}, equal(2))
	busy := r.pick(Request{Site: 1}).Address()
	r.within("requests where another site has one", r.inTurn(50, 0, Request{Site: 2}, nil)[busy], 0, 0)
}

func TestManyDeclinedRequestsDoNotHideAServersFailures(t *testing.T) {
	r, random := newRig(t, Config{}, equal(4)), rand.New(rand.NewPCG(3, 4))
	failed := 0
	r.play(traffic{requests: 4000, rate: 200, serve: func(_, server int, a answer) answer {
		if server == 0 {
			a.outcome = Failure
			failed++
		} else if random.IntN(5) > 0 {
			a.outcome = Declined
		}
		return a
	}})
	r.within("failures of 4,000", failed, 1, 40)
}

func TestClientsThatLeaveAtOnceAreNoEvidence(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	r.play(traffic{requests: 300, rate: 50})
	got := r.play(traffic{requests: 900, rate: 5, serve: func(_, server int, usual answer) answer {
		if server == 0 {
			return answer{after: time.Millisecond, outcome: Unanswered}
		}
		return usual
	}})
	r.within("a share of 300", got.byServer[0], 250, 350)
}

func TestAServerThatSeldomFailsKeepsItsShare(t *testing.T) {
	r, random := newRig(t, Config{}, equal(24)), rand.New(rand.NewPCG(7, 8))
	got := r.play(traffic{requests: 24 * 10_000, rate: 100, serve: func(_, server int, a answer) answer {
		if server == 0 && random.IntN(200) == 0 {
			a.outcome = Failure
		}
		return a
	}})
	r.within("a share of 10,000", got.byServer[0], 9000, 11_000)
}
