package whatif

import (
	"testing"

	"github.com/dwaylb/dway/internal/rig/heap"
	"github.com/dwaylb/dway/internal/rig/simulation"
	"github.com/dwaylb/dway/replay"
)

// The estimate must keep up with what a balancer holds for each server, or a run that is
// admitted can still run out of memory.
func TestTheEstimateCoversARunsMemory(t *testing.T) {
	simulation.Long(t)
	for name, spec := range map[string]Spec{
		"many pairs":     {Servers: 100, Balancers: 200},
		"many classes":   {Servers: 100, Balancers: 200, Classes: 8},
		"polls":          {Servers: 100, Balancers: 200, Reports: replay.Reports{Poll: DefaultService.Mean * 5}},
		"many balancers": {Servers: 1, Balancers: 3000},
		"many servers":   {Servers: 10_000},
	} {
		spec.Requests, spec.Reports.OnResponses = 2000, spec.Reports.Poll == 0
		config := generate(t, spec).Config(1)
		config.Timeline = true
		all, before, held := config.Traffic.Requests, heap.Live(), int64(0)
		config.Traffic.Requests = func(yield func(replay.Request, error) bool) {
			all(yield)
			held = int64(heap.Live() - before)
		}
		if _, err := replay.Run(t.Context(), config); err != nil {
			t.Fatal(err)
		}
		if estimate := memoryOf(config); held > estimate || held < estimate/3 {
			t.Errorf("%s: the run holds %d bytes, and the estimate is %d", name, held, estimate)
		}
	}
}
