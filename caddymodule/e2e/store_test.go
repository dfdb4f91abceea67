//go:build servers

package e2e

import (
	"net/http"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

func TestADrainThatCouldNotBeStoredSaysSo(t *testing.T) {
	store, _ := teststore.Run(t, func(port string) string { return "port " + port + "\nmaxmemory 1" })
	f := newFleet(t, 2)
	p := start(t, dway(f, "name api; share valkey://"+store))
	p.awaitStore("joined", 0)
	drain := func() poolview.Upstream {
		_, body := p.Call(http.MethodPost, "/dway/pools/api/upstreams/"+f.all[0].address+"/drain", "")
		return decode[poolview.Upstream](body)
	}
	first := drain()
	equal(t, "it holds here, is not stored, and gives a script no 0", first.Draining && first.Unstored != "" && first.FleetInFlight == nil, true)
	await(t, "the pool shows an error", true, func() bool { return p.pool().Fleet.Error != "" })
	contains(t, drain().Unstored, "OOM")
	equal(t, "the state", p.pool().Fleet.State, "joined")
}
