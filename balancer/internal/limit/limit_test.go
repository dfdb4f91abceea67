package limit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/simulation"
)

// server shares a processor, has exponential service, and is offered a load that may exceed its capacity.
type server struct {
	*Finder
	random       *rand.Rand
	now, service time.Duration
	workers      int
	rate         float64 // of arrivals, each second
	held         []request
	waiting      int
}

type request struct {
	sent  time.Duration
	depth Depth
}

func newServer(seed uint64, workers int, load float64) *server {
	const service = 20 * time.Millisecond
	return &server{
		Finder: New(new(Pool)), random: rand.New(rand.NewPCG(seed, 7)),
		service: service, workers: workers, rate: load * float64(workers) / service.Seconds(),
	}
}

func (s *server) most() int {
	limit, _ := s.Limit()
	return limit
}

// run goes on for so many service times, and returns the mean depth and the share of workers in use.
func (s *server) run(services int) (depth, busy float64) {
	length := time.Duration(services) * s.service
	for end := s.now + length; s.now < end; {
		working := float64(min(len(s.held), s.workers))
		total := s.rate + working/s.service.Seconds()
		gap := s.random.ExpFloat64() / total
		s.now += time.Duration(gap * 1e9)
		depth, busy = depth+gap*float64(len(s.held)), busy+gap*working
		if s.random.Float64()*total < s.rate {
			s.waiting = min(s.waiting+1, 1024)
		} else {
			i := s.random.IntN(len(s.held))
			done := s.held[i]
			s.pool.Ended(done.sent, s.now-done.sent, false)
			s.Learn(&Sample{LogTook: math.Log(float64(s.now - done.sent + 1)), Sent: done.depth, Ended: Depth{All: len(s.held)}, Servers: 1})
			s.held = slices.Delete(s.held, i, i+1)
		}
		for ; s.waiting > 0 && (s.most() == 0 || len(s.held) < s.most()); s.waiting-- {
			s.held = append(s.held, request{s.now, Depth{All: len(s.held) + 1}})
			s.pool.Sent(s.now, func() Held { return Held{float64(len(s.held)), float64(len(s.held))} })
		}
	}
	return depth / length.Seconds(), busy / length.Seconds() / float64(s.workers)
}

func (s *server) expectSnug(t *testing.T, when string, services int, most float64) {
	t.Helper()
	if depth, busy := s.run(services); busy < 0.9 || depth > most*float64(max(s.workers, 4)) {
		t.Errorf("%s: %d workers hold %.1f requests and are %.0f%% busy", when, s.workers, depth, 100*busy)
	}
}

func TestTheLimitFollowsCapacityButNotCost(t *testing.T) {
	simulation.Long(t)
	for name, change := range map[string]func(*server){
		"nothing changes":  func(*server) {},
		"workers halve":    func(s *server) { s.workers /= 2 },
		"workers double":   func(s *server) { s.workers *= 2 },
		"requests cost 3×": func(s *server) { s.service *= 3 },
		"requests cost ½":  func(s *server) { s.service /= 2 },
	} {
		for _, workers := range []int{2, 8, 64} {
			t.Run(fmt.Sprint(name, workers), func(t *testing.T) {
				s := newServer(uint64(workers), workers, 0.7)
				s.run(200)
				s.rate *= 4
				s.run(300)
				s.expectSnug(t, "before", 100, 2)
				change(s)
				s.run(200)
				if _, busy := s.run(800); busy < 0.9 {
					t.Errorf("after the change, the workers are %.0f%% busy", 100*busy)
				}
				// The search starts upwards, and a lone small server may take the change for a higher knee.
				s.expectSnug(t, "after", 300, 3)
			})
		}
	}
}

func TestTheLimitDoesNotDriftInLongOverload(t *testing.T) {
	simulation.Long(t)
	s := newServer(1, 8, 1.5)
	s.run(300)
	for i := range 10 {
		s.expectSnug(t, fmt.Sprint("stretch ", i), 2000, 2)
	}
}

func TestAnOverloadThatCreepsInIsFoundToo(t *testing.T) {
	simulation.Long(t)
	s := newServer(5, 200, 0.9)
	for range 30 {
		s.run(20)
		s.rate *= 1.005
	}
	s.run(400)
	s.expectSnug(t, "at load 1.05", 100, 3)
}

func TestCostlierRequestsDoNotThrottleAServerThatHasRoom(t *testing.T) {
	simulation.Long(t)
	for seed := range uint64(10) {
		s := newServer(seed, 64, 0.14)
		s.run(500)
		s.service *= 5
		for range 40 {
			if s.run(1); s.waiting > 0 {
				t.Fatalf("seed %d: %d wait behind a limit of %d", seed, s.waiting, s.most())
			}
		}
	}
}

func TestALimitWithoutEvidenceLapses(t *testing.T) {
	for name, impose := range map[string]func(*Finder){"a silence": (*Finder).Silence, "a former leader": func(f *Finder) { f.Follow(4) }} {
		s := newServer(3, 64, 0.3)
		s.run(100)
		if impose(s.Finder); s.most() < 1 || s.most() > 4 {
			t.Errorf("after %s the limit is %d", name, s.most())
		}
		if s.run(80); s.most() != 0 || s.waiting > 0 {
			t.Errorf("long after %s the limit is %d, and %d wait", name, s.most(), s.waiting)
		}
	}
}

func TestAFitFindsAnExactKneeAndWhetherStreamsCount(t *testing.T) {
	simulation.Long(t)
	for _, knee := range []float64{1, 2.5, 8, 100, math.Inf(1)} {
		for _, truth := range []view{besideStreams, withStreams} {
			var c curve
			random := rand.New(rand.NewPCG(1, 2))
			for range 20_000 {
				depth := Depth{All: int(math.Pow(400, random.Float64()))}
				depth.Streams = random.IntN(depth.All)
				c.add(math.Log(max(1, float64(depth.in(truth))/knee)), depth, depth, 1)
			}
			if f := c.fit; f.bends() == math.IsInf(knee, 1) || f.bends() && (f.view != truth || math.Abs(depthAt(f.best)/knee-1) > 0.1) {
				t.Errorf("for a knee at %v in view %d: found %.1f in view %d, with evidence %.1f", knee, truth, depthAt(f.best), f.view, f.top)
			}
		}
	}
}
