package middleware_test

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/testsource"
	"github.com/dwaylb/dway/middleware"
)

func TestATransportFollowsASourceAndItsZones(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source, config := new(testsource.Source), fakePool(nil)
		near, far := testsource.Pod("near:80", "a", "east"), testsource.Pod("far:80", "b", "west")
		source.Set(nil, near, far)
		config.Source, config.Balancer.Zone = source, "east"
		transport := newTransport(t, config)
		if got := spread(t, transport, 20, false); got["near:80"] != 20 {
			t.Errorf("at the start the requests went to %v", got)
		}

		near.Unready = true
		source.Set(nil, far, near)
		synctest.Wait()
		if got := spread(t, transport, 20, false); got["far:80"] != 20 || transport.Status().Zone.Left != 20 {
			t.Errorf("with no ready server at home they went to %v, and %+v were counted", got, transport.Status().Zone)
		}

		gone := errors.New("the Service is gone")
		source.Set(gone)
		synctest.Wait()
		if _, err := transport.RoundTrip(request(t.Context(), "http://pool/")); !errors.Is(err, gone) || !errors.Is(err, balancer.ErrNoServer) {
			t.Errorf("with no servers the error is %v", err)
		}
		if err := transport.SetServers(balancer.Servers("c:80")); err == nil {
			t.Error("the source's servers could be replaced")
		}
	})
}

func TestZonesAndSourcesThatCannotWorkAreRefused(t *testing.T) {
	servers := balancer.Servers("a:80", "b:80")
	for want, config := range map[string]middleware.TransportConfig{
		"set Balancer.Zones or Source": {Servers: servers, Balancer: balancer.Config{Zone: "east"}},
		`"b:80" has no zone`:           {Servers: servers, Balancer: balancer.Config{Zone: "east", Zones: map[string]string{"a:80": "east", "b": "west"}}},
		"beside Servers or DNS":        {Servers: servers, Source: new(testsource.Source)},
	} {
		if _, err := middleware.NewTransport(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
