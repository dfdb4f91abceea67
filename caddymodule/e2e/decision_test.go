package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	common "go.opentelemetry.io/proto/otlp/common/v1"
	"google.golang.org/protobuf/proto"

	"github.com/dwaylb/dway/replay/trace"
)

// collectSpans points Caddy's tracing at a collector on loopback, and returns each span's attributes.
func collectSpans(t *testing.T) <-chan map[string]*common.AnyValue {
	spans := make(chan map[string]*common.AnyValue, 100)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var export collector.ExportTraceServiceRequest
		check(proto.Unmarshal(must(io.ReadAll(r.Body)), &export))
		for _, resource := range export.ResourceSpans {
			for _, scope := range resource.ScopeSpans {
				for _, span := range scope.Spans {
					attributes := map[string]*common.AnyValue{}
					for _, attribute := range span.Attributes {
						attributes[attribute.Key] = attribute.Value
					}
					spans <- attributes
				}
			}
		}
	}))
	t.Cleanup(server.Close)
	t.Setenv("OTEL_TRACES_EXPORTER", "otlp")
	t.Setenv("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "http/protobuf")
	t.Setenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", server.URL)
	t.Setenv("OTEL_BSP_SCHEDULE_DELAY", "5")
	return spans
}

func TestSpansSayWhyThisUpstream(t *testing.T) {
	spans := collectSpans(t)
	f := newFleet(t, 1)
	f.all[0].report("TEXT named_metrics.depth=4")
	p := start(t, "tracing", dway(f, "name api; priority rfc9218; view raw; max_in_flight 1; queue 1"))
	held := p.occupy(f, 1, "/hold", urgent)[0]
	p.enqueue("/", "Priority: u=3")
	wantRefusal(t, p.send("/", background), "full")
	held.finish()

	byClass := map[int64]map[string]*common.AnyValue{}
	for range 3 {
		span := receive(t, spans)
		equal(t, "pool", span["dway.pool"].GetStringValue(), "api")
		byClass[span["dway.class"].GetIntValue()] = span
	}
	first, waiter, shed := byClass[0], byClass[1], byClass[2]
	equal(t, "upstream", first["dway.upstream"].GetStringValue(), f.String())
	equal(t, "reasons", fmt.Sprint(first["dway.reason"].GetStringValue(), " ", waiter["dway.reason"].GetStringValue(), " ", shed["dway.reason"].GetStringValue()), "idle queued queue_full")
	equal(t, "report age before any report", first["dway.report_age"], nil)
	equal(t, "estimate", waiter["dway.estimate"].GetDoubleValue(), 4)
	between(t, "wait", waiter["dway.wait"].GetDoubleValue(), 1e-6, patience.Seconds())
	between(t, "report age", waiter["dway.report_age"].GetDoubleValue(), 1e-9, patience.Seconds())
	equal(t, "the shed request has a wait and no upstream", shed["dway.wait"] != nil && shed["dway.upstream"] == nil, true)
}

func TestPlaceholdersInHeaders(t *testing.T) {
	const all = `"{http.dway.pool}|{http.dway.class}|{http.dway.upstream}|{http.dway.estimate}|` +
		`{http.dway.report_age}|{http.dway.report_age_ms}|{http.dway.wait}|{http.dway.wait_ms}"`
	f := newFleet(t, 1)
	f.all[0].report("TEXT named_metrics.depth=4")
	p := start(t, "header >X-Why "+all, dway(f, "name api; priority rfc9218; view raw; max_in_flight 1; queue 1", "header_up X-Why "+all))
	first := p.send("/hold", urgent)
	held := f.next()
	want := "api|0|" + f.String() + "|0|||0s|0"
	equal(t, "request header", held.request.Header.Get("X-Why"), want)

	waiter := p.enqueue("/")
	contains(t, wantRefusal(t, p.send("/", background), "full").header.Get("X-Why"), "api|2|||||")
	held.finish()
	equal(t, "response header", first.want(http.StatusOK).header.Get("X-Why"), want)
	why := strings.Split(waiter.want(http.StatusOK).header.Get("X-Why"), "|")
	equal(t, "the waiter's", strings.Join(why[:4], "|"), "api|1|"+f.String()+"|4")
	for _, i := range []int{4, 6} {
		duration, ms := must(time.ParseDuration(why[i])), must(strconv.ParseFloat(why[i+1], 64))
		between(t, "duration", duration, 1, patience)
		between(t, "milliseconds", ms, duration.Seconds()*1e3-0.002, duration.Seconds()*1e3+0.001)
	}
}

func TestReplayReadsCaddysOwnLog(t *testing.T) {
	for _, format := range []string{"json", "console"} {
		t.Run(format, func(t *testing.T) {
			f, path := newFleet(t, 1), filepath.Join(t.TempDir(), "access.log")
			p := start(t, block("log", fmt.Sprintf("output file %q; format %s", path, format)),
				"log_append dway_class {http.dway.class}", "log_append dway_upstream {http.dway.upstream}",
				"log_append dway_wait_ms {http.dway.wait_ms}", "log_append dway_report_age {http.dway.report_age}",
				"vars class {query.class}", dway(f, "priority {vars.class}"))
			for class, n := range []int{3, 5, 7} {
				for range n {
					p.get(fmt.Sprint("/?class=", class))
				}
			}
			await(t, "lines", 15, func() int { return strings.Count(string(must(os.ReadFile(path))), "\n") })
			contains(t, strings.ReplaceAll(string(must(os.ReadFile(path))), " ", ""),
				`"dway_upstream":"`+f.String()+`"`, `"dway_wait_ms":0`, `"dway_report_age":null`)

			log, err := trace.Open(t.Context(), []string{path}, trace.Options{Strict: true})
			if err != nil {
				t.Fatal(err)
			}
			defer log.Close()
			summary := log.Summary()
			equal(t, "records", summary.Records, 15)
			equal(t, "timed records", summary.Timed, 15)
			equal(t, "classes", fmt.Sprint(summary.Replayed.Classes), "[3 5 7]")
		})
	}
}
