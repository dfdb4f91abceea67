package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/block"
	"github.com/dwaylb/dway/internal/option"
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
//		poll          <path> <interval> [<prometheus metric>...] {
//			header <name> <value>
//			port   <port>
//		}
//		max_in_flight <n> | auto
//		queue         <length> [<timeout>]
//		fair          [route | <placeholder>]... {
//			show_names
//		}
//		reserve       <class> <percent>
//		retry_budget  <percent> [<per second>]
//		slow_start    <duration>
//		latency       on | off
//		affinity      <placeholder> | prompt
//		backup        <upstream>...
//		overflow
//		zone          <name>
//		zones         <name>...
//		share         <url>
//	}
func (p *Policy) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	config, err := p.balancerConfig()
	if err != nil {
		return d.WrapErr(err)
	}
	options := p.options(&config)
	if err := options.Shorthand(d, "dway", "choices", "d; put one for each class in the block's choices"); err != nil {
		return err
	}
	return options.Read(d, func() error {
		p.setBalancerConfig(config)
		_, err := p.resolve()
		return err
	}, "reserve")
}

// options returns readers that put the balancer's options in config, and the others in p.
func (p *Policy) options(config *balancer.Config) block.Options {
	options := block.Options{
		"name":          block.Word(&p.Name, "the pool's name"),
		"weights":       block.Ints(&p.Weights, 0, balancer.MaxWeight),
		"priority":      p.readPriority(),
		"default_class": p.readDefaultClass,
		"depth_metric":  block.Words(&p.DepthMetric, "names, such as named_metrics.depth"),
		"depth_counts":  block.Word(&p.DepthCounts, "all or waiting"),
		"poll":          p.readPoll,
		"affinity":      block.Word(&p.Affinity, "prompt or a placeholder"),
		"backup":        block.Words(&p.Backups, "of the upstreams"),
		"overflow":      p.readOverflow,
		"zone":          block.Word(&p.Zone, "this proxy's zone"),
		"zones":         block.Words(&p.Zones, "zones, one for each upstream"),
		"share":         p.readShare,
	}
	for _, o := range option.All {
		if o.Directive != "" {
			options[o.Directive] = func(d *caddyfile.Dispenser) error { return o.Read(config, d.RemainingArgs()) }
		}
	}
	options["fair"] = readFair(&p.Fair)
	return options
}
