package balancer

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
)

// exponential returns servers whose times have the given mean, times a factor of their own.
func exponential(mean time.Duration, factor func(server int) float64) func(_, _ int, _ answer) answer {
	random := rand.New(rand.NewPCG(11, 12))
	return func(_, server int, _ answer) answer {
		return answer{after: time.Duration(random.ExpFloat64() * float64(mean) * factor(server))}
	}
}

func firstTakes(factor float64) func(int) float64 {
	return func(server int) float64 {
		if server == 0 {
			return factor
		}
		return 1
	}
}

func TestASlowServerIsAvoidedAtEveryTimeScale(t *testing.T) {
	for _, mean := range []time.Duration{time.Millisecond, 40 * time.Millisecond, 30 * time.Second} {
		r := newRig(t, Config{}, equal(4))
		load := traffic{requests: 2000, rate: 3 / mean.Seconds(), serve: exponential(mean, firstTakes(10))}
		r.play(load)
		r.within(fmt.Sprint("requests of 2,000 to the slow server at ", mean), r.play(load).byServer[0], 0, 50) // a tenth of its share
		slow, usual := r.Status().Servers[0], r.Status().Servers[1]
		if slow.Latency < 3*mean || usual.Latency < mean/2 || usual.Latency > 2*mean || usual.Slowness != 1 {
			t.Errorf("at %v, the slow server is shown as %+v, and a usual one as %+v", mean, slow, usual)
		}
	}
}

func TestLatencyIsOffWithFewChoicesOrWhenToldSo(t *testing.T) {
	for _, c := range []struct {
		config Config
		learns bool
	}{
		{Config{Latency: LatencyOff}, false}, {Config{Choices: []int{2}}, false},
		{Config{Choices: []int{3}}, true}, {Config{Choices: []int{2}, Latency: LatencyOn}, true},
	} {
		r := newRig(t, c.config, equal(4))
		share := r.play(traffic{requests: 2000, rate: 2, serve: exponential(service, firstTakes(10))}).share(0)
		if learned := share < 0.1; learned != c.learns || learned != (r.Status().Servers[1].Latency > 0) {
			t.Errorf("%+v: the slow server has %.2f of the requests", c.config, share)
		}
	}
}

func TestAServerThatHasHealedOrIsNewSoonHasItsShare(t *testing.T) {
	simulation.Long(t)
	steady := func(factor float64) func(_, _ int, _ answer) answer {
		return func(_, server int, _ answer) answer {
			return answer{after: time.Duration(float64(service) * firstTakes(factor)(server))}
		}
	}
	for _, servers := range []int{2, 4, 24} {
		for _, mean := range []time.Duration{0, service, 10 * service} {
			for _, factor := range []float64{3, 10, 100} {
				slow, healed := steady(factor), steady(1)
				if mean > 0 {
					slow, healed = exponential(mean, firstTakes(factor)), exponential(mean, firstTakes(1))
				}
				r := newRig(t, Config{}, equal(servers))
				r.play(traffic{requests: 3000, rate: 50, serve: slow})
				r.must(r.SetServers(equal(servers + 1)))
				r.play(traffic{requests: 30 * 50, rate: 50, serve: healed})
				got := r.play(traffic{requests: 100 * (servers + 1), rate: 50, serve: healed})
				if healed, joined := got.byServer[0], got.byServer[servers]; healed < 60 || joined < 60 {
					t.Errorf("%d servers of %v, one %v times as slow: of a share of 100, it has %d and the new one %d", servers, mean, factor, healed, joined)
				}
			}
		}
	}
}

func TestOneLongPauseCondemnsNoServer(t *testing.T) {
	for _, rate := range []float64{20, 500} {
		r := newRig(t, Config{}, equal(4))
		r.play(traffic{requests: 1000, rate: rate})
		resumes := r.time.Add(2 * time.Second)
		paused := r.play(traffic{requests: int(2 * rate), rate: rate, serve: func(_, server int, a answer) answer {
			if server == 0 {
				a.after += max(resumes.Sub(r.time), 0)
			}
			return a
		}})
		r.within("requests that met the pause", paused.byServer[0], 1, 8)
		r.within("its share of the next 400", r.play(traffic{requests: 400, rate: rate}).byServer[0], 75, 125)
	}
}

func TestARequestThatIsStillUnansweredIsEvidence(t *testing.T) {
	r := newRig(t, Config{}, equal(2))
	r.play(traffic{requests: 100, rate: 10})
	silent := r.pick(Request{Host: conditions{"1": Excluded}})
	for range 3 {
		r.pick(Request{Host: conditions{"0": Excluded}}).Answered() // a stream
	}
	r.pass(2 * time.Second)
	if lease := r.pick(Request{}); lease.Address() != "1" || r.Status().Servers[0].Slowness <= 1 {
		t.Errorf("got %s, with the silent server as %+v", lease.Address(), r.Status().Servers[0])
	}
	silent.Answered()
	r.within("requests to it once it has answered", r.hold(1)["0"], 1, 1)
}

func TestOnlyTheWaitForTheAnswerIsTimed(t *testing.T) {
	r := newRig(t, Config{}, equal(1))
	for _, outcome := range []Outcome{Success, Abandoned, Failure, Declined} {
		lease := r.pick(Request{})
		lease.Uploading()
		r.pass(time.Minute)
		lease.Uploaded()
		if outcome == Success || outcome == Abandoned {
			r.pass(service)
		}
		lease.Answered()
		r.pass(time.Hour)
		lease.End(outcome)
		if got := r.Status().Servers[0].Latency; got != service {
			t.Errorf("after outcome %d its latency is %v, want %v", outcome, got, service)
		}
	}
}

func TestWhatWasLearnedSurvivesAChangeOfOptions(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	load := traffic{requests: 1000, rate: 50, serve: exponential(service, firstTakes(20))}
	r.play(load)
	before := r.Status().Servers[0].Latency
	r.must(r.Configure(Config{Classes: 3, MaxInFlight: 50, SlowStart: time.Second}, equal(3)))
	if after := r.Status().Servers[0].Latency; after != before {
		t.Errorf("its latency was %v, and is %v", before, after)
	}
	r.within("requests to the slow server", r.play(load).byServer[0], 0, 20)
}

func TestAWeightIsNotCountedTwice(t *testing.T) {
	r := newRig(t, Config{}, weighted(1, 3))
	got := r.play(traffic{requests: 4000, rate: 2, serve: exponential(service, firstTakes(3))})
	r.within("requests to the server of weight 1 in 4, which is 3 times as slow", got.byServer[0], 850, 1100)
}

func TestACanaryKeepsToItsWeight(t *testing.T) {
	simulation.Long(t)
	for _, weights := range [][]int{{5, 95}, {1, 999}, {5, 30, 30, 35}} {
		total := 0
		for _, weight := range weights {
			total += weight
		}
		for _, inFlight := range []float64{0.1, 1, 2, 5, 10, 20, 50} {
			for _, config := range []Config{{}, {Choices: []int{2}}} {
				r := newRig(t, config, weighted(weights...))
				got := r.play(traffic{requests: 40 * total / weights[0], rate: inFlight / 0.03})
				if got.byServer[0] < 20 || got.byServer[0] > 80 {
					t.Errorf("weights %v, %v in flight, choices %v: it got %d for a share of 40", weights, inFlight, config.Choices, got.byServer[0])
				}
			}
		}
	}
}

const service = 20 * time.Millisecond

func TestRequestsThatHangAnywhereLeaveTheSpreadEven(t *testing.T) {
	r := newRig(t, Config{}, equal(10))
	random := rand.New(rand.NewPCG(1, 2))
	got := r.play(traffic{requests: 10_000, rate: 500, serve: func(_, _ int, _ answer) answer {
		if random.IntN(5) == 0 {
			return answer{after: 500 * time.Millisecond, outcome: Unanswered}
		}
		return answer{after: 30 * time.Millisecond}
	}})
	for _, requests := range got.byServer {
		r.within("a share of 1,000", requests, 800, 1200)
	}
}

func TestHiccupsOfTheMachineStarveNoQuickServer(t *testing.T) {
	for seed := range uint64(200) {
		r, random, stalled := newRig(t, Config{}, equal(3)), rand.New(rand.NewPCG(seed, 1)), 0
		counts := r.inTurn(90, 300*time.Microsecond, Request{}, func(*Lease) Outcome {
			if stalled == 0 && random.IntN(15) == 0 {
				stalled = 1 + random.IntN(4)
			}
			if stalled > 0 {
				stalled--
				r.pass(time.Duration(random.ExpFloat64() * float64(5*time.Millisecond)))
			}
			return Success
		})
		for _, server := range equal(3) {
			r.within(fmt.Sprint("seed ", seed, ": a share of 30"), counts[server.Address], 15, 50)
		}
	}
}

func TestARequestThatIsMeantToWaitDoesNotStarveItsServer(t *testing.T) {
	r := newRig(t, Config{}, equal(3))
	r.play(traffic{requests: 300, rate: 10})
	r.pick(Request{Host: conditions{"1": Excluded, "2": Excluded}}) // a long poll
	r.pass(time.Hour)
	r.within("requests to it, of 8 that would even out the pool", r.hold(8)["0"], 2, 2)
}

func TestLongBodiesDoNotMakeAFindingOfSlownessLastLonger(t *testing.T) {
	r, random := newRig(t, Config{}, equal(4)), rand.New(rand.NewPCG(1, 2))
	r.play(traffic{requests: 2000, rate: 200, serve: exponential(service, firstTakes(20))})
	if slowness := r.Status().Servers[0].Slowness; slowness <= 1 {
		t.Fatalf("its slowness is %v", slowness)
	}
	// For 15 s the others answer at once, and their bodies end in any order.
	var streams []*Lease
	for range 1500 {
		lease := r.pick(Request{Host: conditions{"0": Excluded}})
		r.pass(10 * time.Millisecond)
		lease.Answered()
		if streams = append(streams, lease); len(streams) > 200 {
			i := random.IntN(len(streams))
			streams[i].End(Success)
			streams = slices.Delete(streams, i, i+1)
		}
	}
	if slowness := r.Status().Servers[0].Slowness; slowness != 1 {
		t.Errorf("its slowness is still %v", slowness)
	}
}
