package whatif

import (
	"context"
	"fmt"
	"math"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/replay"
)

// Tolerance is the share by which replay's mean may differ from that of a log which it reproduces.
const Tolerance = 0.15

// Reproduction is a log beside a replay of it, at its own rate and on the scenario's pool.
type Reproduction struct {
	// Policy names the policy that was replayed. A log does not say which one its proxy had.
	Policy string
	// Logged is the log's own result. Replayed has one for each seed.
	Logged   replay.Result
	Replayed []replay.Result
	// Agrees says that the means are within [Tolerance], or that the log's lies among those of the
	// seeds, and that the routes' means come as near on some seed. Queueing that was taken for
	// work would agree too, so the log must have none left.
	Agrees bool
	// Unexplained says that the durations still have queueing in them.
	Unexplained bool
	// Remedy says what to correct if they do not agree.
	Remedy string
}

// loggedPolicy is a policy that may have written a log.
type loggedPolicy struct {
	name    string
	policy  replay.Policy
	options balancer.Config
	// fits says that the workers may be fitted under it. Under too many policies, some would fit any number.
	fits bool
}

// policies returns those that are worth trying, the likeliest first.
func (d *day) policies(s *Scenario) []loggedPolicy {
	var policies []loggedPolicy
	if d.queuedAtProxy() {
		limited := EndlessQueue()
		limited.MaxInFlight, _ = s.Limits()
		fair, name := limited, fmt.Sprint("a queue with max_in_flight ", limited.MaxInFlight)
		fair.Fair = balancer.Fairness{balancer.ByRoute}
		policies = append(policies, loggedPolicy{name, replay.Dway, limited, true}, loggedPolicy{name + " and fair", replay.Dway, fair, true})
	}
	policies = append(policies, loggedPolicy{name: "least_conn", policy: replay.LeastConn, fits: true}, loggedPolicy{name: "dway", policy: replay.Dway})
	if d.named > 0 { // Otherwise their queueing cannot be found, and one of them could agree only by chance.
		policies = append(policies, loggedPolicy{name: "round_robin", policy: replay.RoundRobin}, loggedPolicy{name: "random", policy: replay.Random})
	}
	return policies
}

func (d *day) traffic(s *Scenario, all []replay.Request) replay.Traffic {
	return replay.Traffic{Requests: inMemory(all), Classes: s.Classes, Span: d.sample[len(d.sample)-1].At, Routes: s.RouteNames}
}

// asLogged gives each request a worker of its own, for just as long as it took.
func (d *day) asLogged(ctx context.Context, s *Scenario) (replay.Result, error) {
	latencies := make([]replay.Request, len(d.sample))
	for i, r := range d.sample {
		latencies[i] = r.Request
		latencies[i].Service += r.Wait
	}
	return replay.Run(ctx, replay.Config{Traffic: d.traffic(s, latencies), Servers: []replay.Server{{Workers: replay.MaxWorkers}}, Policy: replay.Random})
}

// replay runs the sample on a scenario's pool, on so many seeds from the first on. The sample is
// too short for a run to be given up as overloaded.
func (d *day) replay(ctx context.Context, s *Scenario, p loggedPolicy, first uint64, seeds int) (results []replay.Result, err error) {
	traffic := d.traffic(s, d.sampleWork())
	configs := make([]replay.Config, seeds)
	for i := range configs {
		configs[i] = replay.Config{
			Traffic: traffic, Servers: s.Pool.Of(s.Servers), Balancers: s.Balancers, Reports: s.Reports,
			Network: s.Network, Zones: s.Zones.Of(s.Servers), Policy: p.policy, Options: p.options, Seed: first + uint64(i),
		}
	}
	outcomes, err := Compare(ctx, configs, nil)
	for _, o := range outcomes {
		results = append(results, o.Result)
	}
	return results, err
}

// compare gives two figures of each replay as multiples of the log's: its mean, and the mean of
// a typical request's route. A few slow requests can make up nearly all of the former.
func (d *day) compare(replayed []replay.Result) (mean, typical Series) {
	ratio := func(replayed, logged replay.Stats) float64 {
		return float64(replayed.Latency.Mean()+1) / float64(logged.Latency.Mean()+1)
	}
	for _, r := range replayed {
		var logs float64
		for i, route := range d.result.Routes {
			logs += math.Log(ratio(r.Routes[i].Stats, route.Stats)) * float64(route.Requests) / float64(len(d.sample))
		}
		mean, typical = append(mean, ratio(r.Stats, d.result.Stats)), append(typical, math.Exp(logs))
	}
	return mean, typical
}

// Reproduce replays the scenario's log under each policy that may have written it, until one
// agrees with it. It returns nil if the scenario's service times are not from logged latencies.
func (s *Scenario) Reproduce(ctx context.Context, firstSeed uint64, seeds int) (*Reproduction, error) {
	d := s.day
	if d == nil || !s.Reproduces {
		return nil, nil
	}
	var likeliest *Reproduction
	for _, p := range d.policies(s) {
		results, err := d.replay(ctx, s, p, firstSeed, seeds)
		if err != nil {
			return nil, err
		}
		mean, typical := d.compare(results)
		r := &Reproduction{Policy: p.name, Logged: d.result, Replayed: results, Unexplained: d.unexplained}
		if r.Agrees = (math.Abs(mean.Average()-1) <= Tolerance || mean.reaches(1, 0)) && typical.reaches(1, Tolerance) && !d.unexplained; r.Agrees {
			return r, nil
		}
		if likeliest == nil {
			likeliest, r.Remedy = r, s.remedy(mean.Average() > 1)
		}
	}
	return likeliest, nil
}

// remedy names the likeliest reason that replay is slower than the log, or quicker.
func (s *Scenario) remedy(slower bool) string {
	const (
		logServers = "log each request's server, as docs/replay.md#advice shows."
		logWaits   = " If the proxy has a queue, the log must have its wait, such as dway_wait_ms."
	)
	switch d := s.day; {
	case d.named > 0 && d.named != s.Servers:
		return fmt.Sprintf("The log names %s, and --servers is %d.", Count(d.named, "server"), s.Servers)
	case d.workers > 0 && d.workers != s.Pool.Workers:
		return fmt.Sprintf("The log shows %s for each server, and --workers is %d.", Count(d.workers, "worker"), s.Pool.Workers) + logWaits
	case slower && d.reading == nil && !d.unexplained && !s.WorkersGuessed:
		return "No queue shows in the log, but this pool would have one. Check --workers, and that the stamps have milliseconds. " +
			"If the durations are work alone, as in a server's own log, give --durations work."
	case d.named == 0:
		return "Under least_conn or dway, the true --servers and --workers are usually enough. Under any other policy, such as Caddy's default, " + logServers
	}
	return "Check --workers, --balancers, --server-speeds and --processor-sharing, and that the log has all the requests that these servers got." + logWaits
}
