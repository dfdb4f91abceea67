package caddymodule

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/kubernetes/internal/fakeapi"
)

func parse(text string) (string, error) {
	var source EndpointSlices
	if err := source.UnmarshalCaddyfile(caddyfile.NewTestDispenser("endpointslices " + text)); err != nil {
		return "", err
	}
	config, err := json.Marshal(source)
	return string(config), err
}

func TestTheCaddyfile(t *testing.T) {
	for text, want := range map[string]string{
		"app":                                 `{"service":"app"}`,
		"app.shop 80":                         `{"service":"app","namespace":"shop","port":"80"}`,
		"app.shop.svc.cluster.local http":     `{"service":"app","namespace":"shop","port":"http"}`,
		"{env.APP}.{env.NAMESPACE}":           `{"service":"{env.APP}","namespace":"{env.NAMESPACE}"}`,
		"app {\nkubeconfig /a/b\noptional\n}": `{"service":"app","kubeconfig":"/a/b","optional":true}`,
		"":                                    "want a Service and then perhaps a port",
		"app:80":                              "want a Service and then perhaps a port",
		"shop/app":                            "want a Service and then perhaps a port",
		"app 80 81":                           "want a Service and then perhaps a port",
		"app.shop.com":                        `namespace is "shop.com"`,
		"app 65536":                           `port is "65536"`,
		"app {\nkubeconfig\n}":                "want one file, given once, at Testfile:2",
		"app {\nrefresh 5s\n}":                `unknown option "refresh"`,
	} {
		if got, err := parse(text); got != want && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: got %s and %v, want %s", text, got, err, want)
		}
	}
	var source EndpointSlices
	if err := json.Unmarshal([]byte(`{"port": 80}`), &source); err != nil || source.Port != "80" {
		t.Errorf("a number in JSON gives %q and %v", source.Port, err)
	}
}

func FuzzCaddyfile(f *testing.F) {
	f.Add("app.shop.svc http {\nkubeconfig a\n}")
	f.Add("{env.A}.{b")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := caddyfile.Tokenize([]byte("endpointslices "+text), ""); err != nil {
			return
		}
		if config, err := parse(text); err == nil && !strings.Contains(config, `"service"`) && !strings.Contains(text, "{") {
			t.Errorf("%q is accepted as %s", text, config)
		}
	})
}

// site is a Caddy before a Service of one pod.
type site struct {
	*caddyharness.Caddy
	api     *fakeapi.Server
	address string
}

func newSite(t *testing.T) *site {
	s := &site{api: fakeapi.Start(t), Caddy: caddyharness.New(t), address: caddyharness.FreeAddress(t)}
	pod := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(pod.Close)
	s.api.Put(fakeapi.Slice("one", int32(pod.Listener.Addr().(*net.TCPAddr).Port), "127.0.0.1"))
	return s
}

func (s *site) load(service, policy string) error {
	return s.Load(fmt.Sprintf("http://%s {\nreverse_proxy {\ndynamic endpointslices %s {\nkubeconfig %q\n}\nlb_policy %s\n}\n}", s.address, service, s.api.Kubeconfig, policy))
}

func (s *site) wantServing(t *testing.T) {
	t.Helper()
	res, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Get("http://" + s.address)
	if err != nil {
		t.Fatal(err)
	}
	if res.Body.Close(); res.StatusCode != http.StatusOK {
		t.Fatalf("got status %d", res.StatusCode)
	}
}

func TestAWatchSurvivesReloadsAndEndsWithItsLastConfig(t *testing.T) {
	s := newSite(t)
	for _, policy := range []string{"dway", "dway 2", "round_robin", "cookie {\nfallback dway\n}", "dway"} {
		if err := s.load("app", policy); err != nil {
			t.Fatal(err)
		}
		s.wantServing(t)
		if lists, watches := s.api.Counts(); lists != 1 || watches != 1 {
			t.Fatalf("under %s there have been %d lists, and %d watches are open", policy, lists, watches)
		}
	}
	if err := s.load("api", "dway"); err == nil || !strings.Contains(err.Error(), "Service shop/api does not exist") {
		t.Errorf("a misspelt Service gives %v", err)
	}
	s.wantServing(t)
	s.MustLoad("")
	caddyharness.Eventually(t, func() error {
		if _, watches := s.api.Counts(); watches > 0 {
			return fmt.Errorf("%d watches are open", watches)
		}
		return nil
	})
}

func TestAReloadWorksWhileTheAPIServerIsAway(t *testing.T) {
	s := newSite(t)
	for _, policy := range []string{"dway 2", "dway 3"} {
		if err := s.load("app", policy); err != nil {
			t.Fatal(err)
		}
	}
	s.api.Fail(fakeapi.Hangup, "list", "watch", "get")
	caddyharness.Eventually(t, func() error {
		if _, pools := s.Call(http.MethodGet, "/dway/pools", ""); !strings.Contains(pools, "cannot") || !strings.Contains(s.Log(), "keeping its last pods") {
			return fmt.Errorf("the admin API has %s, and the log %s", pools, s.Log())
		}
		return nil
	})
	if err := s.load("app", "dway 4"); err != nil {
		t.Fatal(err)
	}
	s.wantServing(t)
}
