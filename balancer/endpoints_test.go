package balancer

import (
	"testing"
	"time"
)

func pod(address, name string) Endpoint {
	return Endpoint{Server: Server{Address: address, Weight: 1}, Name: name, Zone: "zone of " + name}
}

func TestAnUnreadyEndpointFinishesItsRequestsAndGetsNoMore(t *testing.T) {
	r := newRig(t, Config{SlowStart: time.Minute}, nil)
	pods := []Endpoint{pod("0", "a"), pod("1", "b")}
	r.must(r.SetEndpoints(pods))
	r.within("held by a pod that was there at the start", r.hold(10)["1"], 5, 5)

	pods[1].Unready, pods[1].Terminating = true, true
	r.must(r.SetEndpoints(pods))
	r.within("given to it since", r.hold(10)["1"], 0, 0)
	if s := r.Status().Servers[1]; s.Name != "b" || s.Zone != "zone of b" || !s.Unready || !s.Terminating || s.Load.InFlight != 5 {
		t.Errorf("its status is %+v", s)
	}
	if polled, _ := r.Watch(); len(polled) != 1 {
		t.Errorf("%v are to be polled", polled)
	}

	pods[1] = pod("1", "b")
	r.must(r.SetEndpoints(pods))
	if servers := r.Status().Servers; servers[0].Warmth != 1 || servers[1].Warmth > 0.1 {
		t.Errorf("once it is ready again, the warmths are %v and %v", servers[0].Warmth, servers[1].Warmth)
	}
}

func TestADrainStaysWithItsPodAndNotWithTheAddress(t *testing.T) {
	r := newRig(t, Config{SlowStart: time.Minute}, nil)
	pods := []Endpoint{pod("0", "a"), pod("1", "b"), pod("2", "c")}
	r.must(r.SetEndpoints(pods))
	r.must(r.SetDraining("1", true))
	for _, pods[1].Unready = range []bool{true, false} {
		r.must(r.SetEndpoints(pods))
		r.must(r.SetConfig(Config{SlowStart: time.Minute, Fuzz: 1}))
		if s := r.Status().Servers[1]; !s.Draining || s.Name != "b" {
			t.Fatalf("the pod has become %+v", s)
		}
	}
	pods[1].Name, pods[2].Name = "d", "e"
	r.must(r.SetEndpoints(pods))
	for _, s := range r.Status().Servers[1:] {
		if s.Draining || s.Warmth > 0.1 {
			t.Errorf("a new pod at an old address is %+v", s)
		}
	}
}
