package e2e

import (
	"fmt"
	"net/http"
	"testing"
)

func TestForwardAuth(t *testing.T) {
	auth, app := newFleet(t, 1), newFleet(t, 1)
	p := start(t,
		fmt.Sprintf("forward_auth %v {\nuri /?status={header.X-Verdict}\nlb_policy %s\n}", auth, block("dway", "name auth; max_in_flight 1; queue 0")),
		dway(app, "name app", "header_down X-Pool {http.dway.pool}"))
	p.send("/", "X-Verdict: 401").want(http.StatusUnauthorized)

	// Caddy leaves the auth server's response open until the app has answered.
	sent := p.send("/hold")
	held := app.next()
	equal(t, "in flight at the auth server", p.upstream(auth.all[0]).InFlight, 0)
	p.get("/")
	held.finish()
	equal(t, "pool", sent.want(http.StatusOK).header.Get("X-Pool"), "app")
	p.awaitRest()
	equal(t, "picks of the auth server", p.upstream(auth.all[0]).Picks, 3)
	equal(t, "picks of the app", p.upstream(app.all[0]).Picks, 2)
}

func TestHandleResponse(t *testing.T) {
	first, spare := newFleet(t, 1), newFleet(t, 1)
	p := start(t, dway(first, "name first; max_in_flight 1; queue 0",
		"@unavailable status 503", "@teapot status 418",
		"handle_response @unavailable {", dway(spare, "name spare"), "}",
		"handle_response @teapot {\ncopy_response 200\n}"))
	equal(t, "copied body", p.get("/?status=418").body, "ok")

	first.all[0].status.Store(http.StatusServiceUnavailable)
	equal(t, "upstream after a 503", p.get("/").backend(), spare.all[0].address)
	p.awaitRest()
	equal(t, "failures", p.upstream(first.all[0]).Failures, 1)

	first.all[0].status.Store(0)
	calls := p.occupy(first, 1, "/hold")
	equal(t, "upstream of a shed request", p.get("/").backend(), spare.all[0].address)
	finishAll(calls)
	p.awaitRest()
}

func TestHandleErrorsSeesNoUpstreamButNotAShedRequest(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "max_in_flight 1; queue 0", activeChecks), "handle_errors {\nrespond handled 200\n}")
	p.occupy(f, 1, "/hold")
	wantRefusal(t, p.send("/"), "the queue is full")
	f.all[0].sick.Store(true)
	p.awaitHealthy(f.all[0], false)
	equal(t, "body", p.get("/").body, "handled")
}

func TestAsTheFallbackOfAStickyPolicy(t *testing.T) {
	for policy, stick := range map[string]func(first reply) string{
		"cookie": func(first reply) string {
			return "Cookie: lb=" + must(http.ParseSetCookie(first.header.Get("Set-Cookie"))).Value
		},
		"header X-User": func(reply) string { return "X-User: ada" },
	} {
		t.Run(policy, func(t *testing.T) {
			f := newFleet(t, 2)
			p := start(t, under(policy, f, "", "header_down X-Chosen {http.dway.upstream}"))
			session := stick(p.get("/"))
			got := p.get("/", session)
			equal(t, "placeholder", got.header.Get("X-Chosen"), got.backend())
			p.awaitRest()

			calls := p.occupy(f, 4, "/hold", session)
			home := calls[0].backend
			equal(t, "sticky requests at home", countOn(home, calls), 4)
			equal(t, "in flight at home", p.upstream(home).InFlight, 4)
			equal(t, "new clients sent to the busy upstream", p.spread(20)[home.address], 0)
			finishAll(calls)
			p.awaitRest()
		})
	}
}

func TestAStickyRequestPassesTheLimitAndADrain(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, under("header X-User", f, "max_in_flight 1"))
	p.occupy(f, 1, "/hold")
	p.steer("default", f.all[0], "drain", "")
	p.get("/", "X-User: ada")
}
