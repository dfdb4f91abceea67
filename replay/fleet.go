package replay

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/parallel"
)

// fleet is the [Dway] policy: real balancers on the engine's clock.
type fleet struct {
	engine    *engine
	balancers []*balancer.Balancer
	// epoch is when the run starts. Only differences from it matter, and a reading of
	// the monotonic clock makes those cheap.
	epoch time.Time
}

func newFleet(ctx context.Context, e *engine) (*fleet, error) {
	config := &e.config
	f := &fleet{engine: e, epoch: time.Now()}
	servers := listing(e.members())
	var backups []string
	for i := len(e.servers) - config.Backups; i < len(e.servers); i++ {
		backups = append(backups, e.servers[i].address)
	}
	var zones map[string]string
	if config.Zones.Prefer {
		zones = zoneNames(e.servers)
	}
	var err error
	f.balancers, _, err = parallel.Map(ctx, config.Balancers, func(_ context.Context, i int) (*balancer.Balancer, error) {
		options := config.Options
		options.Backups, options.Zone, options.Zones = backups, "", zones
		if config.Zones.Prefer {
			options.Zone = strconv.Itoa(config.Zones.of(i))
		}
		options.Now, options.Rand = f.now, newSource(config.Seed, firstBalancerStream+i)
		return balancer.New(options, servers)
	})
	e.polls.fleet = f
	if config.Share > 0 && err == nil {
		e.store = e.addStore(f.balancers)
	}
	return f, err
}

func listing(members []*server) []balancer.Server {
	servers := make([]balancer.Server, len(members))
	for i, s := range members {
		servers[i] = balancer.Server{Address: s.address, Weight: s.Weight}
	}
	return servers
}

func (f *fleet) now() time.Time { return f.epoch.Add(f.engine.elapsed()) }

func (f *fleet) pick(a *attempt) placement {
	b, request := f.balancers[a.balancer], balancer.Request{Class: a.Class, Tried: a.request.tried}
	if config := &f.engine.config; config.Clients.TellDeadline {
		request.Deadline = f.epoch.Add(config.Traffic.WarmUp + a.At + config.Clients.Patience)
	}
	if f.engine.config.Affinity {
		request.Key = a.Content.key()
	}
	if a.Call != nil && a.Call.Path != "" {
		request.Route = b.RouteOf(a.Call.Method, a.Call.Path)
	}
	if a.Call != nil {
		request.Flow = b.FlowOf(request.Route, a.Call.Tenant)
	}
	var err error
	switch a.lease, err = b.Pick(request); {
	case err == nil:
		a.server = f.leased(a)
		return picked
	case errors.Is(err, balancer.ErrBusy):
		if a.decided == nil { // it is kept when the attempt is reused
			a.decided = func(lease balancer.Lease, err error) { f.decide(a, lease, err) }
		}
		a.expire = b.Enqueue(request, a.decided)
		return enqueued
	default:
		return noServer
	}
}

func (f *fleet) decide(a *attempt, lease balancer.Lease, err error) {
	if err == nil {
		a.lease = lease
		a.server = f.leased(a)
	}
	f.engine.queue.verdicts = append(f.engine.queue.verdicts, verdict{a, err})
}

func (f *fleet) leased(a *attempt) *server { return &f.engine.servers[indexOf(a.lease.Address())] }

func (*fleet) end(a *attempt) {
	if a.reported {
		a.lease.Report(*a.report)
	}
	a.lease.End(a.outcome())
}

func (f *fleet) setMembers(members []*server) error {
	servers := listing(members)
	for _, b := range f.balancers {
		if err := b.SetServers(servers); err != nil {
			return err
		}
	}
	return nil
}

func (f *fleet) wake() {
	for _, b := range f.balancers {
		b.Wake()
	}
}

func (f *fleet) choices() (choices []int) {
	for _, class := range f.balancers[0].Status().Classes {
		choices = append(choices, class.Choices)
	}
	return choices
}

func (f *fleet) retry(a *attempt) bool { return f.balancers[a.balancer].Retry() }
