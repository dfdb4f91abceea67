package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"testing"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

func init() { caddy.RegisterModule(spoiler{}) }

// spoiler is an app whose Start fails, after it has called whileStarting.
type spoiler struct{}

var whileStarting func()

func (spoiler) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "spoiler", New: func() caddy.Module { return new(spoiler) }}
}

func (spoiler) Start() error {
	whileStarting()
	return errors.New("spoiled")
}

func (spoiler) Stop() error { return nil }

func (p *proxy) loadSpoiled(sites string, meanwhile func()) error {
	config := decode[map[string]any](string(must(p.Adapt(sites))))
	config["apps"].(map[string]any)["spoiler"] = struct{}{}
	whileStarting = meanwhile
	return p.LoadJSON(encode(config))
}

func TestARejectedReloadDisturbsNothing(t *testing.T) {
	// Were it put in force, this would let the waiter through and end the drain.
	rival := func(f *fleet) string { return dway(f.all[0], "name api; max_in_flight 5; priority rfc9218") }
	for name, c := range map[string]struct {
		load func(p *proxy, f *fleet) error
		want string
	}{
		"by the policy": {func(p *proxy, f *fleet) error {
			return p.Load(p.site(dway(f, "name api; weights 1")))
		}, "weights has 1 values for the 2 upstreams"},
		"for a name used twice": {func(p *proxy, f *fleet) error {
			return p.Load(p.site("route {", rival(f), dway(f, "name api"), "}"))
		}, `name "api" is that of another pool`},
		"by an earlier handler": {func(p *proxy, f *fleet) error {
			return p.Load(p.site("route {", "@bad path_regexp (", "respond @bad 400", rival(f), "}"))
		}, "regexp"},
		"by a later handler": {func(p *proxy, f *fleet) error {
			return p.Load(p.site("route {", rival(f), "@bad path_regexp (", "respond @bad 400", "}"))
		}, "regexp"},
		"for a port in use": {func(p *proxy, f *fleet) error {
			return p.Load(p.at(f.all[0].address).site(rival(f)))
		}, "address already in use"},
		"by another app's start": {func(p *proxy, f *fleet) error {
			return p.loadSpoiled(p.at(caddyharness.FreeAddress(p.t)).site(rival(f)), func() {})
		}, "spoiled"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 2)
			p := start(t, dway(f, "name api; max_in_flight 1"))
			p.steer("api", f.all[1], "drain", "")
			held := p.occupy(f, 1, "/hold")[0]
			waiter := p.enqueue("/")
			_, before := p.Call(http.MethodGet, "/dway/pools", "")

			contains(t, fmt.Sprint(c.load(p, f)), c.want)
			_, after := p.Call(http.MethodGet, "/dway/pools", "")
			rate := regexp.MustCompile(`[\d.]+ requests? a second`) // which falls as time passes
			equal(t, "pools", rate.ReplaceAllString(after, ""), rate.ReplaceAllString(before, ""))
			equal(t, "waiting, by the admin endpoint's metrics", p.scrape(p.Admin).sum("dway_queue_length"), 1)

			p.reload(dway(f, "name api; max_in_flight 1"))
			equal(t, "waiting after a good reload", p.pool().Queue.Waiting, 1)
			held.finish()
			waiter.want(http.StatusOK)
			p.awaitRest()
		})
	}
}

func TestAReloadThatIsRejectedAfterItHasServedIsUndone(t *testing.T) {
	f := newFleet(t, 3)
	for _, b := range f.all {
		b.publish("depth 0\n")
	}
	old := addresses(f.all[:2]...)
	p := start(t, dway(old, "name api; max_in_flight 1; poll /metrics 10ms depth"))
	p.steer("api", f.all[1], "weight", `{"weight": 4}`)
	p.steer("api", f.all[1], "drain", "")
	held := p.occupy(f, 1, "/hold")[0]

	next := p.at(caddyharness.FreeAddress(t))
	for served := false; !served; { // until Caddy happens to start its HTTP app first
		err := p.loadSpoiled(next.site(dway(f.all[2], "name api; priority rfc9218")), func() {
			if conn, err := net.Dial("tcp", next.address); err == nil {
				conn.Close()
				served = next.get("/").backend() == f.all[2].address
			}
		})
		contains(t, fmt.Sprint(err), "spoiled")
	}

	equal(t, "classes", len(p.pool().Classes), 1)
	equal(t, "upstreams", len(p.pool().Upstreams), 2)
	equal(t, "draining", p.upstream(f.all[1]).Draining, true)
	equal(t, "weight", p.upstream(f.all[1]).Weight, 4)
	awaitPolls(t, f.all[0], 2)
	waiter := p.enqueue("/")
	held.finish()
	equal(t, "upstream", waiter.want(http.StatusOK).backend(), f.all[0].address)
}

func TestValidatingAConfigDisturbsNothing(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "name api; max_in_flight 1"))
	p.occupy(f, 1, "/hold")
	p.enqueue("/")
	check(caddy.Validate(decode[*caddy.Config](string(must(p.Adapt(p.site(dway(f, "name api"))))))))
	equal(t, "waiting", p.pool().Queue.Waiting, 1)
}
