package replay

import (
	"context"
	"errors"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/parallel"
	"github.com/dwaylb/dway/staleness"
)

// fleet is the [Dway] policy: real balancers on the engine's clock.
type fleet struct {
	engine    *engine
	balancers []*balancer.Balancer
	// epoch is when the run starts. Only differences from it matter, and a reading of
	// the monotonic clock makes those cheap.
	epoch       time.Time
	onResponses bool
}

func newFleet(ctx context.Context, e *engine) (*fleet, error) {
	config := &e.config
	listens := config.Options.View != staleness.Local
	f := &fleet{engine: e, epoch: time.Now(), onResponses: listens && config.Reports.OnResponses}
	servers := listing(e.members())
	var err error
	f.balancers, _, err = parallel.Map(ctx, config.Balancers, func(_ context.Context, i int) (*balancer.Balancer, error) {
		options := config.Options
		options.Now, options.Rand = f.now, newSource(config.Seed, firstBalancerStream+i)
		return balancer.New(options, servers)
	})
	if listens && config.Reports.Poll > 0 {
		e.polls = newPollSchedule(f)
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

func (f *fleet) now() time.Time { return f.epoch.Add(f.engine.now + f.engine.config.Traffic.WarmUp) }

func (f *fleet) pick(j *job) placement {
	b, request := f.balancers[j.balancer], balancer.Request{Class: j.Class}
	lease, err := b.Pick(request)
	switch {
	case err == nil:
		f.grant(j, lease)
		return picked
	case errors.Is(err, balancer.ErrBusy):
		j.expire = b.Enqueue(request, func(lease balancer.Lease, err error) {
			if err == nil {
				f.grant(j, lease)
			}
			f.engine.verdicts = append(f.engine.verdicts, verdict{j, err})
		})
		return enqueued
	default:
		return noServer
	}
}

func (f *fleet) grant(j *job, lease balancer.Lease) {
	j.lease, j.server = lease, &f.engine.servers[indexOf(lease.Address())]
}

func (f *fleet) end(j *job, outcome balancer.Outcome) {
	if f.onResponses && outcome == balancer.Success && !j.server.Silent {
		j.lease.Report(j.server.report(f.engine.config.Traffic.Classes))
	}
	j.lease.End(outcome)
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
