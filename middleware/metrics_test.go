package middleware_test

import (
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel/attribute"
	sdk "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
	"github.com/dwaylb/dway/staleness"
)

// collect keys each value by its instrument and attributes. A histogram gives its sum.
func collect(t *testing.T, reader sdk.Reader) map[string]float64 {
	var all metricdata.ResourceMetrics
	check(t, reader.Collect(t.Context(), &all))
	values := map[string]float64{}
	for _, scope := range all.ScopeMetrics {
		for _, m := range scope.Metrics {
			put := func(set attribute.Set, value float64) {
				values[m.Name+" "+set.Encoded(attribute.DefaultEncoder())] = value
			}
			switch data := m.Data.(type) {
			case metricdata.Sum[int64]:
				putAll(put, data.DataPoints)
			case metricdata.Sum[float64]:
				putAll(put, data.DataPoints)
			case metricdata.Gauge[float64]:
				putAll(put, data.DataPoints)
			case metricdata.Histogram[float64]:
				for _, point := range data.DataPoints {
					put(point.Attributes, point.Sum)
				}
			}
		}
	}
	return values
}

func putAll[N int64 | float64](put func(attribute.Set, float64), points []metricdata.DataPoint[N]) {
	for _, point := range points {
		put(point.Attributes, float64(point.Value))
	}
}

func expectValues(t *testing.T, got, want map[string]float64) {
	t.Helper()
	for key, value := range want {
		if actual, ok := got[key]; !ok || actual != value {
			t.Errorf("%s is %v (present: %v), want %v", key, actual, ok, value)
		}
	}
}

func TestMetricsAndSpansMatchTheTraffic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := sdk.NewManualReader()
		config := fakePool(func(w http.ResponseWriter, r *http.Request) {
			if report := r.Header.Get("Report"); report != "" {
				w.Header().Set(reportHeader, report)
			}
			if r.Header.Get("Fail") != "" {
				w.WriteHeader(http.StatusBadGateway)
			}
		}, "a")
		config.Name, config.TrustPriority, config.MeterProvider = "api", true, sdk.NewMeterProvider(sdk.WithReader(reader))
		config.Balancer = balancer.Config{MaxInFlight: 1, QueueLength: 1, View: staleness.Raw}
		transport := newTransport(t, config)

		spread(t, transport, 5, false)
		text(hold(t, transport, "Fail", "1"))
		for _, bad := range []string{"junk", "TEXT named_metrics.depth=-1", "TEXT named_metrics.depth=NaN"} {
			text(hold(t, transport, "Report", bad))
		}
		held := hold(t, transport, "Priority", "u=7", "Report", depths(6, 1, 2, 3))
		spans := tracetest.NewSpanRecorder()
		ctx, span := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)).Tracer("").Start(t.Context(), "")
		arrive(proxy(transport), request(ctx, "/", "Priority", "u=0"))
		arrive(proxy(transport), request(t.Context(), "/"))
		time.Sleep(2 * time.Second)
		expectValues(t, collect(t, reader), map[string]float64{
			"dway.upstream.picks class=1,pool=api,upstream=a":     9,
			"dway.upstream.picks class=2,pool=api,upstream=a":     1,
			"dway.upstream.in_flight class=2,pool=api,upstream=a": 1,
			"dway.upstream.depth class=1,pool=api,upstream=a":     2,
			"dway.upstream.depth class=2,pool=api,upstream=a":     4,
			"dway.upstream.failures pool=api,upstream=a":          1,
			"dway.report.age pool=api,upstream=a":                 2,
			"dway.report.rejections pool=api,reason=malformed":    1,
			"dway.report.rejections pool=api,reason=bad_value":    2,
			"dway.queue.length class=0,pool=api":                  1,
			"dway.queue.sheds class=1,pool=api,reason=full":       1,
		})

		text(held)
		synctest.Wait()
		expectValues(t, collect(t, reader), map[string]float64{
			"dway.upstream.picks class=0,pool=api,upstream=a":     1,
			"dway.upstream.in_flight class=2,pool=api,upstream=a": 0,
			"dway.queue.length class=0,pool=api":                  0,
			"dway.queue.wait class=0,pool=api":                    2,
		})
		span.End()
		set := attribute.NewSet(spans.Ended()[0].Attributes()...)
		if got := set.Encoded(attribute.DefaultEncoder()); got != "dway.class=0,dway.estimate=6,dway.pool=api,dway.reason=queued,dway.report_age=2,dway.upstream=a,dway.wait=2" {
			t.Errorf("the span has %s", got)
		}

		check(t, transport.Close())
		if _, ok := collect(t, reader)["dway.queue.length class=0,pool=api"]; ok {
			t.Error("a closed transport is still observed")
		}
	})
}

func TestAPollFollowsNoRedirect(t *testing.T) {
	reader, routes := sdk.NewManualReader(), http.NewServeMux()
	routes.Handle("/metrics", http.RedirectHandler("/moved", http.StatusFound))
	routes.HandleFunc("/moved", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "d 1") })
	transport := newTransport(t, middleware.TransportConfig{
		Servers: balancer.Servers(listen(t, routes)), MeterProvider: sdk.NewMeterProvider(sdk.WithReader(reader)),
		Poll: &middleware.Poll{Path: "/metrics", Interval: 10 * time.Millisecond, Metrics: []string{"d"}},
	})
	eventually(t, "a poll is rejected", func() bool { return collect(t, reader)["dway.report.rejections pool=default,reason=bad_status"] > 0 })
	if age := transport.Status().Servers[0].ReportAge; age >= 0 {
		t.Errorf("a report came %v ago", age)
	}
}
