package grpcbalancer

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc/balancer/endpointsharding"
	"google.golang.org/grpc/resolver"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/grpcbalancer/internal/config"
	"github.com/dwaylb/dway/internal/live/exchange"
)

// pool is one channel's balancer, with the options and the connections that picks need. It lasts
// through updates of both, and so does what it has learned.
type pool struct {
	exchange.Pool
	target resolver.Target
	repick func()

	options atomic.Pointer[options]
	serving atomic.Pointer[serving] // nil while no server is in service
	// changes is odd while serving and the balancer's list may disagree.
	changes atomic.Uint64

	listed        servers
	missingBackup string // has been logged
}

// options is a config in force.
type options struct {
	*config.Config
	name string // unlike any other pool's
}

// serving is the servers during a time in which at least one is in service.
type serving struct {
	servers
	// lasts ends with that time, so that waiting calls then get gRPC's own answer to an outage.
	lasts context.Context
	end   context.CancelFunc
}

func newPool(target resolver.Target, repick func()) *pool {
	p := &pool{target: target, repick: repick}
	p.Balancer, _ = balancer.New(balancer.Config{}, nil) // The zero config is valid.
	return p
}

// configure does nothing for the same options, which come again with each of a resolver's updates.
func (p *pool) configure(next *config.Config) error {
	if now := p.options.Load(); now != nil && now.Text == next.Text {
		return nil
	}
	if err := p.Balancer.SetConfig(next.Balancer); err != nil {
		return err
	}
	settings := next.Settings
	settings.Name = cmp.Or(settings.Name, p.target.Endpoint(), p.target.URL.Path, exchange.DefaultName)
	p.Configure(settings)
	p.options.Store(&options{Config: next, name: pools.add(p, settings.Name)})
	p.Start()
	return nil
}

// setServers must be followed by a new picker, for the calls that meet the change halfway.
func (p *pool) setServers(children []endpointsharding.ChildState) {
	p.changes.Add(1)
	defer p.changes.Add(1)
	next := p.listed.next(children)
	switch now := p.serving.Load(); {
	case len(next.ready)+len(next.reconnecting) == 0:
		p.stopServing()
	case now == nil:
		lasts, end := context.WithCancel(context.Background())
		p.serving.Store(&serving{next, lasts, end})
	default:
		p.serving.Store(&serving{next, now.lasts, now.end})
	}
	p.CheckZone(next.endpoints)
	// Most updates are steps of a connection that is not ready either way.
	if !slices.Equal(next.endpoints, p.listed.endpoints) {
		if err := p.Balancer.DiscoverEndpoints(next.endpoints, next.heaviest); err != nil {
			slog.Error("dway: cannot use the resolver's addresses", "target", p.target.String(), "error", err)
		}
	}
	p.listed = next
	p.checkBackups()
	p.Balancer.Wake() // A server may have reconnected.
}

// checkBackups points out an address that is misspelt or a host's name, since its server then gets a full share.
func (p *pool) checkBackups() {
	options, missing := p.options.Load(), ""
	if options == nil || len(p.listed.endpoints) == 0 {
		return
	}
	for _, backup := range options.Balancer.Backups {
		if !slices.ContainsFunc(p.listed.endpoints, func(e balancer.Endpoint) bool { return e.Address == backup }) {
			missing = backup
		}
	}
	if missing != "" && missing != p.missingBackup {
		slog.Warn("dway: a backup is not among the resolver's addresses", "pool", options.name, "backup", missing, "such_as", p.listed.endpoints[0].Address)
	}
	p.missingBackup = missing
}

// Check implements [balancer.Host], to keep picks from the servers that are reconnecting.
func (p *pool) Check(_ int, address string) (balancer.Condition, int) {
	if serving := p.serving.Load(); serving != nil && serving.reconnecting[address] {
		return balancer.Excluded, 0
	}
	return balancer.Up, 0
}

// Group implements [balancer.Host].
func (p *pool) Group() uint64 { return 0 }

func (p *pool) stopServing() {
	if was := p.serving.Swap(nil); was != nil {
		was.end()
	}
}

func (p *pool) close() {
	p.stopServing()
	pools.remove(p)
	forgetChannels(p)
	p.Stop()
}
