package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// Traffic is back once the troubled zone's proxies keep backShare of their requests over backWindow seconds.
const backShare, backWindow = 0.9, 2

// contestant is how a fleet's proxies treat zones.
type contestant int

const (
	withZone contestant = iota
	withoutZone
	// nginx has its own zone's servers with max_conns, and the others as backups, which take the excess.
	nginx
	contestants
)

// fleet is the proxies and the servers of all zones, in the order of the zones.
type fleet struct {
	*settings
	situation
	zoneCount  int
	contestant contestant

	backends  testbed.Pool
	processes []*proxy.Process
	summary   testbed.Summary
	// stayed is the share of the good answers that came from their proxy's zone.
	stayed float64
	// counts has each proxy's at every second from the end of the warm-up.
	counts [][]poolview.Zone
}

func (f *fleet) length() time.Duration {
	if f.troubled() {
		return warmUp + f.measured + aftermath
	}
	return warmUp + f.measured
}

func (f *fleet) start(ctx context.Context) (err error) {
	if f.backends, err = testbed.StartPool(slices.Repeat([]testbed.BackendConfig{{Workers: f.workers}}, f.zoneCount*f.servers)...); err != nil {
		return err
	}
	zones := "zones"
	for zone := range f.zoneCount {
		zones += strings.Repeat(fmt.Sprint(" ", zone), f.servers)
	}
	for i := range f.zoneCount * f.proxies {
		config := proxy.Config{Program: proxy.Caddy, Policy: "dway", Admin: true, Options: f.options}
		zone, addresses := i/f.proxies, f.backends.Addresses()
		switch f.contestant {
		case withZone:
			config.Options = append([]string{fmt.Sprint("zone ", zone), zones}, f.options...)
		case nginx:
			config = proxy.Config{Program: proxy.NGINX, Policy: "least_conn", MaxInFlight: cmp.Or(f.maxConns, f.workers), Backups: len(addresses) - f.servers}
			addresses = slices.Concat(addresses[zone*f.servers:], addresses[:zone*f.servers])
		}
		process, err := f.programs.Start(ctx, config, addresses)
		if err != nil {
			return err
		}
		f.processes = append(f.processes, process)
	}
	return nil
}

func (f *fleet) stop() {
	for _, process := range f.processes {
		process.Stop()
	}
	f.backends.Close()
}

func (f *fleet) drive(ctx context.Context) error {
	schedule, err := f.schedule()
	if err != nil {
		return err
	}
	load := testbed.Load{Schedule: schedule, Seed: f.seed, TargetsByClass: make([][]int, f.zoneCount)}
	for i, process := range f.processes {
		load.Targets, load.TargetsByClass[i/f.proxies] = append(load.Targets, process.Address), append(load.TargetsByClass[i/f.proxies], i)
	}
	start := time.Now()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		results, err := testbed.Drive(ctx, load)
		results = results.Between(warmUp, warmUp+f.measured)
		good, addresses := results.Where(testbed.Result.OK), f.backends.Addresses()
		local := good.Where(func(r testbed.Result) bool { return slices.Index(addresses, r.Backend)/f.servers == r.Class })
		f.summary, f.stayed = results.Summary(), float64(len(local))/float64(len(good))
		return err
	})
	group.Go(func() error {
		testbed.SleepUntil(ctx, start.Add(warmUp))
		if err := f.strike(f.backends[:f.servers], true); err != nil {
			return err
		}
		testbed.SleepUntil(ctx, start.Add(warmUp+f.measured))
		return f.strike(f.backends[:f.servers], false)
	})
	group.Go(func() (err error) {
		for at := warmUp; f.contestant == withZone && err == nil && at <= f.length(); at += time.Second {
			testbed.SleepUntil(ctx, start.Add(at))
			err = f.count(ctx)
		}
		return err
	})
	return group.Wait()
}

func (f *fleet) count(ctx context.Context) error {
	var counts []poolview.Zone
	for _, process := range f.processes {
		page, err := process.Admin(ctx, "/dway/pools")
		if err != nil {
			return err
		}
		var list poolview.List
		if err := json.Unmarshal(page, &list); err != nil || len(list.Pools) != 1 || list.Pools[0].Zone == nil {
			return fmt.Errorf("the admin API shows no pool with a zone: %s", page)
		}
		counts = append(counts, *list.Pools[0].Zone)
	}
	f.counts = append(f.counts, counts)
	return nil
}

// stayedBetween covers the troubled zone's proxies, between two of the counts.
func (f *fleet) stayedBetween(from, to int) float64 {
	var stayed, left uint64
	for i := range f.proxies {
		stayed, left = stayed+f.counts[to][i].Stayed-f.counts[from][i].Stayed, left+f.counts[to][i].Left-f.counts[from][i].Left
	}
	return float64(stayed) / float64(stayed+left)
}

// backAfter gives the end of the first window after the trouble in which traffic is back.
func (f *fleet) backAfter() string {
	if !f.troubled() {
		return ""
	}
	end := int(f.measured.Seconds())
	for to := end + backWindow; to < len(f.counts); to++ {
		if f.stayedBetween(to-backWindow, to) >= backShare {
			return fmt.Sprint(to-end, " s")
		}
	}
	return fmt.Sprint("over ", aftermath.Seconds(), " s")
}
