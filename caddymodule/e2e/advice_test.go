//go:build servers

package e2e

import (
	"cmp"
	"encoding/json"
	"flag"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var gunicornLogs = flag.String("gunicorn-logs", "", "a directory in which to keep Caddy's access logs")

// loggedAdvice is part of what `dway advise` says of a log.
type loggedAdvice struct {
	Caddyfile, Verdict string
	Gains              []promise
	Flows              []struct {
		Name  string
		Gains []promise
	}
	Log struct {
		Figures []struct {
			Measure string
			Ms      float64 `json:"log_ms"`
		}
	}
}

type promise struct {
	LeastConn float64 `json:"least_conn_ms"`
	Dway      float64 `json:"dway_ms"`
}

// logged returns one of the log's own figures.
func (a loggedAdvice) logged(measure string) float64 {
	for _, f := range a.Log.Figures {
		if f.Measure == measure {
			return f.Ms
		}
	}
	panic("the advice has no " + measure)
}

// This follows the manual: log a day under least_conn, ask for advice with no flags, and take it.
// The same requests then come again. It needs a quiet machine and no race detector.
func BenchmarkAdviceFromTheLogOfGunicorns(b *testing.B) {
	const calls, exports = "GET /api/items/*", "GET /export"
	command, dir, p, gunicorns := filepath.Join(buildDway(b), "dway"), cmp.Or(*gunicornLogs, b.TempDir()), newProxy(b), startGunicorns(b)
	adviseOnADayUnder := func(name, policy string) (a loggedAdvice) {
		log := filepath.Join(dir, name+".log")
		p.reload(block("log", "output file "+log), "log_append upstream {http.reverse_proxy.upstream.hostport}",
			"log_append dway_wait_ms {http.dway.wait_ms}", block("reverse_proxy "+gunicorns, policy))
		callAndExport(b, 6, *gunicornTime*3/2, p)
		check(json.Unmarshal(must(exec.CommandContext(b.Context(), command, "advise", log, "--format=json").Output()), &a))
		return a
	}

	before := adviseOnADayUnder("least_conn", "lb_policy least_conn")
	policy := regexp.MustCompile(`(?s)lb_policy dway \{.*?\}`).FindString(before.Caddyfile)
	if got := strings.Join(strings.Fields(policy), " "); got != "lb_policy dway { max_in_flight 4 fair }" {
		b.Fatalf("the advice is %q: %s", got, before.Verdict)
	}
	after := adviseOnADayUnder("fair", policy)

	compare := func(measure string, said promise) (baseline, kept float64) {
		b.Logf("%s: the log has %.1f ms and replay %.1f; the advice promised %.1f, and Caddy then took %.1f",
			measure, before.logged(measure), said.LeastConn, said.Dway, after.logged(measure))
		return said.LeastConn / before.logged(measure), after.logged(measure) / said.Dway
	}
	baseline, mean := compare("mean", before.Gains[0])
	var quickP99, slowMean float64
	for _, route := range before.Flows {
		switch route.Name {
		case calls:
			_, quickP99 = compare("p99 of "+calls, route.Gains[1])
		case exports:
			_, slowMean = compare("mean of "+exports, route.Gains[0])
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(baseline, "replay/log-mean")
	b.ReportMetric(mean, "real/promised-mean")
	b.ReportMetric(quickP99, "real/promised-calls-p99")
	if baseline < 0.85 || baseline > 1.15 {
		b.Error("replay has not reproduced the log")
	}
	// A p99 of a few thousand calls moves by a third with the order of a few of them.
	if mean > 1.03 || slowMean > 1.03 || quickP99 > 1.5 || after.logged("p99 of "+calls) >= before.logged("p99 of "+calls) {
		b.Error("the advice has not done what it promised")
	}
}
