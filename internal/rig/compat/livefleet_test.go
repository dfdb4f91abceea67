package compat_test

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/compat"
)

var typeLine = regexp.MustCompile(`(?m)^# TYPE (dway_\w+) (\w+)$`)

// Some metrics and fields appear only in a pool that has a peer, a backup and requests with keys.
func TestRunningFleet(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(server.Close)
	store, site, upstream := newTap(t, 0), "http://"+caddyharness.FreeAddress(t), server.Listener.Addr().String()
	caddy := caddyharness.Start(t, strings.NewReplacer("SITE", site, "UPSTREAM", upstream, "STORE", store.url).Replace(compat.Read(t, inputs+"/fleet.Caddyfile")))
	peer, err := balancer.New(balancer.Config{}, balancer.Servers(upstream))
	store.must(err)
	store.join(peer)

	// steadily observes the pool while it is at rest. If the store was lost meanwhile, as it can
	// be on a busy machine, some fields were missing, and so it observes again.
	steadily := func(t *testing.T, observe func(compat.Facts)) (facts compat.Facts) {
		outages := func() (string, error) {
			_, body := caddy.Call(http.MethodGet, "/dway/pools/api", "")
			pool := compat.ParseJSON(t, body)
			if !pool.Get("fleet.agreed").Bool() || pool.Get("fleet.size").Int() != 2 || pool.Get("upstreams.0.latency_ms").Float() == 0 {
				get(t, site+"/?key=1")
				return "", fmt.Errorf("want two proxies that agree, and a known latency: %s", body)
			}
			return pool.Get("fleet.outages").Raw, nil
		}
		caddyharness.Eventually(t, func() error {
			before, err := outages()
			if err != nil {
				return err
			}
			facts = compat.Facts{}
			observe(facts)
			_, body := caddy.Call(http.MethodGet, "/dway/pools/api", "")
			if compat.ParseJSON(t, body).Get("fleet.outages").Raw != before {
				return fmt.Errorf("the store is lost again and again: %s", body)
			}
			return nil
		})
		return facts
	}

	t.Run("metrics", func(t *testing.T) {
		steadily(t, func(facts compat.Facts) {
			_, page := get(t, caddy.Admin+"/metrics")
			addMetrics(t, facts, page)
			// A gate has no figure for its workers until it has been overloaded.
			_, page = get(t, site+"/gate/depth")
			for _, match := range typeLine.FindAllStringSubmatch(page, -1) {
				facts.Addf("the page of an automatic gate declares %s a %s", match[1], match[2])
			}
		}).Check(t, "fleet-metrics.txt")
	})

	t.Run("status", func(t *testing.T) {
		steadily(t, func(facts compat.Facts) { addStatusData(t, facts, site) }).Check(t, "fleet-status.txt")
	})

	t.Run("admin", func(t *testing.T) {
		facts := compat.Facts{}
		for _, line := range compat.Lines(t, inputs+"/fleet-admin.txt") {
			maps.Copy(facts, steadily(t, func(facts compat.Facts) { addAnswer(t, facts, caddy, line, upstream) }))
		}
		facts.Check(t, "fleet-admin.txt")
	})
}
