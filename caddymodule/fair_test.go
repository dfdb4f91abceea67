package caddymodule_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

func TestAFairGateSparesAQuietTenantAndBlamesALoudOne(t *testing.T) {
	r := newGateRig(t, gateSite("a", "workers 1\n queue 3\n fair {header.X-Tenant} route\n reserve 2 10%"))
	for range 3 {
		r.get("a/", "X-Tenant", "loud")
		r.get("a/", "X-Tenant", "quiet")
	}
	r.join(1, "a/hold/first", "X-Tenant", "loud")
	r.expectNext("first")
	r.join(2, "a/hold/second", "X-Tenant", "loud")
	r.join(3, "a/hold/quiet", "X-Tenant", "quiet")
	r.join(4, "a/hold/third", "X-Tenant", "loud")
	if got := r.get("a/hold/fourth", "X-Tenant", "loud"); got.status != http.StatusTooManyRequests || got.header.Get("Retry-After") != "1" {
		t.Errorf("got %+v, want a 429", got)
	}
	if got := r.get("a/hold/fourth", "X-Tenant", "loud", "Content-Type", "application/grpc"); got.header.Get("Grpc-Status") != "8" {
		t.Errorf("got %+v, want RESOURCE_EXHAUSTED", got)
	}
	r.serveNext("quiet")
	r.serveNext("second")
}

func TestAFairPoolBlamesALoudTenantAndKeepsItsNameSecret(t *testing.T) {
	for block, label := range map[string]string{"": "2bb80d53", "{\n show_names\n }": "secret"} {
		t.Run(label, func(t *testing.T) {
			r := newGateRig(t, `http://a:PORT {
				header >X-Flow {http.dway.flow}
				reverse_proxy BACKEND {
					lb_policy dway {
						name `+t.Name()[len(t.Name())-6:]+`
						max_in_flight 1
						queue 1
						fair {header.X-Tenant} `+block+`
					}
					lb_retries 2
					fail_duration 1m
					unhealthy_status 4xx
				}
			}`)
			for _, want := range []string{"(new)", "(new)", label} {
				if got := r.get("a/", "X-Tenant", "secret").header.Get("X-Flow"); got != want {
					t.Errorf("the flow is %q, want %q", got, want)
				}
			}
			r.send(t.Context(), "a/hold/first", "X-Tenant", "secret")
			r.expectNext("first")
			r.send(t.Context(), "a/hold/second", "X-Tenant", "secret")
			expect := func(path string, wants ...string) {
				t.Helper()
				caddyharness.Eventually(t, func() error {
					_, page := r.caddy.Call(http.MethodGet, path, "")
					for _, want := range wants {
						if !strings.Contains(strings.Join(strings.Fields(page), ""), want) || label != "secret" && strings.Contains(page, "secret") {
							return fmt.Errorf("want %s in %s", want, page)
						}
					}
					return nil
				})
			}
			expect("/dway/pools", `"flows":[{"name":"`+label+`"`, `"in_flight":1,"waiting":1,"refused":0`)
			if got := r.get("a/", "X-Tenant", "secret"); got.status != http.StatusTooManyRequests || got.header.Get("X-Flow") != label {
				t.Errorf("got %+v, want a 429", got)
			}
			if got := r.get("a/"); got.status != http.StatusServiceUnavailable || got.header.Get("X-Flow") != "(none)" {
				t.Errorf("with no name: got %+v, want a 503", got)
			}
			expect("/dway/pools", `"waiting":1,"refused":1`)
			expect("/metrics", "dway_pool_flows{", "dway_queue_over_share_total{")
			r.serveNext("second")
		})
	}
}

func TestWrongFairnessAndReservesNameTheirLines(t *testing.T) {
	for options, want := range map[string]string{
		"fair tenant":                                             `got "tenant": want route, or a placeholder`,
		"fair route {a} {b}":                                      "at most two",
		"fair route route":                                        "route twice",
		"fair {\n names\n }":                                      "want show_names",
		"fair\n priority rfc9218\n reserve 2 20":                  "a percentage",
		"fair\n priority rfc9218\n reserve 3 5%":                  "a class from 0 to 2",
		"fair\n reserve 0 5%":                                     "turn priorities on",
		"priority rfc9218\n reserve 2 5%":                         "without a limit",
		"fair\n priority rfc9218\n reserve 2 5%\n reserve 2 6%":   "a reserve already",
		"fair\n priority rfc9218\n reserve 1 50%\n reserve 2 50%": "add up to 100%",
	} {
		_, err := caddyharness.Adapt(":80 {\n reverse_proxy a:80 {\n lb_policy dway {\n" + options + "\n}\n}\n}")
		line := fmt.Sprint("Caddyfile:", 4+strings.Count(strings.TrimSuffix(options, "\n }"), "\n"))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), line) {
			t.Errorf("%q: got %v, want %q at %s", options, err, want, line)
		}
	}
}
