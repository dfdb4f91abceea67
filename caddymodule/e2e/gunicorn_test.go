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

var gunicornTime = flag.Duration("gunicorn-time", 30*time.Second, "how long gunicorns get requests")

const sleepingApp = `import time

def app(environ, start_response):
    time.sleep(2 if environ["PATH_INFO"] == "/export" else 0.005)
    start_response("200 OK", [("Content-Length", "2")])
    return [b"ok"]
`

// startGunicorns returns the addresses of four gunicorns with four sync workers each.
func startGunicorns(t *testing.T) string {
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

func TestAnAutomaticLimitDoesNoHarmToGunicornsWithExports(t *testing.T) {
	free, auto := newProxy(t), caddyharness.FreeAddress(t)
	sites := []*proxy{free, free.at(auto)}
	free.load(sites[0].site(dway(startGunicorns(t), "name free")) + sites[1].site(dway(startGunicorns(t), "name auto;max_in_flight auto")))
	var mu sync.Mutex
	var clients sync.WaitGroup
	var waited [2]time.Duration
	var quick int
	random, due := rand.New(rand.NewPCG(1, 2)), time.Now()
	for end := due.Add(*gunicornTime); due.Before(end); due = due.Add(time.Duration(random.ExpFloat64() / 65 * 1e9)) {
		path := "/export"
		if random.IntN(65) >= 5 {
			path, quick = "/api/items/17", quick+1
		}
		testbed.SleepUntil(t.Context(), due)
		for i, p := range sites {
			clients.Go(func() {
				start := time.Now()
				if got := p.get(path); got.status != http.StatusOK {
					t.Errorf("%s: status %d", path, got.status)
				}
				mu.Lock()
				defer mu.Unlock()
				if path != "/export" {
					waited[i] += time.Since(start)
				}
			})
		}
	}
	clients.Wait()
	without, with := waited[0]/time.Duration(quick), waited[1]/time.Duration(quick)
	var limits []int
	for _, pool := range free.pools() {
		for _, upstream := range pool.Upstreams {
			if upstream.MaxInFlight != nil {
				limits = append(limits, *upstream.MaxInFlight)
			}
		}
	}
	t.Logf("the API's mean is %v without a limit, and %v with auto, whose limits are %v", without, with, limits)
	// A few requests that wait behind exports make up most of either mean, so chance moves it far.
	if with > 2*without+50*time.Millisecond {
		t.Error("auto has done harm")
	}
}
