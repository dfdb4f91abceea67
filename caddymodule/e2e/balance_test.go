package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

func TestIdleUpstreamsShareRequestsEvenly(t *testing.T) {
	f := newFleet(t, 3)
	p := start(t, dway(f, ""))
	counts := p.spread(300)
	for _, b := range f.all {
		between(t, "share", counts[b.address], 58, 142)
		equal(t, "picks", int(p.upstream(b).Picks), counts[b.address])
	}
	p.awaitRest()
}

func TestTheBusierOfTwoNeverWins(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway(f, "choices 2"))
	calls := p.occupy(f, 1, "/hold")
	for range 50 {
		// Caddy's own count of the last request may outlive its response by a moment.
		p.awaitCaddysCount(1)
		if p.get("/").backend() == calls[0].backend.address {
			t.Fatal("the busy upstream won")
		}
	}
}

func TestPicksMadeTogetherSeeOneAnother(t *testing.T) {
	f := newFleet(t, 4)
	p := start(t, dway(f, ""))
	for range 40 {
		p.send("/hold")
	}
	for range 40 {
		f.next()
	}
	for _, b := range f.all {
		between(t, "requests held", b.mostHeld(), 8, 12)
	}
}

func TestWeights(t *testing.T) {
	t.Run("share an idle pool", func(t *testing.T) {
		f := newFleet(t, 3)
		counts := start(t, dway(f, "weights 1 9 0")).spread(400)
		between(t, "requests at weight 1", counts[f.all[0].address], 10, 80)
		equal(t, "requests at weight 0", counts[f.all[2].address], 0)
	})
	t.Run("share a busy pool", func(t *testing.T) {
		f := newFleet(t, 2)
		calls := start(t, dway(f, "weights 1 3")).occupy(f, 20, "/hold")
		equal(t, "requests held at weight 1", countOn(f.all[0], calls), 5)
	})
	t.Run("add up for an address that is listed twice", func(t *testing.T) {
		f := newFleet(t, 2)
		a, b := f.all[0], f.all[1]
		calls := start(t, dway(addresses(a, a, b), "")).occupy(f, 12, "/hold")
		equal(t, "requests held by the upstream listed once", countOn(b, calls), 4)
	})
}

func TestRequestsOfOtherRoutesCount(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, fmt.Sprintf("reverse_proxy /hold %v", f.all[0]), dway(f, ""))
	p.occupy(f, 3, "/hold")
	equal(t, "requests to the busy upstream", p.spread(30)[f.all[0].address], 0)
}

func TestMaxRequests(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway(f, "choices 1", "unhealthy_request_count 2"))
	calls := p.occupy(f, 4, "/hold")
	equal(t, "requests held", countOn(f.all[0], calls), 2)
	p.send("/").want(http.StatusServiceUnavailable)
	calls[0].finish()
	p.awaitCaddysCount(3)
	equal(t, "upstream", p.get("/").backend(), calls[0].backend.address)
}

func TestAPoolWithNoUpstreamsAnswers503(t *testing.T) {
	start(t, dway("", "")).send("/").want(http.StatusServiceUnavailable)
}

func TestDialAddressWithPlaceholder(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway("{header.X-To}", ""))
	for _, b := range f.all {
		equal(t, "upstream", p.get("/", "X-To: "+b.address).backend(), b.address)
	}
}

// awaitCaddysCount waits for the number of requests that Caddy itself has on all upstreams.
func (p *proxy) awaitCaddysCount(n int) {
	p.t.Helper()
	await(p.t, "Caddy's count", n, func() (sum int) {
		_, body := p.Call(http.MethodGet, "/reverse_proxy/upstreams", "")
		for _, upstream := range decode[[]struct {
			Requests int `json:"num_requests"`
		}](body) {
			sum += upstream.Requests
		}
		return sum
	})
}
