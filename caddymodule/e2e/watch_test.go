package e2e

import (
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/testsource"
)

// watchedSource is `dynamic watched`, which stands in for endpointslices.
type watchedSource struct{}

var (
	watchedList  testsource.Source
	askedForList atomic.Int64
)

func init() { caddy.RegisterModule(watchedSource{}) }

func (watchedSource) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.reverse_proxy.upstreams.watched", New: func() caddy.Module { return new(watchedSource) }}
}

func (watchedSource) UnmarshalCaddyfile(*caddyfile.Dispenser) error { return nil }

func (watchedSource) Listing() balancer.Listing { return watchedList.Listing() }

func (watchedSource) GetUpstreams(*http.Request) (upstreams []*reverseproxy.Upstream, _ error) {
	askedForList.Add(1)
	for _, endpoint := range watchedList.Listing().Endpoints {
		if !endpoint.Unready {
			upstreams = append(upstreams, &reverseproxy.Upstream{Dial: endpoint.Address})
		}
	}
	return upstreams, nil
}

func podsOf(backends ...*backend) (pods []balancer.Endpoint) {
	for _, b := range backends {
		pods = append(pods, testsource.Pod(b.address, "pod"+port(b.address)[1:], "east"))
	}
	return pods
}

func TestAWatchFillsThePoolAndNoRequestAsksForTheList(t *testing.T) {
	f, asked := newFleet(t, 3), askedForList.Load()
	watchedList.Set(nil, podsOf(f.all[:2]...)...)
	p := start(t, dway("", "slow_start 1h", "dynamic watched"))
	equal(t, "upstreams before the first request", len(p.pool().Upstreams), 2)
	held := p.occupy(f, 2, "/hold")

	pods := podsOf(f.all...)
	pods[0].Unready, pods[0].Terminating = true, true
	watchedList.Set(nil, pods...)
	await(t, "upstreams", 3, func() int { return len(p.pool().Upstreams) })
	p.reload(dway("", "slow_start 2h", "dynamic watched"))
	leaving := p.upstream(f.all[0])
	equal(t, "the terminating pod", [4]any{leaving.Pod, leaving.Zone, leaving.Terminating, leaving.InFlight}, [4]any{pods[0].Name, "east", true, 1})
	equal(t, "its new requests", p.spread(20)[f.all[0].address], 0)
	equal(t, "warmth of a pod from the start", p.upstream(f.all[1]).Warmth, 1)
	between(t, "warmth of one that has joined", p.upstream(f.all[2]).Warmth, 0, 0.1)
	finishAll(held)
	p.awaitRest()
	equal(t, "times that Caddy asked for the list", askedForList.Load(), asked)

	status, _ := p.Call(http.MethodPost, "/dway/pools/default/upstreams/"+pods[2].Name+"/drain", "")
	equal(t, "a drain by the pod's name", [2]any{status, p.upstream(f.all[2]).Draining}, [2]any{http.StatusOK, true})
}

func TestAWaiterGetsAPodThatJoins(t *testing.T) {
	f := newFleet(t, 2)
	watchedList.Set(nil, podsOf(f.all[0])...)
	p := start(t, dway("", "max_in_flight 1;"+endlessQueue, "dynamic watched"))
	defer finishAll(p.occupy(f, 1, "/hold"))
	waiter := p.enqueue("/")
	watchedList.Set(nil, podsOf(f.all[1], f.all[0])...)
	equal(t, "its upstream", waiter.want(http.StatusOK).backend(), f.all[1].address)
}

func TestPassiveHealthChecksHoldForWatchedUpstreams(t *testing.T) {
	f := newFleet(t, 2)
	watchedList.Set(nil, podsOf(f.all...)...)
	p := start(t, dway("", "", "dynamic watched", "fail_duration 1h", "unhealthy_request_count 2", "lb_retries 1"))
	f.all[0].stop()
	p.spread(30)
	equal(t, "failures of the dead pod", p.upstream(f.all[0]).Failures, 1)
	equal(t, "its health", p.upstream(f.all[0]).Healthy, false)
	defer finishAll(p.occupy(f, 2, "/hold"))
	equal(t, "status beyond unhealthy_request_count", p.send("/").reply().status, http.StatusServiceUnavailable)
}

func TestPoolsOfOneWatchSeeEachOthersRequests(t *testing.T) {
	f := newFleet(t, 2)
	watchedList.Set(nil, podsOf(f.all...)...)
	p := start(t, dway("/hold", "name slow", "dynamic watched"), dway("", "name quick", "dynamic watched"))
	held := p.occupy(f, 1, "/hold")
	defer finishAll(held)
	equal(t, "upstreams that the other pool uses", len(p.spread(20)), 1)
}

func TestAPolicyAroundDwayStillSeesWatchedUpstreams(t *testing.T) {
	f := newFleet(t, 3)
	watchedList.Set(nil, podsOf(f.all...)...)
	p := start(t, under("header X-User", newFleet(t, 0), "", "dynamic watched"))
	equal(t, "upstreams of one user", len(p.spread(20, "X-User: ann")), 1)
	equal(t, "upstreams of the others", len(p.spread(60)), 3)
	p.awaitRest()
}

func TestAWatchInTroubleSaysSo(t *testing.T) {
	f := newFleet(t, 2)
	watchedList.Set(errors.New("the API server is away"), podsOf(f.all[0])...)
	p := start(t, dway(f.all[1], "", "dynamic watched"))
	equal(t, "the last pod is kept", p.spread(10)[f.all[0].address], 10)
	discovery := *p.pool().Discovery
	equal(t, "discovery", [2]any{discovery.Up, discovery.Error}, [2]any{false, "the API server is away"})

	watchedList.Set(errors.New("the Service is gone"))
	await(t, "the static upstream stands in", f.all[1].address, func() string { return p.get("/").backend() })
	equal(t, "errors in the log", strings.Count(p.Log(), "failed getting dynamic upstreams"), 0)

	watchedList.Set(nil)
	await(t, "status with a Service that has no pods", http.StatusServiceUnavailable, func() int { return p.send("/").reply().status })
	equal(t, "discovery is up", p.pool().Discovery.Up, true)
}

func TestAZoneThatNoPodIsInIsLoggedOnce(t *testing.T) {
	f := newFleet(t, 2)
	watchedList.Set(nil, podsOf(f.all[0])...)
	p := start(t, dway("", "zone west", "dynamic watched"))
	watchedList.Set(nil, podsOf(f.all...)...)
	await(t, "upstreams", 2, func() int { return len(p.pool().Upstreams) })
	equal(t, "warnings", strings.Count(p.Log(), "no upstream is in this proxy's zone"), 1)
}
