//go:build servers

package e2e

import (
	"flag"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

var (
	gunicornTime = flag.Duration("gunicorn-time", 30*time.Second, "how long gunicorns get requests")
	gunicornSeed = flag.Uint64("gunicorn-seed", 1, "the seed of their arrivals")
)

const sleepingApp = `import time

def app(environ, start_response):
    time.sleep(2 if environ["PATH_INFO"] == "/export" else 0.005)
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]
`

// startGunicorns returns the addresses of four gunicorns with four sync workers each.
func startGunicorns(t testing.TB) string {
	root := t.TempDir()
	check(os.WriteFile(filepath.Join(root, "sleeping.py"), []byte(sleepingApp), 0o600))
	var addresses []string
	for range 4 {
		address := caddyharness.FreeAddress(t)
		server := exec.Command("gunicorn", "--workers", "4", "--bind", address, "--chdir", root, "--log-level", "warning", "sleeping:app")
		server.Stderr = os.Stderr
		if err := server.Start(); err != nil {
			t.Fatal("the build tag servers needs gunicorn: ", err)
		}
		t.Cleanup(func() {
			_ = server.Process.Signal(syscall.SIGINT) // on which it stops its workers too
			_ = server.Wait()
		})
		caddyharness.Eventually(t, func() error {
			res, err := http.Get("http://" + address)
			if err != nil {
				return err
			}
			return res.Body.Close()
		})
		addresses = append(addresses, address)
	}
	return strings.Join(addresses, " ")
}

func isExport(r testbed.Result) bool { return r.Path == "/export" }
func isCall(r testbed.Result) bool   { return !isExport(r) }

// callAndExport sends the same requests to each site: 60 calls and so many exports a second.
func callAndExport(b *testing.B, exports int, length time.Duration, sites ...*proxy) []testbed.Results {
	var mu sync.Mutex
	var clients sync.WaitGroup
	results := make([]testbed.Results, len(sites))
	random, start := rand.New(rand.NewPCG(*gunicornSeed, 2)), time.Now()
	for due := time.Duration(0); due < length; due += time.Duration(random.ExpFloat64() / float64(60+exports) * 1e9) {
		path := "/export"
		if random.IntN(60+exports) >= exports {
			path = "/api/items/17"
		}
		testbed.SleepUntil(b.Context(), start.Add(due))
		for i, p := range sites {
			clients.Go(func() {
				sent := time.Now()
				status := p.get(path).status
				mu.Lock()
				defer mu.Unlock()
				results[i] = append(results[i], testbed.Result{Arrival: testbed.Arrival{Due: due, Path: path}, Status: status, Latency: time.Since(sent)})
			})
		}
	}
	clients.Wait()
	return results
}

// Each site has gunicorns of its own. This needs a quiet machine and no race detector, or it
// measures the wait for a processor.
func BenchmarkGunicornsWithExports(b *testing.B) {
	options := []string{"name free", "name auto;max_in_flight auto", "name fair;max_in_flight 4;fair", "name alone;fair"}
	first, sites, config := newProxy(b), make([]*proxy, len(options)), ""
	for i := range sites {
		sites[i] = first.at(caddyharness.FreeAddress(b))
		config += sites[i].site(dway(startGunicorns(b), options[i]))
	}
	first.load(config)
	results := callAndExport(b, 5, *gunicornTime, sites...)
	api := make([]testbed.Spread, len(sites))
	for i, all := range results {
		api[i] = all.Where(isCall).Summary().Latency
		exports := all.Where(isExport).Summary().Latency
		b.Logf("%s: the API's mean is %v and its p99 %v, and the exports' mean is %v", options[i], api[i].Mean, api[i].P99, exports.Mean)
		if failed := all.Summary().Failed; failed > 0 {
			b.Errorf("%s: %d requests failed", options[i], failed)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(api[1].Mean)/float64(api[0].Mean), "auto/plain-mean")
	b.ReportMetric(float64(api[2].P99)/float64(api[0].P99), "fair/plain-p99")
	// A few requests that wait behind exports make up most of a mean, so chance moves it far.
	if max(api[1].Mean, api[3].Mean) > 2*api[0].Mean+50*time.Millisecond {
		b.Error("an automatic limit has done harm")
	}
	if api[2].P99 >= api[0].P99 {
		b.Error("fair has not helped")
	}
}
