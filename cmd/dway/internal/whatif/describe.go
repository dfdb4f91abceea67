package whatif

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/dwaylb/dway/replay"
)

// Headline says in one sentence what is replayed, and on what.
func (s *Scenario) Headline() string {
	traffic := fmt.Sprintf("%s of the trace (%s)", Count(s.Requests, "request"), s.Source)
	if s.Source == Synthetic {
		traffic = fmt.Sprintf("%s (service %s)", Count(s.Requests, "Poisson arrival"), s.ServiceModel())
	}
	reports := "no reports"
	if s.Reports.Poll > 0 {
		reports = fmt.Sprint("depths polled every ", s.Reports.Poll)
		if s.Reports.Cache > 0 {
			reports += fmt.Sprint(" and cached for ", s.Reports.Cache)
		}
	} else if s.Reports.OnResponses {
		reports = "depths reported on responses"
	}
	return fmt.Sprintf("%s over %v, at load %.3g on %s, through %s with %s.", traffic, Round(s.Span), s.Load,
		s.poolInWords(), Count(max(s.Balancers, 1), "balancer"), reports)
}

// poolInWords gives the numbers of servers and workers.
func (s *Scenario) poolInWords() string {
	return Count(s.Servers, "server") + " of " + Count(max(s.Pool.Workers, 1), "worker")
}

// describePool notes what the headline leaves out.
func (s *Scenario) describePool() {
	if len(s.Pool.Speeds) > 0 {
		s.notef("The servers' speeds are %v, in turn.", s.Pool.Speeds)
	}
	if len(s.Pool.Weights) > 0 {
		s.notef("The servers' weights are %v, in turn. Only dway heeds them.", s.Pool.Weights)
	}
	if s.Pool.ByClass {
		s.notef("Servers admit the most urgent request first.")
	}
	if s.Pool.Sharing {
		s.notef("A server starts every request at once, and shares its workers among them.")
	}
	if s.Pool.Contention > 0 {
		s.notef("With twice as many requests as workers, a server loses %.3g%% of its throughput, and more beyond that.", 100*s.Pool.Contention/(1+s.Pool.Contention))
	}
	if s.Pool.Silent > 0 {
		s.notef("No reports come from %s.", Count(s.Pool.Silent, "server"))
	}
	for _, fault := range s.Faults {
		s.notef("There is a fault: %s.", FormatFault(fault))
	}
	if s.Timeout > 0 {
		s.notef("A balancer gives up on a server's answer after %v.", s.Timeout)
	}
	if s.Retries > 0 {
		s.notef("A request that fails or times out at a server is tried again, up to %s.", Count(s.Retries, "time"))
	}
	if s.Clients.Patience > 0 {
		s.notef("A client gives up after %v, and servers finish the work all the same. Latency covers only the clients who were answered.", s.Clients.Patience)
	}
	if s.Clients.TellDeadline {
		s.notef("Clients tell dway their deadline.")
	}
	if s.Network.RoundTrip > 0 {
		s.notef("The round trip between a proxy and a server takes %v (--round-trip).", s.Network.RoundTrip)
	}
	if s.Network.HandOver > 0 {
		s.notef("A proxy takes %v to send a queued request once it has a slot (--hand-over).", s.Network.HandOver)
	}
}

// FormatFault writes what [ParseFault] reads.
func FormatFault(f replay.Fault) string {
	text := string(f.Kind)
	switch {
	case f.Kind == replay.Resize:
		text += fmt.Sprint("=", f.Workers)
	case f.Share != 0:
		text += fmt.Sprint("=", f.Share)
	case f.Factor != 0 || f.Kind == replay.Slow:
		text += fmt.Sprint("=", f.Factor)
	}
	if n := len(f.Servers); n == 1 {
		text += fmt.Sprint(":", f.Servers[0]+1)
	} else if n > 1 {
		text += fmt.Sprintf(":%d-%d", f.Servers[0]+1, f.Servers[n-1]+1)
	}
	if text += fmt.Sprint("@", f.At); f.Until != 0 {
		text += fmt.Sprint("+", f.Until-f.At)
	}
	return text
}

// Count writes a number with its noun.
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

// Round keeps about three digits of a duration.
func Round(d time.Duration) time.Duration {
	if d >= time.Minute {
		return d.Round(time.Second)
	}
	return d.Round(time.Duration(math.Pow10(len(strconv.FormatInt(int64(d), 10)) - 3)))
}

// FormatService writes what [ParseService] reads.
func FormatService(d replay.Distribution) string {
	if d.Shape != 0 {
		return fmt.Sprintf("%s:%v:%v", d.Family, d.Mean, d.Shape)
	}
	return fmt.Sprintf("%s:%v", d.Family, d.Mean)
}

// FormatReports writes what [ParseReports] reads.
func FormatReports(r replay.Reports) string {
	switch {
	case r.Poll > 0 && r.Cache > 0:
		return fmt.Sprintf("poll:%v:%v", r.Poll, r.Cache)
	case r.Poll > 0:
		return fmt.Sprint("poll:", r.Poll)
	case r.OnResponses:
		return "response"
	}
	return "none"
}
