package orca_test

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"net/http"
	"strings"
	"testing"

	orcapb "github.com/cncf/xds/go/xds/data/orca/v3"
	"google.golang.org/protobuf/proto"

	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/staleness"
)

// envoyValue is from Envoy's tests. Its named_metrics.rif is 4.
const envoyValue = "CQAAAAAAAOA/MQAAAAAAAFlAOQAAAAAAAABAQg4KA3JpZhEAAAAAAAAQQA"

var seven = staleness.Report{Depth: 7, Classes: 3, ByClass: [8]float64{1, 2, 4}}

func Example() {
	header := http.Header{orca.Header: {orca.Format(staleness.Report{Depth: 3, Classes: 2, ByClass: [8]float64{1, 2}})}}
	reader, _ := orca.NewReader(nil, false)
	report, _ := reader.Read(header)
	fmt.Println(header.Get(orca.Header))
	fmt.Println(report.Depth)
	// Output:
	// TEXT named_metrics.depth=3, named_metrics.depth_0=1, named_metrics.depth_1=2
	// 3
}

func reader(t testing.TB, metrics ...string) *orca.Reader {
	t.Helper()
	r, err := orca.NewReader(metrics, orca.WaitingOnly(metrics))
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func binary(named map[string]float64) string {
	wire, _ := proto.Marshal(&orcapb.OrcaLoadReport{NamedMetrics: named})
	return base64.StdEncoding.EncodeToString(wire)
}

func TestEveryFormGivesTheSameReport(t *testing.T) {
	bin := binary(map[string]float64{"depth": 7, "depth_0": 1, "depth_1": 2, "depth_2": 4, "other": -1})
	for _, header := range []http.Header{
		{orca.Header: {orca.Format(seven)}},
		{orca.Header: {"TEXT named_metrics.depth:7,named_metrics.depth_0:1,named_metrics.depth_1:2,named_metrics.depth_2:4"}},
		{orca.Header: {"TEXT eps=nan, named_metrics.depth_2 = 4.0,, named_metrics.depth_1=2, named_metrics.depth_8=9, named_metrics.depth_0=1, named_metrics.depth=0.7e1,"}},
		{orca.Header: {`JSON {"named_metrics": {"depth": 7.0, "depth_0": 1, "depth_1": 2, "depth_2": 4}}`}},
		{orca.Header: {`JSON {"namedMetrics": {"depth": 7, "depth_0": 1, "depth_1": 2, "depth_2": 4}, "new_field": 1}`}},
		{orca.Header: {"BIN " + bin}},
		{orca.HeaderBin: {bin}},
		{orca.HeaderJSON: {`JSON {"named_metrics": {"depth": 7, "depth_0": 1, "depth_1": 2, "depth_2": 4}}`}},
		{orca.HeaderJSON: {`{"named_metrics": {"depth": 7, "depth_0": 1, "depth_1": 2, "depth_2": 4}}`}},
		{orca.HeaderBin: {bin}, orca.Header: {"TEXT named_metrics.depth=99"}},
		{orca.Header: {orca.Format(seven), "TEXT named_metrics.depth=99"}},
	} {
		if got, err := reader(t).Read(header); err != nil || got != seven {
			t.Errorf("%v: got %+v, %v", header, got, err)
		}
	}
}

func TestNamedMetrics(t *testing.T) {
	for _, c := range []struct {
		metrics, value string
		want           staleness.Report
	}{
		{"named_metrics.rif", "BIN " + envoyValue, staleness.Report{Depth: 4}},
		{"named_metrics.rif", "BIN " + envoyValue + "==", staleness.Report{Depth: 4}},
		{"named_metrics.rif cpu_utilization eps mem_utilization", "BIN " + envoyValue, staleness.Report{Depth: 6.5}},
		{"utilization.gpu request_cost.db", `JSON {"utilization": {"gpu": 0.5}, "request_cost": {"db": 2}}`, staleness.Report{Depth: 2.5}},
		{"named_metrics.vllm:a.b", "TEXT named_metrics.vllm:a.b:3", staleness.Report{Depth: 3}},
		{"named_metrics.a named_metrics.b", "TEXT named_metrics.a=1, named_metrics.a_1=1, named_metrics.b=2, named_metrics.b_1=2", staleness.Report{Depth: 3, Classes: 2, ByClass: [8]float64{0, 3}}},
		{"named_metrics.a named_metrics.b", "TEXT named_metrics.a=1, named_metrics.a_1=1, named_metrics.b=2", staleness.Report{Depth: 3}},
		{"named_metrics.gpu named_metrics.gpu_0", `JSON {"named_metrics": {"gpu": 1, "gpu_0": 2}}`, staleness.Report{Depth: 3}},
		// As vLLM writes them.
		{"named_metrics.num_requests_waiting", "TEXT named_metrics.kv_cache_usage_perc=0.5, named_metrics.num_requests_waiting=40.0", staleness.Report{Depth: 40, WaitingOnly: true}},
		{"named_metrics.num_requests_waiting", `JSON {"named_metrics": {"kv_cache_usage_perc": 0.5, "num_requests_waiting": 0.0}}`, staleness.Report{WaitingOnly: true}},
	} {
		if got, err := reader(t, strings.Fields(c.metrics)...).Read(http.Header{orca.Header: {c.value}}); err != nil || got != c.want {
			t.Errorf("%s in %q: got %+v, %v", c.metrics, c.value, got, err)
		}
	}
}

func TestRejections(t *testing.T) {
	const depth = "TEXT named_metrics.depth="
	for reason, values := range map[string][]string{
		"malformed": {"", "7", "named_metrics.depth=7", depth, depth + "many", depth + "1, junk", "JSON {", `JSON {"named_metrics": 1}`, "BIN !", "BIN /w"},
		"oversized": {depth + "1, x=" + strings.Repeat("0", 8<<10)},
		"bad_value": {
			depth + "-1", depth + "NaN", depth + "inf", depth + "1e999", depth + "2e9", depth + "1, named_metrics.depth_0=-1",
			`JSON {"named_metrics": {"depth": "NaN"}}`, "BIN " + binary(map[string]float64{"depth": math.Inf(1)}),
		},
		"missing_metric": {"TEXT", "TEXT cpu_utilization=0.5", "TEXT named_metrics.depth_0=1", "JSON {}", "BIN " + envoyValue},
	} {
		for _, value := range values {
			_, err := reader(t).Read(http.Header{orca.Header: {value}})
			if err == nil || errors.Is(err, orca.ErrAbsent) || orca.Reason(err) != reason {
				t.Errorf("%.60q: got %v, want %s", value, err, reason)
			}
		}
	}
	if _, err := reader(t).Read(nil); !errors.Is(err, orca.ErrAbsent) {
		t.Errorf("no header: got %v", err)
	}
}

func TestBadNames(t *testing.T) {
	for want, metrics := range map[string][]string{
		"want named_metrics.<name>": {"depth"},
		"not a field":               {"named_metrics."},
		"want separate names":       {"named_metrics.a,named_metrics.b"},
		"listed twice":              {"eps", "eps"},
		"at most 16":                make([]string, 17),
	} {
		if _, err := orca.NewReader(metrics, false); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", metrics, err, want)
		}
	}
}

func TestWaitingOnly(t *testing.T) {
	for names, want := range map[string]bool{
		"":                                   false,
		"named_metrics.depth":                false,
		"named_metrics.num_requests_waiting": true,
		"tgi_queue_size Pending_Requests":    true,
		"queued_or_running":                  false,
		"vllm:num_requests_running vllm:num_requests_waiting": false,
	} {
		if got := orca.WaitingOnly(strings.Fields(names)); got != want {
			t.Errorf("%q: got %v", names, got)
		}
	}
}

func TestTextAndAbsenceCostNoAllocation(t *testing.T) {
	r := reader(t)
	for _, header := range []http.Header{{"Date": {"today"}}, {orca.Header: {orca.Format(seven)}}} {
		if n := testing.AllocsPerRun(100, func() { _, _ = r.Read(header) }); n != 0 {
			t.Errorf("%v: %v allocations", header, n)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{orca.Format(seven), "TEXT named_metrics.depth:0.25", `JSON {"named_metrics":{"depth":1e3}}`, "BIN " + binary(map[string]float64{"depth": 2})} {
		f.Add(seed)
	}
	r := reader(f)
	f.Fuzz(func(t *testing.T, value string) {
		report, err := r.Read(http.Header{orca.Header: {value}})
		if err != nil {
			return
		}
		again, err := r.Read(http.Header{orca.Header: {orca.Format(report)}})
		if !report.Valid() || err != nil || again != report {
			t.Fatalf("read %+v, and after formatting %+v, %v", report, again, err)
		}
	})
}

func BenchmarkRead(b *testing.B) {
	r := reader(b)
	for name, header := range map[string]http.Header{
		"absent": {"Date": {"today"}},
		"text":   {orca.Header: {orca.Format(seven)}},
		"json":   {orca.Header: {`JSON {"named_metrics": {"depth": 7}}`}},
		"bin":    {orca.HeaderBin: {binary(map[string]float64{"depth": 7})}},
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				_, _ = r.Read(header)
			}
		})
	}
}

func TestANameThatRepeatsIsSummed(t *testing.T) {
	reader, err := orca.NewReader([]string{"named_metrics.num_requests_waiting"}, true)
	if err != nil {
		t.Fatal(err)
	}
	const twoEngines = "TEXT named_metrics.num_requests_waiting=3.0, named_metrics.num_requests_waiting=2.0, " +
		"named_metrics.kv_cache_usage_perc=0.4, named_metrics.kv_cache_usage_perc=0.1"
	if got, err := reader.Read(http.Header{orca.Header: {twoEngines}}); err != nil || got.Depth != 5 {
		t.Errorf("got %+v and %v, want a depth of 5", got, err)
	}
}

func TestOnlyAMetricsNameSaysThatItCountsWaitingRequests(t *testing.T) {
	for metric, want := range map[string]bool{`depth{queue="api"}`: false, `sglang:num_queue_reqs{priority=""}`: true, "llamacpp:requests_deferred": true} {
		if got := orca.WaitingOnly([]string{metric}); got != want {
			t.Errorf("%s: got %v", metric, got)
		}
	}
}
