package e2e

import (
	"net/http"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
)

func TestRequestsStayInTheirZoneUntilItFails(t *testing.T) {
	t.Setenv("TEST_ZONE", "east")
	f := newFleet(t, 4)
	p := start(t, dway(f, "zone {env.TEST_ZONE}; zones west east east west", "lb_retries 2"))
	got := p.spread(40)
	home := got[f.all[1].address] + got[f.all[2].address]
	between(t, "requests at home", home, 38, 40)
	equal(t, "counts", *p.pool().Zone, poolview.Zone{Name: "east", Stayed: uint64(home), Left: uint64(40 - home)})
	equal(t, "an upstream's zone", p.upstream(f.all[3]).Zone, "west")

	f.all[1].stop()
	f.all[2].stop()
	for range 20 {
		equal(t, "status", p.get("/").status, http.StatusOK)
	}
	between(t, "requests that left", p.pool().Zone.Left, 20, 22)
}

func TestAnEmptyZoneIsNoPreference(t *testing.T) {
	p := start(t, dway(newFleet(t, 2), "zone {env.TEST_ZONE_THAT_IS_NOT_SET}; zones a b"))
	equal(t, "upstreams that are used", len(p.spread(40)), 2)
	contains(t, p.Log(), "zone is empty")
}

func TestZonesThatCannotWorkAreRefused(t *testing.T) {
	p := newProxy(t)
	for want, directive := range map[string]string{
		"add zones, with one for each": dway("a:1 b:1", "zone a"),
		"3 values for the 2 upstreams": dway("a:1 b:1", "zone a; zones a a b"),
		"both of the zones a and b":    dway("a:1 a:1", "zone a; zones a b"),
		"depends on the request":       dway("{header.X}:1 b:1", "zone a; zones a b"),
		"the same for every request":   dway("a:1 b:1", "zone {header.Zone}; zones a b"),
		"gives no zones":               dway("", "zone a", "dynamic a app.invalid 80"),
		"dynamic ones have none":       dway("", "zone a; zones a", "dynamic a app.invalid 80"),
	} {
		if err := p.Load(p.site(directive)); err == nil {
			t.Errorf("accepted: %s", directive)
		} else {
			contains(t, err.Error(), want)
		}
	}
}

func TestTheZonesExample(t *testing.T) {
	t.Setenv("ZONE", "b")
	p, home := readExample(t, "zones/Caddyfile").run(":8080"), 0
	for range 40 {
		if p.get("/").body == "zone b" {
			home++
		}
	}
	between(t, "answers from the proxy's zone", home, 38, 40)
}
