package queueing

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

// work draws a request's route and service time.
type work func(*rand.Rand) (string, time.Duration)

var works = map[string]work{
	"constant":    func(*rand.Rand) (string, time.Duration) { return "", 100 * ms },
	"exponential": func(r *rand.Rand) (string, time.Duration) { return "", time.Duration(r.ExpFloat64() * 1e8) },
	"lognormal": func(r *rand.Rand) (string, time.Duration) {
		return "", time.Duration(math.Exp(1.5*r.NormFloat64()-1.125) * 1e8)
	},
	"exports": func(r *rand.Rand) (string, time.Duration) {
		if r.IntN(21) == 0 {
			return "/export", 2000 * ms
		}
		return "/api", 5 * ms
	},
}

// site has servers that take requests in order of arrival. Each kind of work has a mean of 100 ms.
type site struct {
	servers, workers int
	load             float64
	work             string
	atRandom         bool
	roundTrip        time.Duration
}

// log returns a day's log, with stamps that are off by up to a millisecond, and what its requests
// would have taken without waiting.
func (s site) log(seed uint64) (log []Request, unhindered []time.Duration) {
	random, now := rand.New(rand.NewPCG(seed, 1)), time.Duration(0)
	free, held := make([][]time.Duration, s.servers), make([][]time.Duration, s.servers)
	for range 20_000 {
		now += time.Duration(random.ExpFloat64() * 1e8 / s.load / float64(s.servers*s.workers))
		order := random.Perm(s.servers)
		for i := range held {
			held[i] = slices.DeleteFunc(held[i], func(end time.Duration) bool { return end <= now })
		}
		server := slices.MinFunc(order, func(a, b int) int { return cmp.Compare(len(held[a]), len(held[b])) })
		if s.atRandom {
			server = order[0]
		}
		start := now + s.roundTrip/2
		if slices.Sort(free[server]); len(free[server]) == s.workers {
			start, free[server] = max(start, free[server][0]), free[server][1:]
		}
		route, service := works[s.work](random)
		end := start + service + s.roundTrip/2
		free[server], held[server] = append(free[server], start+service), append(held[server], end)
		log = append(log, Request{Arrival: now, Duration: (end - now).Round(ms), Server: uint64(server + 1), Route: route})
		unhindered = append(unhindered, service+s.roundTrip)
	}
	return log, unhindered
}

// errorOf returns the share by which a reading overstates the work in all, and its mean error on a request.
func errorOf(reading Reading, log []Request, want []time.Duration) (total, each float64) {
	var sum float64
	for i, r := range log {
		off := float64(reading(r) - want[i])
		total, each, sum = total+off, each+math.Abs(off), sum+float64(want[i])
	}
	return total / sum, each / sum
}

func TestNamedServersShowTheirWorkersAndEachRequestsWork(t *testing.T) {
	for name := range works {
		for seed, s := range []site{
			{servers: 8, workers: 1, load: 0.8}, {servers: 4, workers: 4, load: 0.8}, {servers: 3, workers: 2, load: 0.7, atRandom: true},
			{servers: 2, workers: 16, load: 0.9}, {servers: 2, workers: 3, load: 0.99}, {servers: 1, workers: 5, load: 0.6},
		} {
			s.work, s.roundTrip = name, ms
			log, want := s.log(uint64(seed))
			found := AtServers(log, 2*ms)
			// Where all work is the same, a worker fewer looks just like a longer round trip.
			if found == nil || found.Workers > s.workers || found.Workers < s.workers-s.workers/16 {
				t.Errorf("%+v: found %+v", s, found)
			} else if _, each := errorOf(found.Reading(), log, want); each > 0.03 {
				t.Errorf("%+v: a request's work is off by %.1f%% of the mean", s, 100*each)
			}
		}
	}
}

func TestManyWorkersAreFoundNearly(t *testing.T) {
	for name := range works {
		log, _ := site{servers: 1, workers: 64, load: 0.95, work: name, roundTrip: ms}.log(1)
		if found := AtServers(log, ms); found == nil || found.Workers < 60 || found.Workers > 68 {
			t.Errorf("%s: found %+v", name, found)
		}
	}
}

func TestALogWithoutQueuesShowsNone(t *testing.T) {
	for name := range works {
		for seed := range uint64(3) {
			log, _ := site{servers: 3, workers: 200, load: 0.03, work: name, atRandom: seed == 0, roundTrip: ms}.log(seed)
			if found := AtServers(log, ms); found != nil {
				t.Errorf("%s: found %d workers", name, found.Workers)
			}
			for _, workers := range []int{12, 18, 24} {
				if InPool(log, workers) != nil || FillsAt(log, workers) {
					t.Errorf("%s: found a queue behind %d workers", name, workers)
				}
			}
		}
	}
}

func TestTheRoundTripIsFoundWhereTheWorkIsRegular(t *testing.T) {
	for _, roundTrip := range []time.Duration{ms, 4 * ms} {
		log, _ := site{servers: 4, workers: 4, load: 0.8, work: "exports", roundTrip: roundTrip}.log(1)
		if found := AtServers(log, 2*ms); !found.RoundTripShown || (found.RoundTrip-roundTrip).Abs() > roundTripError {
			t.Errorf("a round trip of %v was found as %+v", roundTrip, found)
		}
	}
	log, _ := site{servers: 4, workers: 4, load: 0.8, work: "lognormal", roundTrip: ms}.log(1)
	if found := AtServers(log, 2*ms); found.RoundTripShown || found.RoundTrip != 2*ms {
		t.Errorf("beside such varied work, a round trip cannot show; got %+v", found)
	}
}

func TestAPoolWithoutNamesShowsItsWork(t *testing.T) {
	for name := range works {
		for _, s := range []site{{servers: 8, workers: 1}, {servers: 4, workers: 4}} {
			t.Run(fmt.Sprint(name, s.workers), func(t *testing.T) {
				s.load, s.work, s.roundTrip = 0.85, name, ms
				log, want := s.log(1)
				found := InPool(log, s.servers*s.workers)
				if found == nil || !FillsAt(log, s.servers*s.workers) {
					t.Fatalf("found %v, or not where it fills", found)
				}
				// The quiet requests are a sample, whose mean is off by some 4% with the most varied work.
				if total, _ := errorOf(found.Reading(), log, want); math.Abs(total) > 0.05 {
					t.Errorf("the work is off by %.1f%%", 100*total)
				}
				s.atRandom = true
				if log, _ = s.log(1); FillsAt(log, 3*s.servers*s.workers) {
					t.Error("requests that were sent at random seem to show three times the workers")
				}
			})
		}
	}
}
