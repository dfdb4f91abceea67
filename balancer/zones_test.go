package balancer

import (
	"fmt"
	"testing"
	"time"
)

// inZones puts the servers "0" and "1" in zone a, "2" and "3" in b, and "4" and "5" in c.
func inZones(own string, config Config) Config {
	config.Zone, config.Zones = own, map[string]string{"0": "a", "1": "a", "2": "b", "3": "b", "4": "c", "5": "c"}
	return config
}

func TestAQuietProxyStaysInItsZoneApartFromAFewComparisons(t *testing.T) {
	for name, config := range map[string]Config{"defaults": {}, "two choices": {Choices: []int{2}}, "a limit": {MaxInFlight: 2}} {
		r := newRig(t, inZones("b", config), equal(6))
		got := r.inTurn(20_000, 10*time.Millisecond, Request{}, nil)
		r.within(name+": the first server at home", got["2"], 9200, 10_200)
		r.within(name+": the second", got["3"], 9200, 10_200)
		left := 20_000 - got["2"] - got["3"]
		r.within(name+": the others", left, 200, 800)
		if counts, want := r.Status().Zone, (ZoneStatus{"b", uint64(20_000 - left), uint64(left)}); counts != want {
			t.Errorf("%s: the counts are %+v, want %+v", name, counts, want)
		}
	}
}

func TestOneRequestAtATimeFindsOutThatHomeIsSlow(t *testing.T) {
	for seed := range uint64(10) {
		r := newRig(t, inZones("a", Config{}), equal(4))
		r.random.Seed(seed, 0)
		got := r.inTurn(1000, 4*time.Millisecond, Request{}, func(l *Lease) Outcome {
			if l.Address() <= "1" {
				r.pass(36 * time.Millisecond)
			}
			return Success
		})
		r.within("requests to the slow zone", got["0"]+got["1"], 50, 400)
	}
}

func TestRequestsLeaveAZoneThatCannotTakeThem(t *testing.T) {
	down := conditions{"0": Down, "1": Down}
	for name, try := range map[string]func(*rig) *Lease{
		"full":  func(r *rig) *Lease { r.hold(2); return r.pick(Request{}) },
		"down":  func(r *rig) *Lease { return r.pick(Request{Host: down}) },
		"tried": func(r *rig) *Lease { return r.pick(Request{Tried: []string{"0", "1"}}) },
		"drained": func(r *rig) *Lease {
			r.must(r.SetDraining("0", true))
			r.must(r.SetWeight("1", 0))
			return r.pick(Request{})
		},
	} {
		r := newRig(t, inZones("a", Config{MaxInFlight: 1}), equal(6))
		if got := try(r).Address(); got == "0" || got == "1" || r.Status().Zone.Left != 1 {
			t.Errorf("%s: got server %s, and the counts %+v", name, got, r.Status().Zone)
		}
	}
}

func TestWithNoServerInItsZoneAProxyUsesAll(t *testing.T) {
	r := newRig(t, inZones("d", Config{}), equal(6))
	for address, count := range r.hold(60) {
		r.within("server "+address, count, 10, 10)
	}
	r.within("requests that left", int(r.Status().Zone.Left), 60, 60)
}

func TestOtherZonesComeBeforeBackups(t *testing.T) {
	r := newRig(t, inZones("a", Config{Backups: []string{"1", "3"}}), equal(4))
	for _, step := range []struct {
		down conditions
		want string
	}{{nil, "0"}, {conditions{"0": Down}, "2"}, {conditions{"0": Down, "2": Down}, "1"}, {conditions{"0": Down, "1": Down, "2": Down}, "3"}} {
		r.within(fmt.Sprint("with ", step.down, " down, server ", step.want), r.inTurn(20, time.Millisecond, Request{Host: step.down}, nil)[step.want], 20, 20)
	}
}

func TestAKeyHasOneServerInEachZone(t *testing.T) {
	first, second, other := newRig(t, inZones("a", Config{}), equal(6)), newRig(t, inZones("a", Config{}), equal(6)), newRig(t, inZones("c", Config{}), equal(6))
	second.random.Seed(7, 7)
	used := map[string]int{}
	for key := range Key(100) {
		at := func(r *rig) string {
			lease := r.pick(Request{Key: key + 1})
			defer lease.End(Success)
			return lease.Address()
		}
		address := at(first)
		if again, elsewhere := at(second), at(other); again != address || address > "1" || elsewhere < "4" {
			t.Fatalf("key %d goes to %s and %s in zone a, and to %s in zone c", key+1, address, again, elsewhere)
		}
		used[address]++
	}
	first.within("keys of the first server", used["0"], 35, 65)
}

func TestOneSitesErrorsSendOnlyThatSiteAway(t *testing.T) {
	r := newRig(t, inZones("a", Config{}), equal(6))
	got := r.inTurn(100, time.Millisecond, Request{Site: 1}, func(l *Lease) Outcome {
		if l.Address() <= "1" {
			return Failure
		}
		return Success
	})
	r.within("failed requests", got["0"]+got["1"], 3, 12)
	got = r.inTurn(100, time.Millisecond, Request{}, nil)
	r.within("the other site's requests at home", got["0"]+got["1"], 95, 100)
}
