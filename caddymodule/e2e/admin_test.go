package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
)

// steer drains, restores or reweights an upstream.
func (p *proxy) steer(pool string, b *backend, action, body string) poolview.Upstream {
	p.t.Helper()
	method := http.MethodPost
	if action == "weight" {
		method = http.MethodPut
	}
	status, answer := p.Call(method, fmt.Sprintf("/dway/pools/%s/upstreams/%s/%s", url.PathEscape(pool), url.PathEscape(b.address), action), body)
	if status != http.StatusOK {
		p.t.Fatalf("%s: got %d %s", action, status, answer)
	}
	return decode[poolview.Upstream](answer)
}

func TestTheAdminAPIShowsPools(t *testing.T) {
	p := start(t, "respond none")
	_, body := p.Call(http.MethodGet, "/dway/pools", "")
	equal(t, "no pools", body, `{"version":1,"pools":[]}`+"\n")

	f := newFleet(t, 1)
	p.reload(dway(f, "name api; weights 2; max_in_flight 1; queue 5 1m"))
	p.occupy(f, 2, "/hold")
	p.enqueue("/")
	_, body = p.Call(http.MethodGet, "/dway/pools/api/", "")
	body = regexp.MustCompile(`It gets [\d.]+ requests? a second`).ReplaceAllString(body, "It gets some")
	equal(t, "pool", body, `{"name":"api","states":["ok"],"summary":"It gets some, and has 1 upstream ready; the queue holds 1.",`+
		`"strategy":"mine_then_total","view":"aged","in_flight":2,"imbalance":1,"preference":0,`+
		`"queue":{"enabled":true,"waiting":1,"length":5,"timeout_ms":60000},`+
		`"classes":[{"class":0,"choices":1,"waiting":1,"shed":0,"timed_out":0,`+
		`"refused":{"client_left":0,"no_server":0,"over_share":0,"queue_full":0,"timeout":0,"too_late":0}}],`+
		`"upstreams":[{"address":"`+f.String()+`","states":["full"],"summary":"It is at its limit of 2 requests.",`+
		`"weight":2,"draining":false,"backup":false,"healthy":true,"picks":2,"in_flight":2,"depth":2,`+
		`"classes":[{"class":0,"picks":2,"in_flight":2,"depth":2}],"max_in_flight":2,"failures":0,"penalty":0,"warmth":1,"latency_ms":null,"slowness":1,`+
		`"report_age_ms":null,"share":1}],"fallbacks":{"failing":0,"no_server":0,"tried":0,"warming":0},"rejected_reports":{},"changes":[]}`+"\n")
}

func TestTheAdminAPISaysWhatIsWrong(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "name api"))
	upstream := "/dway/pools/api/upstreams/" + f.String()
	for _, c := range []struct {
		request, body string
		status        int
		reason        string
	}{
		{"GET /dway/", "", 404, "want /dway/pools"},
		{"GET /dway/pool", "", 404, "want /dway/pools"},
		{"GET " + upstream, "", 404, "want /dway/pools"},
		{"GET /dway/pools/web", "", 404, `no pool is named "web": there are ["api"]`},
		{"POST /dway/pools/web/upstreams/a:1/drain", "", 404, `no pool is named "web"`},
		{"POST /dway/pools/api/upstreams/a:1/drain", "", 404, `has no upstream "a:1"`},
		{"PUT /dway/pools/api/upstreams/a:1/weight", `{"weight": 1}`, 404, `has no upstream "a:1"`},
		{"POST " + upstream + "/stop", "", 404, "want drain, restore or weight"},
		{"POST /dway/pools", "", 405, "want GET"},
		{"DELETE /dway/pools/api", "", 405, "want GET"},
		{"GET " + upstream + "/drain", "", 405, "want POST"},
		{"PUT " + upstream + "/restore", "", 405, "want POST"},
		{"POST " + upstream + "/weight", `{"weight": 2}`, 405, "want PUT"},
		{"PUT " + upstream + "/weight", `{"weight": -1}`, 400, "want 0 to 1000000"},
		{"PUT " + upstream + "/weight", `{"weight": 1000001}`, 400, "want 0 to 1000000"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		status, answer := p.Call(method, path, c.body)
		equal(t, c.request, status, c.status)
		contains(t, decode[map[string]string](answer)["error"], c.reason)
	}
	for _, body := range []string{
		"", "3", "{}", "null", `{"weight": null}`, `{"weight": 1.5}`, `{"weight": "3"}`, `{"wieght": 3}`,
		`{"weight": 3} 4`, `{"weight": 3}}`, strings.Repeat(" ", 5000) + `{"weight": 3}`,
	} {
		status, answer := p.Call(http.MethodPut, upstream+"/weight", body)
		equal(t, "status for "+strings.TrimSpace(body), status, http.StatusBadRequest)
		contains(t, decode[map[string]string](answer)["error"], `want a body such as {"weight": 3}`)
	}
	equal(t, "weight", p.upstream(f.all[0]).Weight, 1)
	equal(t, "draining", p.upstream(f.all[0]).Draining, false)
}

func TestNamesWithSlashesAndMarkupStayText(t *testing.T) {
	const name = `eu//<script>alert("1")</script> 100% é`
	f := newFleet(t, 0)
	b := f.add("unix/"+socketPath(t), nil)
	p := start(t, dway(f, "name `"+name+"`"))
	equal(t, "draining", p.steer(name, b, "drain", "").Draining, true)
	for _, path := range []string{"/dway/pools", "/dway/pools/" + url.PathEscape(name), "/dway/pools/%3Cscript%3E"} {
		res := must(p.client.Get(p.Admin + path))
		res.Body.Close()
		equal(t, "content type", res.Header.Get("Content-Type"), "application/json")
		_, body := p.Call(http.MethodGet, path, "")
		equal(t, "has markup", strings.Contains(body, "<"), false)
	}
	equal(t, "name", p.pool().Name, name)
	equal(t, "series", p.scrape(p.Admin).sum("dway_upstream_weight", "pool", name, "upstream", b.address), 1)
}

func TestWhatAReloadDoesToDrainsAndWeights(t *testing.T) {
	f := newFleet(t, 2)
	b := f.all[1]
	p := start(t, dway(f, "weights 1 2"))
	p.steer("default", b, "drain", "")
	equal(t, "weight", p.steer("default", b, "weight", `{"weight": 7}`).Weight, 7)
	state := func() string { return fmt.Sprint(p.upstream(b).Weight, p.upstream(b).Draining) }

	p.reload(dway(f, "weights 5 2; fuzz 1"))
	equal(t, "after a reload that lists the same weight", state(), "7 true")
	p.reload(dway(f, "weights 5 3"))
	equal(t, "after one that lists another", state(), "3 true")
	p.steer("default", b, "weight", `{"weight": 7}`)
	p.reload(dway(f.all[0], ""))
	p.reload(dway(f, "weights 5 3"))
	equal(t, "after it has left and returned", state(), "3 false")
}

func TestDrainsAndWeightsOfDynamicUpstreamsLast(t *testing.T) {
	f, names := newHosts(t, 3), newNameServer(t)
	names.set("app", f.all[:2]...)
	config := dway("", "name api", names.source("a", "app", f, "1ns"))
	p := start(t, config)
	p.get("/")
	p.steer("api", f.all[0], "drain", "")
	p.steer("api", f.all[1], "weight", `{"weight": 0}`)
	p.send("/").want(http.StatusServiceUnavailable)
	names.set("app", f.all...)
	p.reload(config)
	equal(t, "requests to the newcomer", p.spread(10)[f.all[2].address], 10)
}

func TestDrainingUnderLoadFailsNoRequest(t *testing.T) {
	f := newFleet(t, 3)
	p := start(t, dway(f, "max_in_flight 2"))
	running := p.send("/hold")
	held := f.next()

	var clients sync.WaitGroup
	var stop atomic.Bool
	var answered atomic.Int64
	defer clients.Wait()
	defer stop.Store(true)
	for range 8 {
		clients.Go(func() {
			for !stop.Load() && answered.Add(1) < 100_000 {
				if got := p.do(p.request(t.Context(), "POST /")); got.status != http.StatusOK {
					t.Errorf("got %+v", got)
					return
				}
			}
		})
	}
	awaitTraffic := func() {
		target := answered.Load() + 50
		await(t, "traffic flows", true, func() bool { return answered.Load() > target })
	}
	awaitTraffic()
	b := held.backend
	p.steer("default", b, "drain", "")
	awaitTraffic()
	held.finish()
	running.want(http.StatusOK)
	await(t, "in flight", 0, func() int { return p.upstream(b).InFlight })
	b.stop()
	awaitTraffic()
	b.start()
	before := b.received.Load()
	equal(t, "draining", p.steer("default", b, "restore", "").Draining, false)
	await(t, "gets requests again", true, func() bool { return b.received.Load() > before })
}
