package whatif

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

const (
	// leastServers is the smallest pool that is chosen for a trace: enough for policies to differ.
	leastServers = 10
	// longestReplay keeps a slowed-down trace within a Duration.
	longestReplay = 40 * 365 * 24 * time.Hour
)

// namedServers returns the number of servers that a log names, or 0 if it does not say
// which server took most of its requests.
func namedServers(summary trace.Summary) int {
	var named int64
	for _, upstream := range summary.Upstreams {
		named += upstream.Requests
	}
	if summary.OtherUpstreams > 0 || 2*named < summary.Replayed.Requests {
		return 0
	}
	return len(summary.Upstreams)
}

// fit settles the pool and the speed. Unless the user gave the number of servers, it is
// the number that the log names, or else as many as the trace needs.
func (s *Scenario) fit(p *profile, named int) error {
	if p.span == 0 || p.work == 0 {
		if s.Load > 0 {
			return errors.New("the trace's requests all arrive at one instant, or take no time, so it has no load to scale; leave out --load")
		}
		s.Servers, s.Speed = cmp.Or(s.Servers, named, leastServers), cmp.Or(s.Speed, 1)
		return nil
	}
	chosen := s.Servers == 0
	if chosen {
		if err := s.choosePool(p, named); err != nil {
			return err
		}
	}
	switch {
	case s.Load > 0:
		s.Speed = s.Load * s.capacity() / p.demand()
	case chosen && named == 0 && s.Speed == 0 && s.Servers == leastServers:
		s.Speed = DefaultLoad * s.capacity() / p.peakDemand()
	default:
		s.Speed = cmp.Or(s.Speed, 1)
	}
	if chosen && (named == 0 || !s.day.showsWorkers()) {
		pool := s.poolInWords()
		if named > 0 {
			pool = fmt.Sprintf("the %s that the log names, with %s each", Count(named, "server"), Count(max(s.Pool.Workers, 1), "worker"))
		}
		s.warnf("With no --servers, the pool is %s, and the trace's busiest stretch runs at load %.2g. Give --servers and --workers to model yours.",
			pool, p.peakDemand()*s.Speed/s.capacity())
	}
	if s.Speed != 1 {
		s.notef("Requests arrive at %.4g times their logged rate; service times stay as they are.", s.Speed)
	}
	if float64(p.span)/s.Speed > float64(longestReplay) {
		return errors.New("at that speed the trace would last over 40 years; raise --load or --speed")
	}
	return nil
}

// choosePool gives the pool the capacity that the trace needs. Where a log names the servers,
// and their workers are still unknown, that is the number to choose.
func (s *Scenario) choosePool(p *profile, named int) error {
	needed := p.peakDemand() * cmp.Or(s.Speed, 1) / DefaultLoad
	if s.Load > 0 {
		needed = p.demand() / s.Load
	}
	if named > 0 {
		if s.Servers = named; s.Pool.Workers == 0 {
			s.Pool.Workers = int(min(math.Ceil(needed/s.capacity()), replay.MaxWorkers))
		}
		return nil
	}
	round := max(len(s.Pool.Speeds), 1)
	servers := math.Ceil(needed / replay.Capacity(s.Pool.Of(round)) * float64(round))
	if servers > replay.MaxServers {
		return fmt.Errorf("the trace needs %.0f servers, and the most is %d; give --workers, or --servers and --load", servers, replay.MaxServers)
	}
	s.Servers = max(int(servers), leastServers, round, len(s.Pool.Weights))
	return nil
}
