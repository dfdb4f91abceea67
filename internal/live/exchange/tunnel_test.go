package exchange

import (
	"context"
	"io"
	"net/http"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
)

func upgrade(ctx context.Context, p *Pool, outlives bool) io.Closer {
	upgrading := link(func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: http.StatusSwitchingProtocols, Body: connection{text(), io.Discard}}, nil
	})
	upgrading.TunnelsOutliveContext = outlives
	return must(must(p.acquireIn(ctx, balancer.Request{})).RoundTrip(upgrading, newRequest(nil))).Body
}

func TestATunnelOutlivesItsContextIfTheLinkSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, p := range []*Pool{newPool(balancer.Config{}), newLatePool()} {
			ctx, cancel := context.WithCancel(t.Context())
			bound, free := upgrade(ctx, p, false), upgrade(ctx, p, true)
			cancel()
			time.Sleep(watchDelay)
			p.wantInFlight(t, 1)
			bound.Close()
			p.wantInFlight(t, 1)
			free.Close()
			p.wantInFlight(t, 0)
		}
	})
}

func TestATunnelThatIsDroppedUnclosedEndsItsLease(t *testing.T) {
	p := newPool(balancer.Config{})
	upgrade(t.Context(), p, true)
	for deadline := time.Now().Add(30 * time.Second); p.server().Load.InFlight != 0; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("the lease is still held")
		}
	}
}
