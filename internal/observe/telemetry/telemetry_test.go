package telemetry_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	dto "github.com/prometheus/client_model/go"
	exporter "go.opentelemetry.io/otel/exporters/prometheus"
	sdk "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/prompt"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

func ExampleImbalance() {
	pool, _ := balancer.New(balancer.Config{}, balancer.Servers("a", "b"))
	lease, _ := pool.Pick(balancer.Request{})
	fmt.Println(telemetry.Imbalance(pool.Status()))
	lease.End(balancer.Success)
	fmt.Println(telemetry.Imbalance(pool.Status()))
	// Output:
	// 2
	// 1
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func servers(n int) []balancer.Server {
	addresses := make([]string, n)
	for i := range addresses {
		addresses[i] = strconv.Itoa(i)
	}
	return balancer.Servers(addresses...)
}

// export shows a source as Prometheus would see it.
func export(source telemetry.Source, options ...sdk.Option) (*prometheus.Registry, *telemetry.Instruments) {
	var watcher diagnosis.Watcher
	pool := &diagnosis.Pool{Balancer: source.Balancer}
	if source.Observe == nil {
		source.Observe = func() *diagnosis.Report { return watcher.Observe(pool, time.Now()) }
	}
	registry := prometheus.NewRegistry()
	reader := must(exporter.New(exporter.WithRegisterer(registry), exporter.WithoutScopeInfo(), exporter.WithoutTargetInfo()))
	provider := sdk.NewMeterProvider(append(options, sdk.WithReader(reader))...)
	return registry, must(telemetry.Register(provider, func() []telemetry.Source { return []telemetry.Source{source} }))
}

// scrape keys each value by its name and then its labels' values, in the labels' order.
func scrape(registry *prometheus.Registry) map[string]float64 {
	values := map[string]float64{}
	for _, family := range must(registry.Gather()) {
		for _, series := range family.GetMetric() {
			key := family.GetName()
			for _, label := range series.GetLabel() {
				key += " " + label.GetValue()
			}
			values[key] = series.GetCounter().GetValue() + series.GetGauge().GetValue() + series.GetHistogram().GetSampleSum()
		}
	}
	return values
}

// busyPool has had a bit of everything.
func busyPool(t *testing.T) (*balancer.Balancer, *prometheus.Registry, *telemetry.Instruments) {
	now := time.Now()
	config := balancer.Config{Classes: 2, MaxInFlight: 1, QueueLength: 1, View: staleness.Raw, Rand: rand.NewPCG(1, 2), Now: func() time.Time { return now }}
	pool := must(balancer.New(config, balancer.Servers("a", "b")))
	for range 100 {
		lease := must(pool.Pick(balancer.Request{}))
		if now = now.Add(time.Millisecond); lease.Address() == "b" {
			lease.End(balancer.Failure)
		}
		lease.End(balancer.Success)
	}
	config.Backups, config.Fair = []string{"b"}, balancer.Fairness{balancer.ByRoute}
	config.RetryBudget = balancer.RetryBudget{Share: 0.1, PerSecond: 0.3}
	config.Zone, config.Zones = "east", map[string]string{"a": "east", "b": "west"}
	if err := pool.Configure(config, balancer.Servers("a", "b")); err != nil {
		t.Fatal(err)
	}
	for range 3 {
		pool.Retry()
	}
	keyed := must(pool.Pick(balancer.Request{Key: 1}))
	keyed.End(balancer.Abandoned)
	must(pool.Assign("a", 1))
	must(pool.Assign("b", 0))
	pool.Observe("a", staleness.Report{Depth: 5, Classes: 2, ByClass: [8]float64{1, 4}}, now)
	pool.Observe("b", staleness.Report{Depth: 1, Classes: 2, ByClass: [8]float64{1, 0}}, now)
	now = now.Add(2 * time.Second)
	enqueue := func(class priority.Class) func() bool {
		return pool.Enqueue(balancer.Request{Class: class}, func(balancer.Lease, error) {})
	}
	enqueue(1)()
	enqueue(1)
	enqueue(0)
	counters := new(telemetry.Counters)
	counters.RejectReport("malformed")
	prompts := &prompt.Budget{Limit: 1}
	prompts.Peek(t.Context(), io.NopCloser(strings.NewReader(`{"prompt":"Hi"}`)))
	observed := &diagnosis.Pool{Balancer: pool, Amend: func(status *balancer.Status) {
		status.RejectedReports, status.Servers[1].Pause = counters.Rejected(), time.Minute
	}}
	observe := func() *diagnosis.Report { return new(diagnosis.Watcher).Observe(observed, now) }
	registry, instruments := export(telemetry.Source{Name: "p", Balancer: pool, Observe: observe, Prompts: prompts, Discovery: lostSource{}})
	instruments.RecordWait(t.Context(), "p", 1, 250*time.Millisecond)
	return pool, registry, instruments
}

type lostSource struct{}

func (lostSource) Listing() balancer.Listing { return balancer.Listing{Err: errors.New("away")} }

func TestValues(t *testing.T) {
	pool, registry, _ := busyPool(t)
	got, status := scrape(registry), pool.Status()
	for key, want := range map[string]float64{
		"dway_upstream_picks_total 0 p b":          float64(status.Servers[1].Failures + 1),
		"dway_upstream_picks_total 1 p a":          1,
		"dway_upstream_in_flight 1 p a":            1,
		"dway_upstream_in_flight 0 p a":            0,
		"dway_upstream_depth 0 p a":                1,
		"dway_upstream_depth 1 p a":                4,
		"dway_upstream_failures_total p b":         float64(max(status.Servers[1].Failures, 2)),
		"dway_upstream_latency_seconds p a":        0.001,
		"dway_upstream_slowness_ratio p a":         1,
		"dway_pool_preference_ratio p":             0,
		"dway_upstream_penalty_ratio p a":          0,
		"dway_upstream_penalty_ratio p b":          max(status.Servers[1].Penalty, 0.1),
		"dway_upstream_warmth_ratio p a":           1,
		"dway_pool_affinity_total first p":         1,
		"dway_pool_affinity_total other p":         0,
		"dway_pool_retries_total p allowed":        1,
		"dway_pool_retries_total p denied":         2,
		"dway_pool_zone_total p stayed east":       1,
		"dway_pool_zone_total p left east":         0,
		"dway_discovery_up p":                      0,
		"dway_prompt_memory_bytes p":               0,
		"dway_prompt_skips_total p":                1,
		"dway_upstream_tier p b":                   1,
		"dway_upstream_weight p a":                 1,
		"dway_upstream_available p a":              1,
		"dway_report_age_seconds p a":              2,
		"dway_report_rejections_total p malformed": 1,
		"dway_queue_length 0 p":                    1,
		"dway_queue_length 1 p":                    0,
		"dway_queue_sheds_total 1 p full":          1,
		"dway_queue_sheds_total 1 p timeout":       1,
		"dway_queue_capacity p":                    1,
		"dway_pool_refusals_total 1 p queue_full":  1,
		"dway_pool_refusals_total 1 p timeout":     1,
		"dway_pool_refusals_total 1 p too_late":    0,
		"dway_pool_state p overloaded":             1,
		"dway_upstream_state p paused b":           1,
		"dway_upstream_state p backup b":           1,
		"dway_upstream_pause_seconds p b":          60,
		"dway_queue_wait_seconds 1 p":              0.25,
		"dway_pool_fallbacks_total p no_server":    0,
		"dway_pool_choices 0 p":                    float64(status.Classes[0].Choices),
		"dway_pool_imbalance_ratio p":              5.0 / 3,
	} {
		if value, ok := got[key]; !ok || value != want {
			t.Errorf("%s is %v (present: %v), want %v", key, value, ok, want)
		}
	}
}

func TestNamesPassPromlintAndAreDocumented(t *testing.T) {
	pool, registry, _ := busyPool(t)
	pool.JoinFleet("test", &share.Driver{ID: 1, Notify: func() {}})
	families := must(registry.Gather())
	if problems := must(promlint.NewWithMetricFamilies(families).Lint()); len(problems) > 0 {
		t.Error(problems)
	}
	doc := string(must(os.ReadFile("../../../docs/monitoring.md")))
	if rows := strings.Count(doc, "| `dway_"); rows != len(families) {
		t.Errorf("the doc lists %d metrics, and there are %d", rows, len(families))
	}
	for _, family := range families {
		if row := fmt.Sprintf("| `%s` | %s |", family.GetName(), strings.ToLower(dto.MetricType_name[int32(family.GetType())])); !strings.Contains(doc, row) {
			t.Errorf("the doc lacks %s", row)
		}
	}
}

func TestSeriesEndWithTheirSubject(t *testing.T) {
	pool, registry, instruments := busyPool(t)
	scrape(registry)
	if err := errors.Join(pool.SetServers(balancer.Servers("b", "c")), pool.SetDraining("b", true)); err != nil {
		t.Fatal(err)
	}
	got := scrape(registry)
	for key := range got {
		if strings.HasSuffix(key, " a") || key == "dway_report_age_seconds p c" {
			t.Errorf("%s should not exist", key)
		}
	}
	if got["dway_upstream_available p b"] != 0 || got["dway_upstream_available p c"] != 1 {
		t.Errorf("want c alone available: %v", got)
	}
	if err := instruments.Unregister(); err != nil {
		t.Fatal(err)
	}
	if got := scrape(registry); len(got) != 1 { // the histogram
		t.Errorf("after Unregister: %v", got)
	}
}

func TestTotalsSurviveTheCardinalityLimit(t *testing.T) {
	pool := must(balancer.New(balancer.Config{Classes: 3}, servers(1000)))
	for i := range 6000 {
		must(pool.Pick(balancer.Request{Class: priority.Class(i % 3)}))
	}
	for wantSeries, options := range map[int][]sdk.Option{2000: nil, 3000: {sdk.WithCardinalityLimit(0)}} {
		registry, _ := export(telemetry.Source{Name: "p", Balancer: pool}, options...)
		series, totals := map[string]int{}, map[string]float64{}
		for key, value := range scrape(registry) {
			name, _, _ := strings.Cut(key, " ")
			series[name]++
			totals[name] += value
		}
		for _, name := range []string{"dway_upstream_picks_total", "dway_upstream_in_flight", "dway_upstream_depth"} {
			if series[name] != wantSeries || totals[name] != 6000 {
				t.Errorf("%s: %d series add up to %v, want %d and 6000", name, series[name], totals[name], wantSeries)
			}
		}
	}
}

func TestImbalanceHeedsWeightsAndSkipsIdlers(t *testing.T) {
	server := func(weight int, depth float64, draining bool) balancer.ServerStatus {
		return balancer.ServerStatus{Server: balancer.Server{Weight: weight}, Load: balancer.ServerLoad{Depth: depth}, Draining: draining}
	}
	status := balancer.Status{Servers: []balancer.ServerStatus{server(1, 2, false), server(3, 6, false), server(0, 9, false), server(1, 9, true)}}
	if got := telemetry.Imbalance(status); got != 1 {
		t.Errorf("got %v, want 1", got)
	}
}

func TestCountersLoseNothing(t *testing.T) {
	var counters telemetry.Counters
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			for i := range 300 {
				counters.RejectReport(strconv.Itoa(i % 3))
			}
		})
	}
	wg.Wait()
	if got := counters.Rejected(); !maps.Equal(got, map[string]uint64{"0": 800, "1": 800, "2": 800}) {
		t.Error(got)
	}
}

func TestAnnotate(t *testing.T) {
	const always = "dway.pool=p dway.class=2 dway.reason=idle dway.wait=1.5 "
	for want, d := range map[string]telemetry.Decision{
		always: {},
		always + "dway.upstream=a dway.estimate=3 ":                      {Upstream: "a", Estimate: 3, ReportAge: -1},
		always + "dway.upstream=a dway.estimate=0 dway.report_age=0.25 ": {Upstream: "a", ReportAge: time.Second / 4},
	} {
		d.Pool, d.Reason, d.Class, d.Wait = "p", "idle", 2, 1500*time.Millisecond
		recorder := tracetest.NewSpanRecorder()
		ctx, span := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder)).Tracer("").Start(t.Context(), "")
		telemetry.Annotate(ctx, &d)
		span.End()
		got := ""
		for _, pair := range recorder.Ended()[0].Attributes() {
			got += fmt.Sprintf("%s=%v ", pair.Key, pair.Value.AsInterface())
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestARequestPaysNoAllocation(t *testing.T) {
	pool := must(balancer.New(balancer.Config{Classes: 3}, servers(100)))
	registry, _ := export(telemetry.Source{Name: "p", Balancer: pool})
	scrape(registry)
	var none *telemetry.Instruments
	if n := testing.AllocsPerRun(1000, func() {
		lease := must(pool.Pick(balancer.Request{}))
		telemetry.Annotate(context.Background(), &telemetry.Decision{Upstream: lease.Address()})
		none.RecordWait(context.Background(), "p", 0, time.Second)
		lease.End(balancer.Success)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
