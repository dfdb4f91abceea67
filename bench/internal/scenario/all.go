package scenario

import (
	"slices"
	"time"

	"github.com/dwaylb/dway/bench/internal/results"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

const (
	servers = 24
	service = 20 * time.Millisecond
	// slowService halves the processor time of a scenario, so that more runs fit beside one another.
	slowService = 2 * service
	pool        = "24 one-worker backends with exponential service of 20 ms"

	// Least-loaded queues settle within a second. Those of random take some 8 s at
	// load 0.9, so the short warm-up flatters it.
	warmUp = 2 * time.Second
)

var latencyColumns = []results.Metric{results.Mean, results.P99, results.Failed}

// All returns every scenario. The LLM scenario plays the trace.
func All(trace *Trace) []*Scenario {
	return slices.Concat([]*Scenario{
		latencyEight(), latencySixteen(), latencyEightTail(), latencyOneSlow(), latencyThirdSlow(), latencyTail(),
		oneProxy(), eightProxies(), manyProxies(16, 0.6, 0.7), burst(), unequal(), heavyTail(), llm(trace),
		failing(), failingTuned(),
		healing("503", testbed.Unavailable, "answers 503 at once"),
		healing("refuse", testbed.Refusing, "refuses connections"),
		healing("hang", testbed.Hanging, "hangs"),
		hung(), failingGRPC(),
		overload(),
	}, limitScenarios(), fairScenarios(), adviceScenarios(trace), []*Scenario{
		sharingSlow(), sharingFast(), sharingBurst(),
		affinityEven(), affinityHot(),
		throughput(),
	})
}

// base is what the other scenarios vary.
func base(name, title, about string, load float64) *Scenario {
	return &Scenario{
		Name: name, Title: title, about: about,
		Contestants: slices.Clone(everyone), Targets: besideBest(dway, 1.05, 1.05), Columns: latencyColumns,
		Proxies: 1, Backends: make([]testbed.BackendConfig, servers),
		Load: load, work: testbed.Exponential(service), meanWork: service,
		WarmUp: warmUp, Measured: 12 * time.Second,
	}
}

func besideBest(of string, mean, p99 float64) []results.Target {
	return []results.Target{
		{Of: of, Metric: results.Mean, Against: results.BestPeer, AtMost: mean},
		{Of: of, Metric: results.P99, Against: results.BestPeer, AtMost: p99},
	}
}
