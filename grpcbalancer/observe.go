package grpcbalancer

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"time"

	"go.opentelemetry.io/otel/metric"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/priority"
)

// Status returns the state of each channel in this process that uses the policy, by its pool's name.
// That is the option name, or else the channel's target without its scheme. Where channels have the
// same, the later ones get "#2", "#3" and so on after it. A channel has no pool while it is idle.
func Status() map[string]balancer.Status {
	pools.mu.RLock()
	listed := maps.Clone(pools.byName)
	pools.mu.RUnlock()
	all := map[string]balancer.Status{}
	for name, p := range listed {
		all[name] = p.Status()
	}
	return all
}

// Summary says how each of those pools and its servers are doing, and why, as the command dway status
// does. It is for people, and its wording may change.
func Summary() string {
	var views []poolview.Pool
	for _, source := range pools.sources() {
		views = append(views, poolview.Read(source))
	}
	return poolview.Text(poolview.NewList(views).Pools...)
}

// RegisterMetrics gives a provider the metrics of the pools that [Status] has, now or later, until unregister is called.
func RegisterMetrics(provider metric.MeterProvider) (unregister func() error, _ error) {
	instruments, err := telemetry.Register(provider, pools.sources)
	if err != nil {
		return nil, fmt.Errorf("dway: %w", err)
	}
	pools.mu.Lock()
	defer pools.mu.Unlock()
	pools.instruments[instruments] = true
	return func() error {
		pools.mu.Lock()
		delete(pools.instruments, instruments)
		pools.mu.Unlock()
		return instruments.Unregister()
	}, nil
}

// pools is the whole process's, as gRPC's policies are: one is built with nothing of the program's to report to.
var pools = registry{byName: map[string]*pool{}, instruments: map[*telemetry.Instruments]bool{}}

type registry struct {
	mu          sync.RWMutex
	byName      map[string]*pool
	instruments map[*telemetry.Instruments]bool
}

// add returns the name that the pool has from now on, which is the wanted one unless another has that.
func (r *registry) add(p *pool, wanted string) (name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forget(p)
	name = wanted
	for n := 2; r.byName[name] != nil; n++ {
		name = fmt.Sprint(wanted, "#", n)
	}
	r.byName[name] = p
	return name
}

func (r *registry) remove(p *pool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forget(p)
}

func (r *registry) forget(p *pool) {
	maps.DeleteFunc(r.byName, func(_ string, listed *pool) bool { return listed == p })
}

func (r *registry) sources() (sources []telemetry.Source) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for name, p := range r.byName {
		source := p.Source()
		source.Name = name
		sources = append(sources, source)
	}
	return sources
}

func (r *registry) recordWait(ctx context.Context, pool string, class priority.Class, wait time.Duration) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for instruments := range r.instruments {
		instruments.RecordWait(ctx, pool, class, wait)
	}
}
