package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay"
	"github.com/dwaylb/dway/staleness"
)

// An option is harmless if its mean latency is within these ratios in nearly all situations, and in all.
const usualBound, nearlyAll, worstBound = 1.1, 0.99, 1.5

type change = func(*replay.Config)

// trial compares a setting that claims to be safe with what one would have without it.
type trial struct {
	name          string
	with, without change
	// control, unless nil, is a setting that does the job by hand. Harm that it does too is
	// the price of the job, and the situation is left out.
	control change
}

func defaults(*replay.Config) {}

func autoLimit(c *replay.Config) { c.Options.AutoLimit = true }

func limitToWorkers(c *replay.Config) { c.Options.MaxInFlight = c.Servers[0].Workers }

func fair(c *replay.Config) { c.Options.Fair = balancer.Fairness{balancer.ByRoute} }

// inClasses puts every third request in a second class, under a limit. Streams do not idle, since that
// limit could not carry them, and whom to refuse then is just what a reserve is meant to change.
func inClasses(c *replay.Config) {
	limitToWorkers(c)
	all := c.Traffic.Requests
	c.Traffic.Classes, c.Traffic.Requests = 2, func(yield func(replay.Request, error) bool) {
		count := 0
		for r, err := range all {
			if count++; r.Call.Idle > 0 {
				r.Call.Idle = 0
			}
			if r.Class = priority.Class(count % 3 / 2); !yield(r, err) {
				return
			}
		}
	}
}

var trials = []trial{
	{name: "auto", with: autoLimit, without: defaults, control: limitToWorkers},
	{name: "defaults", with: defaults, without: func(c *replay.Config) { c.Policy, c.Share = replay.LeastConn, 0 }},
	{name: "fair", with: fair, without: defaults, control: limitToWorkers},
	{name: "fair+limit", with: func(c *replay.Config) { limitToWorkers(c); fair(c) }, without: limitToWorkers},
	{name: "reserve", with: func(c *replay.Config) { inClasses(c); c.Options.Reserve[1] = 0.2 }, without: inClasses},
	{name: "latency", with: defaults, without: func(c *replay.Config) { c.Options.Latency = balancer.LatencyOff }},
	{name: "reports", with: defaults, without: func(c *replay.Config) { c.Options.View = staleness.Local }},
	{name: "share", with: defaults, without: func(c *replay.Config) { c.Share = 0 }},
	{name: "slow_start", with: func(c *replay.Config) { c.Options.SlowStart = 30 * time.Second }, without: defaults},
}

// harm is what a setting did in one situation.
type harm struct {
	seed uint64
	// mean is a ratio of mean latencies, and served one of the requests that were served.
	mean, served float64
	// refused counts the requests that the queue turned away, beyond all that were lost without it.
	refused int64
	excused bool
}

func compare(seed uint64, with, without replay.Result) harm {
	return harm{
		seed: seed, mean: float64(with.Latency.Mean()+1) / float64(without.Latency.Mean()+1),
		served: float64(with.Served()+1) / float64(without.Served()+1), refused: max(with.Shed+with.TimedOut-without.Lost(), 0),
	}
}

func (t trial) run(ctx context.Context, seed uint64) (harm, error) {
	s := drawBearable(seed)
	with, err := s.play(ctx, t.with)
	without, otherErr := s.play(ctx, t.without)
	if err = cmp.Or(err, otherErr); err != nil {
		return harm{}, err
	}
	found := compare(seed, with, without)
	if t.control != nil && (found.mean > usualBound || found.refused > 0) {
		byHand, err := s.play(ctx, t.control)
		if err != nil {
			return harm{}, err
		}
		price := compare(seed, byHand, without)
		// The control's mean says little if it has refused more.
		found.excused = price.refused >= found.refused && (price.mean >= found.mean || price.refused > found.refused)
	}
	return found, nil
}

// verdict sums up a trial, without the situations that were excused.
type verdict struct {
	trial           string
	harms           []harm // in falling order of their means
	excused         int
	above, refusing int
}

func (t trial) sweep(ctx context.Context, first uint64, count int) (verdict, error) {
	harms, _, err := parallel.Map(ctx, count, func(ctx context.Context, i int) (harm, error) { return t.run(ctx, first+uint64(i)) })
	v := verdict{trial: t.name, harms: slices.DeleteFunc(harms, func(h harm) bool { return h.excused })}
	v.excused = count - len(v.harms)
	slices.SortStableFunc(v.harms, func(a, b harm) int { return cmp.Compare(b.mean, a.mean) })
	for _, h := range v.harms {
		if h.mean > usualBound {
			v.above++
		}
		if h.refused > 0 {
			v.refusing++
		}
	}
	return v, err
}

func (v verdict) harmless() bool {
	return v.refusing == 0 && float64(v.above) <= (1-nearlyAll)*float64(len(v.harms)) && (len(v.harms) == 0 || v.harms[0].mean <= worstBound)
}

// print gives so many of the worst situations by each measure.
func (v verdict) print(w io.Writer, worst int) {
	fmt.Fprintf(w, "%s: %d situations, and %d left out. The mean is over %v times in %d, and %d have refusals.\n",
		v.trial, len(v.harms), v.excused, usualBound, v.above, v.refusing)
	list := func(title string, badness func(harm) float64) {
		harms := slices.SortedStableFunc(slices.Values(v.harms), func(a, b harm) int { return cmp.Compare(badness(b), badness(a)) })
		fmt.Fprintf(w, "  %s:", title)
		for _, h := range harms[:min(worst, len(harms))] {
			fmt.Fprintf(w, " %.3g (seed %d)", badness(h), h.seed)
		}
		fmt.Fprintln(w)
	}
	list("mean latency, as a ratio", func(h harm) float64 { return h.mean })
	list("share of the answers lost", func(h harm) float64 { return 1 - h.served })
	if v.refusing > 0 {
		list("requests refused", func(h harm) float64 { return float64(h.refused) })
	}
}
