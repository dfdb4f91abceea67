//go:build shared

package trace_test

import (
	"math"
	"os"
	"path/filepath"
	"testing"

	"github.com/dwaylb/dway/replay/trace"
)

// The files are Azure's trace of code completions, the first part of Mooncake's trace of
// conversations, and access logs from these repositories on GitHub:
//
//	Caddy         matlendzi/turboinserat         no licence stated
//	Apache        elastic/examples               Apache 2.0
//	NGINX         menguk/python_prof             no licence stated
//	HAProxy       mpounsett/nagiosplugin         ZPL 2.1
//	Envoy's JSON  the-redback/istio-log-parsing  no licence stated
//	ALB           jSherz/alb-logs-parser         MIT
func TestPublicTraces(t *testing.T) {
	dir := os.Getenv("DWAY_SHARED")
	if dir == "" {
		t.Fatal("DWAY_SHARED must name the directory of the outside data")
	}
	for _, want := range []struct {
		file, format     string
		records, skipped int64
		meanMillis       float64
	}{
		{"azure_llm_code.csv", "azure-llm", 8819, 0, 0},
		{"mooncake_conversation.jsonl", "mooncake", 5980, 0, 0},
		{"caddy.jsonl", "caddy", 686, 0, 224.4},
		{"apache_combined.log", "combined", 6496, 0, 0},
		{"nginx_request_time.log", "combined", 71, 0, 554.1},
		{"haproxy.log", "haproxy", 1999, 0, 403.1},
		{"envoy_json.log", "envoy-json", 1527, 1, 133.2},
		{"alb.log", "alb", 44, 0, 1.09},
	} {
		opened, err := trace.Open(t.Context(), []string{filepath.Join(dir, "traces", want.file)}, trace.Options{})
		if err != nil {
			t.Fatal(err)
		}
		s := opened.Summary()
		opened.Close()
		mean := s.MeanDuration.Seconds() * 1000
		if s.Format != want.format || s.Records != want.records || s.SkippedLines() != want.skipped || math.Abs(mean-want.meanMillis) > want.meanMillis/1000 {
			t.Errorf("%s: %s, %d records, %d skipped, mean %v ms", want.file, s.Format, s.Records, s.SkippedLines(), mean)
		}
	}
}
