package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// showReason also covers the errors that Caddy itself answers with.
const showReason = "header >X-Reason {http.dway.reason}\nhandle_errors {\nheader X-Reason {http.dway.reason}\nrespond {err.status_code}\n}"

func (r reply) reason() string { return r.header.Get("X-Reason") }

// explain asks the only pool.
func (p *proxy) explain(query string) poolview.Explanation {
	p.t.Helper()
	status, body := p.Call(http.MethodGet, "/dway/pools/"+p.pool().Name+"/explain?"+query, "")
	if status != http.StatusOK {
		p.t.Fatalf("explain: got %d %s", status, body)
	}
	return decode[poolview.Explanation](body)
}

func candidate(e poolview.Explanation, b *backend) (c poolview.Candidate) {
	for _, c = range e.Upstreams {
		if c.Address == b.address {
			break
		}
	}
	return c
}

// awaitWords does something again and again, until a diagnosis has states and a sentence that match.
func awaitWords(t testing.TB, pattern string, read func() poolview.Diagnosis) {
	t.Helper()
	caddyharness.Eventually(t, func() error {
		if d := read(); !regexp.MustCompile(pattern).MatchString(fmt.Sprint(d.States, " ", d.Summary)) {
			return fmt.Errorf("got %v, want %s", d, pattern)
		}
		return nil
	})
}

func (p *proxy) awaitSentence(b *backend, pattern string, meanwhile ...func()) {
	p.t.Helper()
	awaitWords(p.t, pattern, func() poolview.Diagnosis {
		for _, do := range meanwhile {
			do()
		}
		return p.upstream(b).Diagnosis
	})
}

func (p *proxy) awaitPoolSentence(pattern string, meanwhile ...func()) {
	p.t.Helper()
	awaitWords(p.t, pattern, func() poolview.Diagnosis {
		for _, do := range meanwhile {
			do()
		}
		return p.pool().Diagnosis
	})
}

// once sends a request whose answer does not matter.
func (p *proxy) once() { p.send("/").reply() }

func (p *proxy) awaitLog(parts ...string) {
	p.t.Helper()
	await(p.t, "a line with "+strings.Join(parts, ", "), true, func() bool {
		return regexp.MustCompile(strings.Join(parts, ".*")).MatchString(p.Log())
	})
}

func TestWhyACalmPoolChooses(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, showReason, dway(f, ""))
	p.awaitPoolSentence(`^\[ok\] It is idle, with 2 upstreams ready.$`)
	equal(t, "the first request's reason", p.get("/").reason(), "idle")
	held := p.occupy(f, 3, "/hold")
	e := p.explain("")
	equal(t, "explained", [3]any{e.Reason, countOn(f.all[0], held) + countOn(f.all[1], held), e.Upstreams[0].Parts["in_flight"]}, [3]any{"least_loaded", 3, 1.0})
	got := p.get("/")
	equal(t, "the pick", [2]string{got.backend(), got.reason()}, [2]string{e.Upstream, "least_loaded"})
	finishAll(held)
	equal(t, "lines in the log", len(p.pool().Changes), 0)
}

func TestWhyASlowServerGetsLess(t *testing.T) {
	servers := must(testbed.StartPool(testbed.BackendConfig{Work: 400 * time.Millisecond}, testbed.BackendConfig{Work: 20 * time.Millisecond}))
	defer servers.Close()
	slow := &backend{address: servers.Addresses()[0]}
	p := start(t, showReason, dway(strings.Join(servers.Addresses(), " "), ""))
	// A lone request nearly always finds the quick server idle, so the slow one may not answer often enough to be judged.
	twoAtOnce := func() {
		defer p.send("/").reply()
		p.once()
	}
	p.awaitSentence(slow, `^\[slow\] .*t takes \d+ ms to answer, which is [\d.]+ times the others' \d+ ms.$`, twoAtOnce)
	between(t, "the ratio", p.upstream(slow).LatencyRatio, 2, 40)
	caddyharness.Eventually(t, func() error {
		p.once()
		if c := candidate(p.explain(""), slow); c.Parts["slowness"] <= 1 || *c.Cost <= 0 {
			return fmt.Errorf("its slowness costs it nothing: %+v", c)
		}
		return nil
	})
}

func TestWhyAFailingServerGetsLess(t *testing.T) {
	f := newFleet(t, 4)
	bad := f.all[0]
	bad.status.Store(http.StatusInternalServerError)
	p := start(t, showReason, dway(f, "name api"))
	await(t, "the reason for a request that it still gets", "probe", func() string { return p.send("/").reply().reason() })
	p.awaitSentence(bad, `^\[failing\] Gets [\d.]+% of requests, where its share is 25%: it fails 100% of its requests, and the others 0%.$`, p.once)
	await(t, "its obstacle", "failing", func() string { p.once(); return candidate(p.explain(""), bad).Obstacle })
	p.awaitPoolSentence(`^\[degraded\] It avoids 1 of its 4 upstreams \(1 failing\).$`, p.once)
	await(t, "changes", 1, func() int { p.once(); return len(p.pool().Changes) })
	p.awaitLog(`"avoiding an upstream"`, `"pool":"api"`, bad.address, `"evidence":"It fails 100%`)
}

func TestWhyAPausedServerGetsNothing(t *testing.T) {
	f := newFleet(t, 3)
	paused := f.all[0]
	paused.header.Store(&http.Header{"Retry-After": {"120"}})
	paused.status.Store(http.StatusServiceUnavailable)
	p := start(t, dway(f, ""))
	p.awaitSentence(paused, `^\[paused\]`, p.once)
	paused.status.Store(0)
	p.spread(50)
	p.awaitSentence(paused, `^\[paused\] .*: it has asked for a pause with Retry-After, of which \d+ s is left.$`)
	between(t, "the time left", p.upstream(paused).PauseMS, 60e3, 120e3)
	between(t, "the metric", p.scrape(p.Admin).sum("dway_upstream_pause_seconds"), 60, 120)
}

func TestWhyAHungServerGetsLess(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, showReason, dway(f, ""))
	p.spread(40)
	p.awaitRest()
	waiting := p.send("/hold")
	hung := f.next().backend
	p.awaitSentence(hung, `^\[stalled\] .*t does not answer, and its oldest request has waited [\d.]+ s.$`, p.once)
	between(t, "its cost", *candidate(p.explain(""), hung).Cost, 1, 100)
	equal(t, "the other's reason", p.get("/").reason(), "idle")
	waiting.leave()
	p.awaitSentence(hung, `^\[hung\] .*t has answered nothing for [\d.]+ s, and requests have been given up.$`)
}

func TestWhyAWarmingOrDrainedServerGetsLess(t *testing.T) {
	f := newFleet(t, 2)
	b := f.all[0]
	p := start(t, showReason, dway(f, "slow_start 1h"))
	p.steer("default", f.all[1], "drain", "")
	held := p.occupy(f, 1, "/hold")
	p.steer("default", b, "drain", "")
	p.awaitSentence(b, `^\[draining\] Gets no new requests: it is draining, and still holds 1 request.$`)
	finishAll(held)
	p.awaitSentence(b, `^\[drained\] Gets no new requests: it is drained, and holds none.$`)
	equal(t, "its obstacle", candidate(p.explain(""), b).Obstacle, "draining")
	equal(t, "drained and down in the metrics", [2]float64{
		p.scrape(p.Admin).sum("dway_upstream_state", "state", "drained"), p.scrape(p.Admin).sum("dway_upstream_state", "state", "down"),
	}, [2]float64{2, -1})

	p.reload("respond none")
	p.reload(showReason, dway(f, "slow_start 1h"))
	p.steer("default", b, "drain", "")
	p.steer("default", b, "restore", "")
	p.awaitSentence(b, `^\[warming\] Gets [\d.]+% of requests, where its share is 50%: it is in slow start, which allows it 5% of its share so far.$`, p.once)
	await(t, "its obstacle", "warming", func() string { return candidate(p.explain(""), b).Obstacle })
}

func TestWhyAServerThatIsDownGetsNothing(t *testing.T) {
	f := newFleet(t, 2)
	f.all[0].sick.Store(true)
	p := start(t, dway(f, "", "health_uri /health", "health_interval 20ms"))
	p.awaitSentence(f.all[0], `^\[down\] Gets no new requests: it fails its health checks.$`)
	equal(t, "its obstacle", candidate(p.explain(""), f.all[0]).Obstacle, "down")
	equal(t, "in the metrics, before any pick", p.scrape(p.Admin).sum("dway_upstream_state", "state", "down"), 1)
}

func TestWhyAFullServerGetsNoMore(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, showReason, dway(f, "max_in_flight 1;"+endlessQueue))
	held := p.occupy(f, 1, "/hold")
	waiter := p.enqueue("/")
	p.awaitSentence(f.all[0], `^\[full\] It is at its limit of 1 request.$`)
	p.awaitPoolSentence(`the queue holds 1.$`)
	e := p.explain("")
	equal(t, "explained", [3]string{e.Upstream, e.Reason, e.Upstreams[0].Obstacle}, [3]string{"", "queued", "full"})
	p.reload(showReason, dway(f, "max_in_flight 1; queue 1 1h"))
	equal(t, "explained with the queue full", p.explain("").Reason, "queue_full")
	equal(t, "the queue's capacity", p.scrape(p.Admin).sum("dway_queue_capacity"), 1)
	finishAll(held)
	equal(t, "the waiter's reason", waiter.want(http.StatusOK).reason(), "queued")
}

func TestWhyAHotKeySpills(t *testing.T) {
	f := newFleet(t, 3)
	p := start(t, showReason, dway(f, "affinity {header.X-Key}"))
	first := p.get("/", "X-Key: hot")
	e := p.explain("key=hot")
	equal(t, "a key's first request", [4]string{first.reason(), e.Reason, e.Upstream, e.KeyUpstream}, [4]string{"affinity", "affinity", first.backend(), first.backend()})
	var held []*call
	for range 60 {
		p.send("/hold", "X-Key: hot")
		held = append(held, f.next())
	}
	defer finishAll(held)
	p.awaitSentence(held[0].backend, `^\[hot_key\] .*ne affinity key keeps it busy, so some of that key's requests spill to other upstreams.$`)
	await(t, "the reason for leaving it", "spilled", func() string {
		p.send("/hold", "X-Key: hot")
		held = append(held, f.next())
		got := p.get("/", "X-Key: hot")
		equal(t, "it has spilled only if it has left", got.reason() == "spilled", got.backend() != first.backend())
		return got.reason()
	})
}

func TestWhyRequestsLeaveTheirZone(t *testing.T) {
	f := newFleet(t, 2)
	home, away := f.all[0], f.all[1]
	p := start(t, showReason, dway(f, "zone east; zones east west; max_in_flight 1"))
	e := p.explain("")
	equal(t, "explained", [3]any{e.Upstream, e.ZoneTolerance != nil, candidate(e, away).OtherZone}, [3]any{home.address, true, true})
	defer finishAll(p.occupy(f, 1, "/hold"))
	equal(t, "explained with home full", p.explain("").Reason, "spilled")
	equal(t, "the reason", p.get("/").reason(), "spilled")
	p.awaitPoolSentence(`^\[spilling\] \d+% of requests leave zone east, because its upstreams cannot take them \(1 full\).$`, p.once)
	p.awaitSentence(away, `^\[up\] Gets \d+% of requests: it is not in this proxy's zone, east.$`)
}

func TestWhyABackupOrAStickyServerIsUsed(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, showReason, under("header X-User", f, "backup "+f.all[1].address))
	p.awaitSentence(f.all[1], `^\[backup\] Stands by`)
	equal(t, "its obstacle", candidate(p.explain(""), f.all[1]).Obstacle, "backup")
	p.steer("default", f.all[0], "drain", "")
	equal(t, "the reason", p.get("/").reason(), "backup")
	p.awaitPoolSentence(`^\[on_backups\] 100% of requests go to backups, because the upstreams before them cannot take them \(1 drained\).$`, p.once)
	equal(t, "the reason under the outer policy", p.get("/", "X-User: ann").reason(), "sticky")
}

func TestWhyARequestIsRefused(t *testing.T) {
	for _, c := range []struct {
		reason, options, header, because string
		waiters, status                  int
	}{
		{"queue_full", "queue 1 1h", "", "the queue is full", 1, 503},
		{"over_share", "queue 2 1h; fair {header.X-Tenant}", "", "their flow has too many waiting", 2, 429},
		{"timeout", "queue 1 20ms", "", "they time out in the queue", 0, 503},
		{"too_late", "queue 1 1h", "Grpc-Timeout: 20m", "their clients would have left before the answer", 0, 503},
		{"client_left", "queue 1 1h", "", "their clients leave the queue", 0, 0},
	} {
		t.Run(c.reason, func(t *testing.T) {
			f, headers := newFleet(t, 1), []string{"X-Tenant: acme"}
			if c.header != "" {
				headers = append(headers, c.header)
			}
			path := t.TempDir() + "/log"
			p := start(t, showReason, block("log", "output file "+path), "log_append why {http.dway.reason}", dway(f, "max_in_flight 1;"+c.options))
			for range 3 {
				p.get("/", "X-Tenant: acme")
			}
			defer finishAll(p.occupy(f, 1, "/hold", "X-Tenant: acme"))
			for range c.waiters {
				p.enqueue("/", headers...)
			}
			if c.status == 0 {
				p.enqueue("/", headers...).leave()
			} else {
				equal(t, "the reason", p.send("/", headers...).want(c.status).reason(), c.reason)
			}
			p.awaitPoolSentence(`^\[overloaded\] Overloaded: [\d.]+ requests a second arrive and [\d.]+ fit; \d+% get no slot, because ` + c.because)
			await(t, "the access log has the reason", true, func() bool { return strings.Contains(readFile(path), `"why":"`+c.reason+`"`) })
			refusals := p.scrape(p.Admin)
			equal(t, "counted once, for that reason", [3]float64{
				float64(p.pool().Classes[0].Refused[c.reason]), refusals.sum("dway_pool_refusals_total", "reason", c.reason), refusals.sum("dway_pool_refusals_total"),
			}, [3]float64{1, 1, 1})
		})
	}
}

func TestWhyARequestFindsNoServer(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, showReason, dway(f, ""))
	p.steer("default", f.all[0], "drain", "")
	equal(t, "the reason", p.send("/").want(http.StatusServiceUnavailable).reason(), "no_server")
	equal(t, "explained", p.explain("").Reason, "no_server")
	p.awaitPoolSentence(`^\[outage\] Outage: no upstream can serve requests \(1 drained\).$`)

	p.reload(showReason, dway("", "", newNameServer(t).source("a", "app", f, "1ns")))
	equal(t, "the reason where DNS has none", p.send("/").want(http.StatusServiceUnavailable).reason(), "no_server")
	p.awaitPoolSentence(`^\[outage\] .*there are none`, p.once)
}

func TestExplainSaysWhatIsWrong(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway("/plain "+f.String(), "name plain"), dway("/llm "+f.String(), "name llm; affinity prompt"),
		dway(f, "name api; priority rfc9218; fair route {header.X-Tenant}; max_in_flight 2"))
	for range 12 {
		p.get("/users/7", "X-Tenant: s3cret")
	}
	for query, want := range map[string]string{
		"api/explain?class=3": "want a number from 0 to 2", "api/explain?class=urgent": "want a number", "api/explain?clas=1": `unknown parameter \"clas\"`,
		"api/explain?class=%zz": "cannot read the query", "api/explain?flow=GET+/nothing": "knows no such flow", "api/explain?flow=GET+/users/*&flow=other": "knows no such flow",
		"plain/explain?key=a": "has no affinity", "plain/explain?flow=a": "has no fair queue", "llm/explain?key=a": "from prompts", "none/explain": "no pool is named",
		"api/explain": `"class":1,`, "api/explain?class=2&flow=GET+/users/*": `"class":2,"upstream"`, "api/explain?flow=GET+/users/*&flow=s3cret": `"reason":`,
	} {
		_, body := p.Call(http.MethodGet, "/dway/pools/"+query, "")
		contains(t, body, want)
	}
}
