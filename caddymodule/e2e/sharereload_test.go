package e2e

import (
	"fmt"
	"net"
	"testing"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

func TestWhatAReloadEndsInAFleetStaysEnded(t *testing.T) {
	f, options := newFleet(t, 2), "name api; share "+teststore.Start(t, "").URL()
	first, second := startProcess(t, dway(f, options)), startProcess(t, dway(f, options))
	checkReloadsThereAndBack(f, options, first, second, first, second)
}

func TestARejectedReloadEndsNothingInAFleet(t *testing.T) {
	f, options := newFleet(t, 2), "name api; share "+teststore.Start(t, "").URL()
	p, peer := process{start(t, dway(f, options))}, startProcess(t, dway(f, options))
	p.steer("api", f.all[0], "weight", `{"weight": 4}`)
	p.steer("api", f.all[0], "drain", "")
	awaitAgreement(p, peer)

	next := p.at(caddyharness.FreeAddress(t))
	for served := false; !served; { // until Caddy happens to start its HTTP app first
		contains(t, fmt.Sprint(p.loadSpoiled(next.site(dway(f.all[1], options)), func() {
			if conn, err := net.Dial("tcp", next.address); err == nil {
				conn.Close()
				served = next.get("/").backend() == f.all[1].address
			}
		})), "spoiled")
	}
	awaitAgreement(p, peer)
	awaitSetting(f.all[0], 4, true, p, peer)
}

// checkReloadsThereAndBack takes two proxies, one by one, to a config that has another weight
// for one backend and lacks the other. Then it takes them back, in the second order.
func checkReloadsThereAndBack(f *fleet, options string, first, second, firstBack, secondBack process) {
	kept, removed := f.all[0], f.all[1]
	first.steer("api", kept, "weight", `{"weight": 5}`)
	first.steer("api", removed, "weight", `{"weight": 6}`)
	first.steer("api", removed, "drain", "")
	awaitSetting(removed, 6, true, first, second)
	awaitAgreement(first, second)

	first.reload(dway(kept, options+"; weights 2"))
	awaitAgreement(first, second)
	awaitSetting(kept, 2, false, first)
	awaitSetting(kept, 5, false, second)
	awaitSetting(removed, 6, true, second)

	second.reload(dway(kept, options+"; weights 2"))
	awaitAgreement(first, second)
	firstBack.reload(dway(f, options))
	awaitAgreement(first, second)
	secondBack.reload(dway(f, options))
	awaitAgreement(first, second)
	awaitSetting(kept, 1, false, first, second)
	awaitSetting(removed, 1, false, first, second)
}
