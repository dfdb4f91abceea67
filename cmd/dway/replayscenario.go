package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/replay/trace"
)

// hangTimeout stands in for --timeout where a server hangs and nothing else would end the wait.
const hangTimeout = 30 * time.Second

// scenarioFlags describe the traffic, the servers and the balancers, for replay and advise.
type scenarioFlags struct {
	spec    whatif.Spec
	reading traceFlags
}

// add adds all the flags except those for reading a trace. What the spec holds by then
// is the default, and requests is the help of --requests.
func (f *scenarioFlags) add(cmd *cobra.Command, requests string) {
	s, set := &f.spec, cmd.Flags()
	s.Balancers = 1

	set.Func("load", "the `SHARE` of the servers' capacity that is asked for (default 0.9, or the trace's own)", into(&s.Load, positiveNumber))
	set.Func("speed", "replay a trace faster by a `FACTOR`, in place of --load", into(&s.Speed, positiveNumber))
	set.Func("requests", requests, into(&s.Requests, wholeNumber[int64](1, math.MaxInt64)))
	set.Func("service", "the `MODEL` of service times: exp, const, lognormal or pareto, with the mean, as in exp:20ms; lognormal:20ms:1 adds σ and pareto:20ms:2.5 α, at their defaults (default exp:20ms, or the trace's own)", into(&s.Service, whatif.ParseService))
	set.Func("durations", "`WHAT` a trace's durations are: latency, from which the day's queueing is taken out, or work alone (default latency)", into(&s.DurationsAreWork, parseDurations))
	set.Func("bursts", "a list of `BURSTS` as LOAD@START+LENGTH, such as 1.2@10s+5s; a number N adds N evenly spaced bursts that cover 5% of the run, at load 1.2 or 1.2 times --load", into(&s.Bursts, whatif.ParseBursts))
	set.Func("classes", "the `NUMBER` of priority classes (default 1, or as many as --mix or the trace has)", into(&s.Classes, wholeNumber(1, priority.MaxClasses)))
	set.Func("mix", "the classes' `PARTS` of the requests, as in 1,2,7 (default equal)", into(&s.Mix, listOf(",", positiveNumber)))
	set.Func("warm-up", "the `TIME` before requests are measured (default a tenth of the run or 100 service times; 0 for a trace)", into(&s.WarmUp, parseWarmUp))
	set.DurationVar(&s.Clients.Patience, "patience", 0, "the `TIME` that a client waits before it gives up; servers still finish its request (default for ever)")
	group(cmd, "Traffic")

	set.Func("servers", "the `NUMBER` of servers (default 100, or as many as the trace names or needs)", into(&s.Servers, wholeNumber(1, replay.MaxServers)))
	set.Func("workers", "the `NUMBER` of requests that a server works on at once (default 1, or as many as a log shows or needs)", into(&s.Pool.Workers, wholeNumber(1, replay.MaxWorkers)))
	set.Func("server-speeds", "relative `SPEEDS`, as in 1,1,0.5; the list repeats to cover all servers", into(&s.Pool.Speeds, listOf(",", positiveNumber)))
	set.Func("reports", "`HOW` servers report their depth: none, response, poll:100ms, or poll:100ms:1s if they cache it for 1s (default "+whatif.FormatReports(s.Reports)+")", into(&s.Reports, whatif.ParseReports))
	set.Func("silent", "the `NUMBER` of servers that never report", into(&s.Pool.Silent, wholeNumber(0, replay.MaxServers)))
	set.Func("admit", "the `ORDER` in which servers take requests: fifo, or class as dway_gate does (default fifo)", into(&s.Pool.ByClass, parseAdmit))
	set.BoolVar(&s.Pool.Sharing, "processor-sharing", false, "servers start every request at once, and share their workers among them as a CPU-bound server does")
	set.Func("contention", "with --processor-sharing, the `OVERHEAD` at twice as many requests as workers: 0.1 divides throughput by 1.1 there, by 1.2 at three times, and so on", into(&s.Pool.Contention, positiveNumber))
	set.Func("fault", "a `FAULT` as KIND:SERVERS@START+LENGTH, as in fail:1-2@10s+20s; the kinds are fail[=SHARE], decline[=SHARE], hang, slow=FACTOR, resize=WORKERS, join, leave and misreport; may be repeated", f.addFault)
	group(cmd, "Servers")

	set.Func("balancers", "the `NUMBER` of proxies that share the servers (default 1, or one in each zone)", into(&s.Balancers, wholeNumber(1, replay.MaxBalancers)))
	set.Func("weights", "dway's `WEIGHTS`, as in 2,2,1; the list repeats to cover all servers", into(&s.Pool.Weights, listOf(",", wholeNumber(1, balancer.MaxWeight))))
	set.DurationVar(&s.Timeout, "timeout", 0, "the `TIME` that a proxy waits for a server's answer (default none, or 30s if a server hangs and there is no --patience)")
	set.Func("retries", "the `NUMBER` of further attempts after a server fails or times out, as with lb_retries (default 0)", into(&s.Retries, wholeNumber(0, replay.MaxRetries)))
	set.BoolVar(&s.Clients.TellDeadline, "tell-deadline", false, "with --patience, clients tell dway when they will give up, as gRPC clients do")
	set.DurationVar(&s.Network.RoundTrip, "round-trip", s.Network.RoundTrip, "the `TIME` that a request and its answer spend between proxy and server")
	set.DurationVar(&s.Network.HandOver, "hand-over", s.Network.HandOver, "the `TIME` that a proxy takes to send a queued request once it has a slot")
	group(cmd, "Proxies and the network")
	f.addZoneFlags(cmd)
	f.addCacheFlags(cmd)
	f.addFlowFlags(cmd)
}

func (f *scenarioFlags) addFault(text string) error {
	fault, err := whatif.ParseFault(text)
	f.spec.Faults = append(f.spec.Faults, fault)
	return err
}

// open returns the scenario, with the traces at paths or else with synthetic traffic,
// and gives its warnings. release frees the traces.
func (f *scenarioFlags) open(cmd *cobra.Command, paths []string, seed uint64) (s *whatif.Scenario, release func(), err error) {
	spec := f.spec
	spec.Seed = seed
	spec.ReportsAssumed = spec.Reports.OnResponses && !cmd.Flags().Changed("reports")
	spec.RoundTripAssumed = !cmd.Flags().Changed("round-trip")
	if spec.Clients.Patience == 0 && slices.ContainsFunc(spec.Faults, func(f replay.Fault) bool { return f.Kind == replay.Hang }) {
		spec.Timeout = cmp.Or(spec.Timeout, hangTimeout)
	}
	if err := f.checkCombination(cmd, len(paths) > 0); err != nil {
		return nil, nil, err
	}
	if err := f.checkFlowFlags(cmd, len(paths) > 0); err != nil {
		return nil, nil, err
	}
	if err := f.checkZoneFlags(cmd); err != nil {
		return nil, nil, err
	}
	if !cmd.Flags().Changed("balancers") {
		spec.Balancers = max(spec.Balancers, spec.Zones.Count)
	}
	release = func() {}
	if len(paths) == 0 {
		if s, err = spec.Generate(); err != nil {
			return nil, nil, usageError{err}
		}
	} else {
		spec.KeyFrom, f.reading.options.Prompts = f.reading.options.KeyFrom, keyedFlag(cmd) != ""
		f.reading.options.Calls = true
		t, err := f.reading.open(cmd, paths, seed, spec.Classes)
		if err != nil {
			return nil, nil, err
		}
		release = func() { t.Close() }
		if s, err = replayTrace(cmd, spec, t); err != nil {
			release()
			return nil, nil, err
		}
	}
	if err := checkCacheFlags(cmd, s); err != nil {
		release()
		return nil, nil, err
	}
	for _, note := range s.Notes {
		if note.Warning {
			warn(cmd, note.Text)
		}
	}
	return s, release, nil
}

func replayTrace(cmd *cobra.Command, spec whatif.Spec, t *trace.Trace) (*whatif.Scenario, error) {
	s, err := spec.Replay(cmd.Context(), t)
	if _, unreadable := errors.AsType[whatif.ReadError](err); err != nil && !unreadable {
		return nil, usageError{err}
	} else if err != nil {
		return nil, err
	}
	s.Notes = append(traceNotes(t.Summary()), s.Notes...)
	return s, nil
}

func (f *scenarioFlags) checkCombination(cmd *cobra.Command, traced bool) error {
	given := cmd.Flags().Changed
	switch {
	case given("load") && given("speed"):
		return usagef("--load and --speed both set the rate of arrivals; use one")
	case f.spec.Clients.TellDeadline && f.spec.Clients.Patience == 0:
		return usagef("--tell-deadline is for clients that give up; add --patience")
	case given("contention") && !f.spec.Pool.Sharing:
		return usagef("--contention is for servers that share their workers; add --processor-sharing")
	case f.spec.Pool.Sharing && f.spec.Pool.ByClass:
		return usagef("with --processor-sharing no request waits at a server, so --admit class has none to choose from; use one")
	case traced && given("bursts"):
		return usagef("--bursts is for synthetic traffic; a trace brings its own")
	case traced && given("mix"):
		return usagef("--mix is for synthetic traffic; a trace takes classes from --class-column, --class-from or --class-path")
	case !traced && given("speed"):
		return usagef("--speed is for a trace; name a file, or set --load")
	case !traced && given("durations"):
		return usagef("--durations is for a trace; name a file, or set --service")
	case !traced && f.reading.given() != "":
		return usagef("--%s is for a trace; name a file, or - for standard input", f.reading.given())
	}
	return nil
}

// into makes a flag's setter from a parser.
func into[Value any](target *Value, parse func(string) (Value, error)) func(string) error {
	return func(text string) (err error) {
		*target, err = parse(text)
		return err
	}
}

func listOf[Value any](separator string, parse func(string) (Value, error)) func(string) ([]Value, error) {
	return func(text string) (values []Value, err error) {
		for item := range strings.SplitSeq(text, separator) {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return nil, err
			}
			values = append(values, value)
		}
		return values, nil
	}
}

func wholeNumber[N int | int64](least, most N) func(string) (N, error) {
	return func(text string) (N, error) {
		n, err := strconv.ParseInt(text, 10, 64)
		switch {
		case err == nil && n >= int64(least) && n <= int64(most):
			return N(n), nil
		case int64(most) == math.MaxInt64:
			return 0, fmt.Errorf("want a whole number, %d or more", least)
		}
		return 0, fmt.Errorf("want a whole number from %d to %d", least, most)
	}
}

func positiveNumber(text string) (float64, error) {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil || !(x > 0 && x <= math.MaxFloat64) {
		return 0, errors.New("want a number above 0")
	}
	return x, nil
}

func parseWarmUp(text string) (time.Duration, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return 0, errors.New("want a duration such as 10s, or 0 for none")
	}
	return cmp.Or(d, replay.NoWarmUp), nil
}

func parseAdmit(order string) (byClass bool, err error) {
	if order != "fifo" && order != "class" {
		return false, errors.New("want fifo or class")
	}
	return order == "class", nil
}

func parseDurations(kind string) (work bool, err error) {
	if kind != "latency" && kind != "work" {
		return false, errors.New("want latency or work")
	}
	return kind == "work", nil
}
