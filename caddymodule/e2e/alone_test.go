package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"
)

// loadAlone loads the policy outside any reverse_proxy, as another module might.
func loadAlone(t *testing.T, options string) (reverseproxy.Selector, error) {
	ctx, cancel := caddy.NewContext(caddy.Context{Context: context.Background()})
	t.Cleanup(cancel)
	module, err := ctx.LoadModuleByID("http.reverse_proxy.selection_policies.dway", json.RawMessage(options))
	selector, _ := module.(reverseproxy.Selector)
	return selector, err
}

func upstreamsNamed(names ...string) (pool reverseproxy.UpstreamPool) {
	for _, name := range names {
		pool = append(pool, &reverseproxy.Upstream{Host: new(reverseproxy.Host), Dial: name})
	}
	return pool
}

func choose(t *testing.T, policy reverseproxy.Selector, pool reverseproxy.UpstreamPool) (*reverseproxy.Upstream, context.CancelFunc) {
	ctx, end := context.WithCancel(t.Context())
	return policy.Select(pool, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil), nil), end
}

func TestAloneALeaseEndsWithTheRequestsContext(t *testing.T) {
	policy, pool := must(loadAlone(t, `{"max_in_flight": 1, "queue": {"length": 0}, "weights": [1, 2]}`)), upstreamsNamed("a", "b")
	ends, counts := map[string]context.CancelFunc{}, map[string]int{}
	for range 3 {
		upstream, end := choose(t, policy, pool)
		ends[upstream.Dial] = end
		counts[upstream.Dial]++
	}
	equal(t, "leases", fmt.Sprint(counts), "map[a:1 b:2]")
	shed, _ := choose(t, policy, pool)
	equal(t, "upstream of a shed request", shed, nil)
	ends["a"]()
	await(t, "upstream", pool[0], func() *reverseproxy.Upstream { upstream, _ := choose(t, policy, pool); return upstream })
	equal(t, "pools on the admin endpoint", start(t, "respond ok").poolNames(), "")
}

func TestAloneOnlyAnOfferedUpstreamIsChosen(t *testing.T) {
	policy := must(loadAlone(t, `{}`))
	none, _ := choose(t, policy, nil)
	equal(t, "upstream of an empty pool", none, nil)
	var callers sync.WaitGroup
	for _, pool := range []reverseproxy.UpstreamPool{upstreamsNamed("a", "b"), upstreamsNamed("c"), upstreamsNamed("b", "d", "e")} {
		callers.Go(func() {
			for range 300 {
				upstream, end := choose(t, policy, pool)
				if end(); !slices.Contains(pool, upstream) {
					t.Errorf("got %v from %v", upstream, pool)
					return
				}
			}
		})
	}
	callers.Wait()
}

func TestAloneThereIsNothingToPollWith(t *testing.T) {
	_, err := loadAlone(t, `{"poll": {"path": "/metrics", "interval": "1s"}}`)
	contains(t, fmt.Sprint(err), "poll needs the transport of a reverse_proxy handler")
}

func TestAHandlerLoadedIntoARunningConfigHasItsOwnPool(t *testing.T) {
	for _, running := range []string{"respond ok", dway(newFleet(t, 1), "")} {
		p := start(t, running)
		before := p.poolNames()
		handler := must(caddy.ActiveContext().LoadModuleByID("http.handlers.reverse_proxy",
			json.RawMessage(`{"upstreams": [{"dial": "a:80"}], "load_balancing": {"selection_policy": {"policy": "dway"}}}`))).(*reverseproxy.Handler)
		upstream, _ := choose(t, handler.LoadBalancing.SelectionPolicy, handler.Upstreams)
		equal(t, "upstream", upstream, handler.Upstreams[0])
		equal(t, "pools", p.poolNames(), before)
	}
}
