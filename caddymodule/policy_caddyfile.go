package caddymodule

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"strconv"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/balancer"
)

// UnmarshalCaddyfile reads:
//
//	lb_policy dway [<d>] {
//		name          <pool>
//		choices       auto | <d> [<d>...]
//		fuzz          <b>
//		weights       <w>...
//		priority      rfc9218 | <placeholder>
//		classes       <n>
//		default_class <c>
//		strategy      <strategy>
//		view          aged | local | raw
//		depth_metric  <name>...
//		depth_counts  all | waiting
//		poll          <path> <interval> [<prometheus metric>...]
//		max_in_flight <n>
//		queue         <length> [<timeout>]
//		slow_start    <duration>
//	}
func (p *Policy) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	all := p.options()
	switch args := d.RemainingArgs(); len(args) {
	case 0:
	case 1:
		if err := p.setChoices(args); err != nil {
			return d.WrapErr(named("choices", err))
		}
		all["choices"] = func(*caddyfile.Dispenser) error { return errors.New("choices is already set after `dway`") }
	default:
		return d.Errf("got %d values after dway: want at most d; put one for each class in the block's choices", len(args))
	}
	return all.readBlock(d, func() error {
		_, err := p.resolve()
		return err
	})
}

func (p *Policy) options() options {
	all := options{
		"name": func(d *caddyfile.Dispenser) (err error) {
			p.Name, err = oneArg(d, "the pool's name")
			return err
		},
		"choices": func(d *caddyfile.Dispenser) error { return p.setChoices(d.RemainingArgs()) },
		"fuzz":    parsedArg("a number", p.setFuzz),
		"weights": func(d *caddyfile.Dispenser) (err error) {
			p.Weights, err = parseInts(d.RemainingArgs(), 0, balancer.MaxWeight)
			return err
		},
		"strategy": parsedArg("such as mine_then_total", func(arg string) error { return p.Strategy.UnmarshalText([]byte(arg)) }),
		"view":     parsedArg("aged, local or raw", func(arg string) error { return p.View.UnmarshalText([]byte(arg)) }),
		"depth_metric": func(d *caddyfile.Dispenser) error {
			if p.DepthMetric = d.RemainingArgs(); len(p.DepthMetric) == 0 {
				return errors.New("got no value: want one or more names, such as named_metrics.depth")
			}
			return nil
		},
		"depth_counts": func(d *caddyfile.Dispenser) (err error) {
			p.DepthCounts, err = oneArg(d, "all or waiting")
			return err
		},
		"poll": p.readPoll,
		"max_in_flight": func(d *caddyfile.Dispenser) (err error) {
			p.MaxInFlight, err = intArg(d, 1, math.MaxInt)
			return err
		},
		"queue": func(d *caddyfile.Dispenser) (err error) {
			p.Queue, err = readQueue(d)
			return err
		},
		"slow_start": parsedArg("a duration", func(arg string) (err error) {
			p.SlowStart, err = parseDuration(arg)
			return err
		}),
	}
	maps.Copy(all, p.Classification.options())
	return all
}

// parsedArg returns an option that takes one argument.
func parsedArg(want string, parse func(arg string) error) func(*caddyfile.Dispenser) error {
	return func(d *caddyfile.Dispenser) error {
		arg, err := oneArg(d, want)
		if err != nil {
			return err
		}
		return parse(arg)
	}
}

func (p *Policy) setChoices(args []string) (err error) {
	if len(args) == 1 && args[0] == "auto" {
		return nil
	}
	if p.Choices, err = parseInts(args, 1, math.MaxInt); err != nil {
		return fmt.Errorf("%w, or auto alone", err)
	}
	return nil
}

func (p *Policy) setFuzz(arg string) (err error) {
	if p.Fuzz, err = strconv.ParseFloat(arg, 64); err != nil {
		return fmt.Errorf("got %q: want a number, 0 or more", arg)
	}
	return nil
}

func (p *Policy) readPoll(d *caddyfile.Dispenser) error {
	args := d.RemainingArgs()
	if len(args) < 2 {
		return errors.New("want a path and an interval, and perhaps metrics, as in `poll /metrics 250ms`")
	}
	interval, err := parseDuration(args[1])
	p.Poll = &Poll{Path: args[0], Interval: interval, Metrics: args[2:]}
	return err
}
