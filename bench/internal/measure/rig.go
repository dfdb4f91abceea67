package measure

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// rig is an entry with its backends and proxies running.
type rig struct {
	Entry
	backends testbed.Pool
	proxies  []*proxy.Process
	store    *proxy.Process // nil unless the contestant shares
	// dway is the command that predicts the run.
	dway string
	// blank is a run with all but its figures.
	blank results.Run
	runs  []results.Run
}

// startAll returns what it started even if it fails. Nothing is measured until all is
// up, since starting a proxy takes more processor time than running it.
func (r Runner) startAll(ctx context.Context, heat Heat) (rigs []*rig, err error) {
	for _, entry := range heat.Entries {
		next := &rig{Entry: entry, dway: r.Dway, blank: results.Run{
			Contestant: entry.Name, Peer: entry.Peer(), Program: r.Versions[entry.Program],
			Repeat: heat.Repeat, Seed: r.Seed + uint64(heat.Repeat), Started: time.Now().UTC().Truncate(time.Second),
		}}
		rigs = append(rigs, next)
		if err := next.start(ctx, r.Programs); err != nil {
			return rigs, fmt.Errorf("%s in %s: %w", entry.Name, entry.Scenario.Name, err)
		}
	}
	return rigs, nil
}

func (r *rig) start(ctx context.Context, programs proxy.Programs) (err error) {
	configs := slices.Clone(r.Scenario.Backends)
	config := r.ProxyConfig()
	for i := range configs {
		configs[i].Report, configs[i].GRPC = r.Reports, config.GRPC
	}
	if r.backends, err = testbed.StartPool(configs...); err != nil {
		return err
	}
	if r.Shares {
		store, err := programs.Start(ctx, proxy.Config{Program: proxy.Redis}, nil)
		if err != nil {
			return err
		}
		r.store, config.Store = store, store.Address
	}
	var (
		starting sync.WaitGroup
		mu       sync.Mutex
	)
	for range r.proxyCount() {
		starting.Go(func() {
			process, failure := programs.Start(ctx, config, r.backends.Addresses())
			mu.Lock()
			defer mu.Unlock()
			if failure != nil {
				err = failure
			} else {
				r.proxies = append(r.proxies, process)
			}
		})
	}
	starting.Wait()
	return err
}

func stopAll(rigs []*rig) {
	var stopping sync.WaitGroup
	for _, r := range rigs {
		stopping.Go(r.backends.Close)
		for _, process := range r.processes() {
			stopping.Go(process.Stop)
		}
	}
	stopping.Wait()
}

func (r *rig) processes() []*proxy.Process {
	if r.store == nil {
		return r.proxies
	}
	return append(slices.Clone(r.proxies), r.store)
}

func (r *rig) targets() (addresses []string) {
	for _, process := range r.proxies {
		addresses = append(addresses, process.Address)
	}
	return addresses
}
