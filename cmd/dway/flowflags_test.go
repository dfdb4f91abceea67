package main

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// mixedLogs writes the same requests in several formats: calls of 5 ms with IDs in their paths, and exports of 2 s.
func mixedLogs(t *testing.T) map[string]string {
	random, at := rand.New(rand.NewPCG(1, 2)), time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)
	texts := map[string]*strings.Builder{"a.csv": {}, "caddy.log": {}, "nginx.log": {}}
	texts["a.csv"].WriteString("start,duration_ms,method,path,X-Tenant\n")
	for range 6000 {
		at = at.Add(time.Duration(random.ExpFloat64() * 2e7))
		method, path, tenant, ms := "GET", fmt.Sprintf("/users/%d?full=1", random.IntN(1e6)), fmt.Sprint("key-", random.IntN(3)), 1+int(4*random.ExpFloat64())
		if random.IntN(20) == 0 {
			method, path, ms = "POST", "/export\x1b", int(2000*random.ExpFloat64())
		}
		end, uri := at.Add(time.Duration(ms)*time.Millisecond), must(json.Marshal(path))
		fmt.Fprintf(texts["a.csv"], "%s,%d,%s,%s,%s\n", at.Format(time.RFC3339Nano), ms, method, path, tenant)
		fmt.Fprintf(texts["caddy.log"], `{"level":"info","ts":%.6f,"logger":"http.log.access","msg":"handled request","request":{"method":%q,"uri":%s,"headers":{"X-Tenant":[%q]}},"duration":%.3f,"status":200}`+"\n",
			float64(end.UnixMicro())/1e6, method, uri, tenant, float64(ms)/1e3)
		fmt.Fprintf(texts["nginx.log"], `10.0.0.1 - - [%s] "%s %s HTTP/1.1" 200 5 "-" "curl" rt=%.3f X-Tenant=%s`+"\n",
			end.Format("02/Jan/2006:15:04:05 -0700"), method, path, float64(ms)/1e3, tenant)
	}
	paths := map[string]string{}
	for name, text := range texts {
		paths[name] = filepath.Join(t.TempDir(), name)
		if err := os.WriteFile(paths[name], []byte(text.String()), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestReplayReportsALogsRoutesAndTenants(t *testing.T) {
	for name, path := range mixedLogs(t) {
		args := []string{"replay", path, "--servers", "2", "--workers", "4", "--policy", "dway", "--seeds", "1", "--tenant-from", "X-Tenant", "--fair", "tenant/route"}
		out := succeed(t, "", args...)
		if !strings.Contains(out, "GET /users/* ") || !strings.Contains(out, "POST /export\uFFFD ") || strings.Contains(out, "key-") || strings.Contains(out, "(other)") {
			t.Errorf("%s: got\n%s", name, out)
		}
		if out := succeed(t, "", append(args, "--show-names", "--format", "json")...); !strings.Contains(out, `"name": "key-2"`) {
			t.Errorf("%s: got\n%s", name, out)
		}
	}
}

func TestAdviceHasFairOnlyWhereItHelps(t *testing.T) {
	pool := []string{"advise", "--servers", "2", "--workers", "4", "--choices", "auto", "--latency", "auto", "--requests", "6000"}
	out := succeed(t, "", append(pool, mixedLogs(t)["a.csv"], "--durations", "work")...)
	if !strings.Contains(out, "\tfair\n") || !strings.Contains(strings.ReplaceAll(out, "\n# ", " "), "lower for GET /users/*") {
		t.Errorf("with exports: got\n%s", out)
	}
	if out := succeed(t, "", append(pool, "--load", "0.7", "--route", "/a=1@exp:20ms", "--route", "/b=1@exp:20ms")...); strings.Contains(out, "fair") {
		t.Errorf("with routes that are alike: got\n%s", out)
	}
}
