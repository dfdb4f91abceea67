// Package measure runs scenarios against real proxies.
package measure

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// Entry is one contestant's turn at a scenario.
type Entry struct {
	Scenario *scenario.Scenario
	scenario.Contestant
}

// proxyCount is how many processes of the contestant run.
func (e Entry) proxyCount() int {
	if e.Alone {
		return 1
	}
	return e.Scenario.Proxies
}

// proxiesByClass is nil if any proxy may get any class.
func (e Entry) proxiesByClass() [][]int {
	if e.Alone {
		return nil
	}
	return e.Scenario.ProxiesByClass
}

// ProxyConfig is the contestant's configuration, with what the scenario adds to it.
func (e Entry) ProxyConfig() proxy.Config {
	config := e.Config
	config.GRPC = e.Scenario.Protocol == testbed.GRPC
	return config
}

// Heat is entries that run together. In an open loop they run at the same time, each
// with its own backends. In a closed loop they take turns.
type Heat struct {
	Repeat  int
	Entries []Entry
}

// Plan packs each repeat's entries into heats that need about so many cores at most.
// One repeat is finished before the next begins, and each rotates the contestants,
// so that drift and company do not favour any of them.
func Plan(scenarios []*scenario.Scenario, repeats int, costs Costs, cores float64) (plan []Heat) {
	// The longest come first, so that an entry never lengthens the heat that it joins.
	scenarios = slices.Clone(scenarios)
	slices.SortStableFunc(scenarios, func(a, b *scenario.Scenario) int { return cmp.Compare(b.Length(), a.Length()) })
	for repeat := range repeats {
		var heats []Heat
		for _, s := range scenarios {
			for i := range s.Contestants {
				entry := Entry{s, s.Contestants[(i+repeat*len(s.Contestants)/repeats)%len(s.Contestants)]}
				if entry.Once && repeat > 0 {
					continue
				}
				heats = place(heats, repeat, entry, costs, cores)
			}
		}
		plan = append(plan, heats...)
	}
	return plan
}

// Pack merges heats of one entry each into heats that need about so many cores at most.
func Pack(singles []Heat, costs Costs, cores float64) (heats []Heat) {
	longestFirst := func(a, b Heat) int {
		return cmp.Compare(b.Entries[0].Scenario.Length(), a.Entries[0].Scenario.Length())
	}
	for _, single := range slices.SortedStableFunc(slices.Values(singles), longestFirst) {
		heats = place(heats, single.Repeat, single.Entries[0], costs, cores)
	}
	return heats
}

// place adds an entry to the first heat of its repeat that has room for it, or to a new one.
func place(heats []Heat, repeat int, entry Entry, costs Costs, cores float64) []Heat {
	at := slices.IndexFunc(heats, func(h Heat) bool { return h.Repeat == repeat && h.admits(entry, costs, cores) })
	if at < 0 {
		at, heats = len(heats), append(heats, Heat{Repeat: repeat})
	}
	heats[at].Entries = append(heats[at].Entries, entry)
	return heats
}

func (h Heat) admits(entry Entry, costs Costs, cores float64) bool {
	if first := h.Entries[0].Scenario; first.Closed() || entry.Scenario.Closed() {
		return first == entry.Scenario
	}
	for _, other := range h.Entries {
		cores -= costs.cores(other)
	}
	return costs.cores(entry) < cores
}

// Halves splits a heat of at least two entries.
func (h Heat) Halves() []Heat {
	half := len(h.Entries) / 2
	return []Heat{{h.Repeat, h.Entries[:half]}, {h.Repeat, h.Entries[half:]}}
}

// Duration estimates how long the heat takes, with starting, draining and stopping.
func (h Heat) Duration() time.Duration {
	duration := h.Entries[0].Scenario.Length() + time.Second
	for _, entry := range h.Entries {
		if entry.Program == proxy.Caddy || entry.Program == proxy.Traefik {
			duration += time.Duration(entry.proxyCount()) * 50 * time.Millisecond
		}
	}
	return duration
}

// Runner runs heats.
type Runner struct {
	Programs proxy.Programs
	Versions map[proxy.Program]string
	// Dway is the path of the dway command, which is needed only to predict runs.
	Dway string
	// Seed is that of the first repeat. Each further one adds 1.
	Seed uint64
}

// Run returns each entry's runs, to be added to the results.
func (r Runner) Run(ctx context.Context, heat Heat) ([]results.Scenario, error) {
	rigs, err := r.startAll(ctx, heat)
	defer stopAll(rigs)
	if err != nil {
		return nil, err
	}
	if heat.Entries[0].Scenario.Closed() {
		err = takeTurns(ctx, rigs)
	} else {
		err = driveTogether(ctx, rigs)
	}
	var measured []results.Scenario
	for _, rig := range rigs {
		for _, process := range rig.processes() {
			err = cmp.Or(err, process.Err())
		}
		s := rig.Scenario
		measured = append(measured, results.Scenario{
			Name: s.Name, Conditions: s.Conditions(), Event: results.Span{From: s.From.Seconds(), To: s.To.Seconds()}, Runs: rig.runs,
		})
	}
	return measured, err
}
