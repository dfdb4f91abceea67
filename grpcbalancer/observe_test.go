package grpcbalancer_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/dwaylb/dway/grpcbalancer"
)

// collect returns one pool's sums, and the counts of its histograms, by name.
func collect(t *testing.T, reader metric.Reader, pool string) map[string]int64 {
	var all metricdata.ResourceMetrics
	if err := reader.Collect(t.Context(), &all); err != nil {
		t.Fatal(err)
	}
	totals := map[string]int64{}
	add := func(name string, labels attribute.Set, n int64) {
		if value, _ := labels.Value("pool"); value.AsString() == pool {
			totals[name] += n
		}
	}
	for _, scope := range all.ScopeMetrics {
		for _, m := range scope.Metrics {
			switch data := m.Data.(type) {
			case metricdata.Sum[int64]:
				for _, point := range data.DataPoints {
					add(m.Name, point.Attributes, point.Value)
				}
			case metricdata.Histogram[float64]:
				for _, point := range data.DataPoints {
					add(m.Name, point.Attributes, int64(point.Count))
				}
			}
		}
	}
	return totals
}

func TestMetricsFollowTheChannels(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		reader := metric.NewManualReader()
		unregister, err := grpcbalancer.RegisterMetrics(metric.NewMeterProvider(metric.WithReader(reader)))
		if err != nil {
			r.Fatal(err)
		}
		r.servers[0].do(func(s grpc.ServerStream) error {
			s.SetTrailer(metadata.Pairs("endpoint-load-metrics-bin", "\xff"))
			return nil
		})
		r.connect(serviceConfig(`"name": "search", "max_in_flight": 1`), interceptors...)
		r.background(r.Context(), time.Second)
		r.call(r.Context(), 0)
		got := collect(r.T, reader, "search")
		for name, want := range map[string]int64{"dway.upstream.picks": 2, "dway.upstream.available": 1, "dway.queue.wait": 1, "dway.report.rejections": 2} {
			if got[name] != want {
				r.Errorf("%s is %d, want %d", name, got[name], want)
			}
		}
		if err := unregister(); err != nil || collect(r.T, reader, "search")["dway.upstream.available"] != 0 {
			r.Errorf("metrics go on after their end; error: %v", err)
		}
	})
}

func TestChannelsOfOneNameAreToldApart(t *testing.T) {
	inBubble(t, 1, func(first *rig) {
		second := *first
		first.connect(serviceConfig(`"name": "twice"`))
		second.connect(serviceConfig(`"name": "twice"`))
		second.call(first.Context(), 0)
		if all := grpcbalancer.Status(); all["twice"].Servers[0].Load.Picks != 0 || all["twice#2"].Servers[0].Load.Picks != 1 {
			first.Errorf("pools are %+v", all)
		}
		first.channel.Close()
		if all := grpcbalancer.Status(); len(all) != 1 || len(all["twice#2"].Servers) != 1 {
			first.Errorf("after one has closed, pools are %+v", all)
		}
	})
}

func TestSpansHaveTheDecision(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"max_in_flight": 1, "classes": 3`), interceptors...)
		r.background(r.Context(), time.Second)
		recorder := tracetest.NewSpanRecorder()
		ctx, span := trace.NewTracerProvider(trace.WithSpanProcessor(recorder)).Tracer("test").Start(r.Context(), "call")
		r.call(grpcbalancer.WithClass(ctx, 2), 0)
		span.End()
		got := attribute.NewSet(recorder.Ended()[0].Attributes()...)
		for name, want := range map[attribute.Key]string{"dway.pool": r.target, "dway.upstream": "s00:1", "dway.class": "2", "dway.wait": "1", "dway.reason": "queued"} {
			if value, _ := got.Value(name); value.String() != want {
				r.Errorf("%s is %s, want %s", name, value.String(), want)
			}
		}
	})
}

func TestEachCallAndEachRefusalHasItsReason(t *testing.T) {
	inBubble(t, 1, func(r *rig) {
		r.connect(serviceConfig(`"name": "why", "max_in_flight": 1, "queue": {"length": 1, "timeout": "2s"}`), interceptors...)
		told := make(chan string, 10)
		ctx := grpcbalancer.WithReasons(r.Context(), func(address, reason string) { told <- address + " " + reason })
		leaving, leave := context.WithCancel(ctx)
		first := r.background(ctx, 10*time.Second)
		left := r.background(leaving, 0)
		shed := <-r.background(ctx, 0)
		leave()
		if cancelled, late := <-left, <-r.background(ctx, 0); shed == nil || cancelled == nil || late == nil {
			r.Errorf("the refused calls ended with %v, %v and %v", shed, cancelled, late)
		}
		if got := grpcbalancer.Summary(); !strings.Contains(got, "Pool why (overloaded)") || !strings.Contains(got, "at its limit of 1 request") {
			r.Errorf("the summary is %s", got)
		}
		if err := <-first; err != nil {
			r.Error(err)
		}
		for _, want := range []string{"s00:1 idle", " queue_full", " client_left", " timeout"} {
			if got := <-told; got != want {
				r.Errorf("got %q, want %q", got, want)
			}
		}
		if len(told) > 0 {
			r.Errorf("there is one more: %s", <-told)
		}
	})
}
