package caddymodule

import (
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/caddymodule/internal/block"
	"github.com/dwaylb/dway/internal/option"
	"github.com/dwaylb/dway/priority"
)

func init() {
	httpcaddyfile.RegisterHandlerDirective("dway_gate", func(h httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) {
		gate := new(Gate)
		return gate, gate.UnmarshalCaddyfile(h.Dispenser)
	})
	// invoke is the first of the directives that route or answer, such as handle,
	// respond and reverse_proxy. Authentication comes earlier, and so takes no worker.
	httpcaddyfile.RegisterDirectiveOrder("dway_gate", httpcaddyfile.Before, "invoke")
}

// UnmarshalCaddyfile reads:
//
//	dway_gate [<matcher>] [<workers> | auto] {
//		name          <gate>
//		workers       <n> | auto
//		queue         <length> [<timeout>]
//		fair          [route | <placeholder>]...
//		reserve       <class> <percent>
//		priority      rfc9218 | off | <placeholder>
//		classes       <n>
//		default_class <c>
//		depth_path    <path>
//	}
func (g *Gate) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	options := block.Options{
		"name":          block.Word(&g.Name, "the gate's name"),
		"workers":       g.readWorkers,
		"queue":         g.readQueue,
		"fair":          readFair(&g.Fair),
		"reserve":       g.readReserve,
		"priority":      g.readPriority(),
		"classes":       block.Int(&g.Classes, 1, priority.MaxClasses),
		"default_class": g.readDefaultClass,
		"depth_path":    block.Word(&g.DepthPath, "a path"),
	}
	if err := options.Shorthand(d, "dway_gate", "workers", "a matcher and a number of workers"); err != nil {
		return err
	}
	return options.Read(d, func() error {
		_, _, err := g.resolve()
		return err
	}, "reserve")
}

func (g *Gate) readWorkers(d *caddyfile.Dispenser) error {
	var config balancer.Config
	err := option.All.Named("max_in_flight").Read(&config, d.RemainingArgs())
	g.Workers, g.AutoWorkers = config.MaxInFlight, config.AutoLimit
	return err
}

func (g *Gate) readQueue(d *caddyfile.Dispenser) error {
	var config balancer.Config
	err := option.All.Named("queue_length").Read(&config, d.RemainingArgs())
	g.Queue = queueOf(config)
	return err
}

func (g *Gate) readReserve(d *caddyfile.Dispenser) error {
	config := balancer.Config{Reserve: g.Reserve.shares()}
	err := option.All.Named("reserve").Read(&config, d.RemainingArgs())
	g.Reserve = reservesOf(config.Reserve)
	return err
}
