package caddymodule

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/kubernetes/internal/fakeapi"
)

const largePool, perSlice = 5000, 100

// churn is a large Service whose pods are replaced one at a time, each at a new address.
type churn struct {
	api      *fakeapi.Server
	pods     []string
	replaced int
}

func podAddress(i int) string { return fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&255, i&255) }

func newChurn(t testing.TB) *churn {
	c := &churn{api: fakeapi.Start(t)}
	for i := range largePool {
		if c.pods = append(c.pods, podAddress(i)); i%perSlice == perSlice-1 {
			c.put(i)
		}
	}
	return c
}

func (c *churn) put(pod int) {
	first := pod - pod%perSlice
	c.api.Put(fakeapi.Slice(fmt.Sprint(first), 80, c.pods[first:first+perSlice]...))
}

func (c *churn) replace() {
	pod := c.replaced * 101 % largePool
	c.pods[pod] = podAddress(largePool + c.replaced)
	c.put(pod)
	c.replaced++
}

// proxies returns the reverse_proxy handlers of the running config, by whether their upstreams are dynamic.
func proxies() map[bool]*reverseproxy.Handler {
	found := map[bool]*reverseproxy.Handler{}
	app, _ := caddy.ActiveContext().AppIfConfigured("http")
	for _, server := range app.(*caddyhttp.App).Servers {
		handler := server.Routes[0].Handlers[0].(*reverseproxy.Handler)
		found[handler.DynamicUpstreams != nil] = handler
	}
	return found
}

// pick does what Caddy does for each request, up to the choice of an upstream.
func pick(b *testing.B, handler *reverseproxy.Handler, r *http.Request) {
	ctx, end := context.WithCancel(context.WithValue(r.Context(), caddyhttp.VarsCtxKey, map[string]any{}))
	defer end()
	r, upstreams := r.WithContext(ctx), handler.Upstreams
	if handler.DynamicUpstreams != nil {
		if upstreams, _ = handler.DynamicUpstreams.GetUpstreams(r); len(upstreams) > 0 {
			b.Fatal("Caddy would have to prepare upstreams for each request")
		}
	}
	if handler.LoadBalancing.SelectionPolicy.Select(upstreams, r, nil) == nil {
		b.Fatal("there was no upstream")
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // Cleanups run after the first.
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}

// Each iteration replaces one pod and takes a tenth of a second, in which the two pools take turns.
// No request is sent. Run it with -benchtime 1200x.
func BenchmarkPicksAmong5000PodsThatChange(b *testing.B) {
	const batch = 500
	c := newChurn(b)
	site := func(upstreams string) string {
		_, port, _ := strings.Cut(caddyharness.FreeAddress(b), ":")
		return fmt.Sprintf("http://:%s {\nreverse_proxy {\n%s\nlb_policy dway\n}\n}\n", port, upstreams)
	}
	caddyharness.Start(b, site("to "+strings.Join(c.pods, ":80 ")+":80")+site(fmt.Sprintf("dynamic endpointslices app {\nkubeconfig %q\n}", c.api.Kubeconfig)))
	handlers, r := proxies(), httptest.NewRequest(http.MethodGet, "/", nil)
	took, heaps := map[bool]time.Duration{}, []float64{}
	for tick := time.Tick(100 * time.Millisecond); b.Loop(); <-tick {
		c.replace()
		for turn := range 8 {
			time.Sleep(5 * time.Millisecond) // so that picks fall before, during and after the change
			dynamic, start := (turn+c.replaced)%2 == 0, time.Now()
			for range batch {
				pick(b, handlers[dynamic], r)
			}
			took[dynamic] += time.Since(start)
		}
		if c.replaced%100 == 0 {
			<-tick
			heaps = append(heaps, liveHeap())
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(took[true])/float64(4*batch*c.replaced), "ns/pick")
	b.ReportMetric(float64(took[true])/float64(took[false]), "watched/static")
	if half := len(heaps) / 2; half > 0 {
		b.ReportMetric(slices.Min(heaps[:half]), "MB-first-half")
		b.ReportMetric(slices.Min(heaps[half:]), "MB-second-half")
	}
}
