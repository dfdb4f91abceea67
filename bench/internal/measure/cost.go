package measure

import (
	"context"
	"fmt"
	"time"

	"github.com/dwaylb/dway/bench/internal/proxy"
	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	// trial is the measured time of a run that only finds a cost.
	trial = time.Second
	// Below sparseRate requests a second, idling and waking make each request cost several times more.
	sparseRate = 200
)

// kind groups the entries that cost about the same for each request.
func (e Entry) kind() string {
	program := e.Program
	if program == proxy.HAProxy {
		program = proxy.NGINX
	}
	return fmt.Sprintf("%s proxies=%d protocol=%d shares=%t sparse=%t",
		program, e.proxyCount(), e.Scenario.Protocol, e.Shares, e.Scenario.Rate() < sparseRate)
}

// Costs has, for each kind of entry, the processor time that a request takes on this
// machine, in proxies, backends and driver together.
type Costs map[string]time.Duration

// Calibrate adds the costs that are missing, from a short run of each kind of entry. They differ
// severalfold between machines, mostly in what it takes to wake a sleeping process.
func (r Runner) Calibrate(ctx context.Context, scenarios []*scenario.Scenario, costs Costs) error {
	for _, s := range scenarios {
		short := *s
		short.SetMeasured(min(trial, s.Measured))
		short.BurstLoad, short.Fault = 0, testbed.Healthy
		for _, contestant := range s.Contestants {
			kind := Entry{s, contestant}.kind()
			if _, known := costs[kind]; known || s.Closed() {
				continue
			}
			contestant.Predict = false
			measured, err := r.Run(ctx, Heat{Entries: []Entry{{&short, contestant}}})
			if err != nil {
				return err
			}
			figures := measured[0].Runs[0].Figures
			costs[kind] = time.Duration(figures[results.ProxyCPU]+figures[results.TestbedCPU]) * time.Microsecond
		}
	}
	return nil
}

// cores is how many an open-loop entry keeps busy at its peak.
func (c Costs) cores(e Entry) float64 {
	return c[e.kind()].Seconds() * e.Scenario.Rate() * max(e.Scenario.BurstLoad/e.Scenario.Load, 1)
}
