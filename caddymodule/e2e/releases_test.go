//go:build releases && servers

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

// During an upgrade, a fleet has proxies of two releases. `.ci/run mixed-fleet` builds the
// Caddy of each recorded release that can share, and runs this test.
func TestAFleetWithAnEarlierRelease(t *testing.T) {
	records := must(filepath.Glob("../../internal/rig/compat/testdata/releases/*/store"))
	if len(records) == 0 || os.Getenv("DWAY_RELEASES") == "" {
		t.Fatalf("want DWAY_RELEASES to name a directory with RELEASE/caddy for each of the records %q", records)
	}
	for _, record := range records {
		release := filepath.Base(filepath.Dir(record))
		t.Run(release, func(t *testing.T) {
			f, options := newFleet(t, 2), "name api; max_in_flight 1; share "+teststore.Start(t, "").URL()
			earlier := startProgram(t, filepath.Join(os.Getenv("DWAY_RELEASES"), release, "caddy"), dway(f, options))
			today := startProcess(t, dway(f, options))
			awaitAgreement(earlier, today)
			for _, pair := range [][2]process{{earlier, today}, {today, earlier}} {
				checkOneLimit(t, f, pair[0], pair[1])
				checkOrders(f.all[0], pair[0], pair[1])
			}

			checkReloadsThereAndBack(f, options, today, earlier, earlier, today)
			checkReloadsThereAndBack(f, options, earlier, today, today, earlier)

			today.everywhere(f.all[0].address, "drain")
			awaitSetting(f.all[0], 1, true, today, earlier)
			equal(t, "a drain of the address is confirmed", today.everywhere(f.all[0].address, "drain?wait=30s").Empty, true)
			earlier.steer("api", f.all[0], "restore", "")
			awaitSetting(f.all[0], 1, false, today, earlier)

			checkDeployScript(t, releasedLoop, f, today, earlier)
			checkNothingIsIgnored(t, earlier)
			checkNothingIsIgnored(t, today)
		})
	}
}

// checkOneLimit fills the backends from one proxy, so that a request at the other must wait.
func checkOneLimit(t *testing.T, f *fleet, full, other process) {
	t.Helper()
	held := full.occupy(f, len(f.all), "/hold")
	for _, b := range f.all {
		other.awaitFleetInFlight(b, 1)
	}
	waiter := other.enqueue("/")
	await(t, "the peer's waiter", true, func() bool {
		peers := full.pool().Fleet.Peers
		return len(peers) == 1 && peers[0].Waiting == 1
	})
	held[0].finish()
	equal(t, "the waiter's backend", waiter.want(http.StatusOK).backend(), held[0].backend.address)
	finishAll(held)
	for _, b := range f.all {
		full.awaitFleetInFlight(b, 0)
		other.awaitFleetInFlight(b, 0)
	}
}

// checkOrders gives each kind of order at one proxy, and looks for it at the other.
func checkOrders(b *backend, from, to process) {
	from.t.Helper()
	for _, order := range []struct {
		action, body string
		weight       int
		draining     bool
	}{{"drain", "", 1, true}, {"weight", `{"weight": 3}`, 3, true}, {"restore", "", 3, false}, {"weight", `{"weight": 1}`, 1, false}} {
		from.steer("api", b, order.action, order.body)
		awaitSetting(b, order.weight, order.draining, from, to)
		awaitAgreement(from, to)
	}
}

// checkNothingIsIgnored allows for one thing only. A stall of the machine makes messages late,
// so of those it asks for a stretch without any.
func checkNothingIsIgnored(t *testing.T, p process) {
	t.Helper()
	const stretch = 8 // two seconds of both proxies' heartbeats
	var now *poolview.Fleet
	since := p.pool().Fleet
	caddyharness.Eventually(t, func() error {
		if now = p.pool().Fleet; now.IgnoredMessages["late"] != since.IgnoredMessages["late"] {
			since = now
		}
		if now.ReceivedMessages < since.ReceivedMessages+stretch {
			return fmt.Errorf("want %d messages in a row that are not late: %+v", stretch, now)
		}
		return nil
	})
	for reason, count := range now.IgnoredMessages {
		if reason != "late" {
			equal(t, "messages ignored as "+reason, count, 0)
		}
	}
}
