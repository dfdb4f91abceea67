package caddymodule

import (
	"errors"
	"maps"
	"math"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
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
//	dway_gate [<matcher>] [<workers>] {
//		name          <gate>
//		workers       <n>
//		queue         <length> [<timeout>]
//		priority      rfc9218 | off | <placeholder>
//		classes       <n>
//		default_class <c>
//		depth_path    <path>
//	}
func (g *Gate) UnmarshalCaddyfile(d *caddyfile.Dispenser) (err error) {
	d.Next()
	all := g.options()
	switch args := d.RemainingArgs(); len(args) {
	case 0:
	case 1:
		if g.Workers, err = parseInt(args[0], 1, math.MaxInt); err != nil {
			return d.WrapErr(named("workers", err))
		}
		all["workers"] = func(*caddyfile.Dispenser) error { return errors.New("workers is already set after `dway_gate`") }
	default:
		return d.Errf("got %d values after dway_gate: want at most a matcher and a number of workers", len(args))
	}
	return all.readBlock(d, func() error {
		_, _, err := g.resolve()
		return err
	})
}

func (g *Gate) options() options {
	all := options{
		"name": func(d *caddyfile.Dispenser) (err error) {
			g.Name, err = oneArg(d, "the gate's name")
			return err
		},
		"workers": func(d *caddyfile.Dispenser) (err error) {
			g.Workers, err = intArg(d, 1, math.MaxInt)
			return err
		},
		"queue": func(d *caddyfile.Dispenser) (err error) {
			g.Queue, err = readQueue(d)
			return err
		},
		"depth_path": func(d *caddyfile.Dispenser) (err error) {
			g.DepthPath, err = oneArg(d, "a path")
			return err
		},
	}
	maps.Copy(all, g.Classification.options())
	return all
}
