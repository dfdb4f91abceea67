package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	pools "github.com/dwaylb/dway/caddymodule/internal/proxy"
)

func conversation(topic, turns int) string {
	return fmt.Sprintf(`{"messages":[{"role":"system","content":"%s"},{"role":"user","content":"Topic %d"}%s],"model":"m"}`,
		strings.Repeat("Be brief. ", 2000), topic, strings.Repeat(`,{"role":"assistant","content":"So."},{"role":"user","content":"And?"}`, turns))
}

// post sends a body of unknown length, checks that it arrives whole, and returns the backend.
func (p *proxy) post(body string) string {
	p.t.Helper()
	got := p.do(must(http.NewRequestWithContext(p.t.Context(), http.MethodPost, p.url, io.MultiReader(strings.NewReader(body)))))
	if got.status != http.StatusOK || got.body != "ok"+body {
		p.t.Fatalf("got status %d, error %v and %d bytes for %d", got.status, got.err, len(got.body)-len("ok"), len(body))
	}
	return got.backend()
}

func TestAKeyKeepsItsUpstreamWhateverTheirOrder(t *testing.T) {
	f := newFleet(t, 3)
	const options = "affinity {header.X-Tenant}/{query.user}"
	p, homes, used := start(t, dway(f, options)), map[string]string{}, map[string]bool{}
	for i := range 60 {
		header := fmt.Sprint("X-Tenant: ", i)
		homes[header] = p.get("/", header).backend()
		used[homes[header]] = true
	}
	p.reload(dway(addresses(f.all[2], f.all[0], f.all[1]), options))
	for header, home := range homes {
		equal(t, header, p.get("/", header).backend(), home)
	}
	equal(t, "upstreams that have keys", len(used), 3)
	equal(t, "upstreams of requests without a key", len(p.spread(60)), 3)
	equal(t, "requests that got their first upstream", p.pool().Affinity.First, 120)
	_, metrics := p.Call(http.MethodGet, "/metrics", "")
	contains(t, metrics, `dway_pool_affinity_total{choice="first",pool="default"} 120`)
}

func TestAConversationKeepsItsUpstream(t *testing.T) {
	p, used := start(t, dway(newFleet(t, 3), "affinity prompt")), map[string]bool{}
	for topic := range 40 {
		home := p.post(conversation(topic, 0))
		equal(t, "upstream of a later turn", p.post(conversation(topic, 1+topic)), home)
		used[home] = true
	}
	equal(t, "upstreams that have conversations", len(used), 3)
	for _, other := range []string{"", "not JSON", `{"messages":`, strings.Repeat("x", 100_000)} {
		p.post(other)
	}
}

func TestAPromptReachesTheNextUpstreamWhole(t *testing.T) {
	const retryErrors = "lb_retry_match {\nexpression `{rp.status_code} == 503`\n}"
	for name, c := range map[string]struct {
		turns int
		fail  func(*backend)
		line  string
	}{
		"refused":           {1, (*backend).stop, ""},
		"refused, and 6 MB": {90_000, (*backend).stop, ""},
		"read, then failed": {1, func(b *backend) { b.status.Store(503) }, retryErrors},
		"buffered by Caddy": {1, func(b *backend) { b.status.Store(503) }, retryErrors + "\nrequest_buffers 1MB"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 2)
			p, body := start(t, dway(f, "affinity prompt", "lb_retries 1", c.line, "transport http {\nkeepalive off\n}")), conversation(1, c.turns)
			home := p.post(body)
			for _, b := range f.all {
				if b.address == home {
					c.fail(b)
				}
			}
			equal(t, "the failed upstream answered", p.post(body) == home, false)
		})
	}
}

func TestAPromptKeepsItsTrailers(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		must(io.Copy(io.Discard, r.Body))
		fmt.Fprint(w, r.Trailer.Get("Checksum"))
	}))
	defer server.Close()
	p := start(t, "reverse_proxy "+server.Listener.Addr().String()+" {\nlb_policy dway {\naffinity prompt\n}\n}")
	req := must(http.NewRequestWithContext(t.Context(), http.MethodPost, p.url, io.MultiReader(strings.NewReader(conversation(1, 1)))))
	req.Trailer = http.Header{"Checksum": {"abc"}}
	equal(t, "the trailer at the server", p.do(req).body, "abc")
}

// sendPrompt posts a body of declared length.
func (p *proxy) sendPrompt(path, body string) *pending {
	ctx, leave := context.WithCancel(p.t.Context())
	sent := &pending{t: p.t, done: make(chan reply, 1), leave: leave}
	req := must(http.NewRequestWithContext(ctx, http.MethodPost, p.url+path, strings.NewReader(body)))
	go func() { sent.done <- p.do(req) }()
	return sent
}

func (p *proxy) promptMemory() float64 { return p.scrape(p.Admin).sum("dway_prompt_memory_bytes") }

func TestPromptsBeyondThePoolsMemoryGoOnWithoutAKey(t *testing.T) {
	f, body := newFleet(t, 1), conversation(1, 1)
	config := dway(f, "affinity prompt; max_in_flight 1; queue 4")
	p := start(t, config)
	pools.Running()[0].Prompts.Limit = int64(2 * len(body))
	blocker := p.occupy(f, 1, "/hold")[0]
	var waiters []*pending
	for i := range 4 {
		waiters = append(waiters, p.sendPrompt("/", body))
		p.awaitWaiting(i + 1)
		p.reload(config)
	}
	p.sendPrompt("/", body).want(http.StatusServiceUnavailable)
	between(t, "bytes held", int(p.promptMemory()), len(body), 2*len(body))
	equal(t, "requests without a key", p.scrape(p.Admin).sum("dway_prompt_skips_total"), 4)

	waiters[3].leave()
	p.awaitWaiting(3)
	blocker.finish()
	for _, sent := range waiters[:3] {
		equal(t, "the body came whole", sent.want(http.StatusOK).body == "ok"+body, true)
	}
	await(t, "bytes held", 0, p.promptMemory)
	p.post(body)
	equal(t, "requests with a key", p.pool().Affinity.First, 2)
}

func TestAPromptBeyondThePoolsMemoryIsRetriedLikeAnyBody(t *testing.T) {
	body := conversation(1, 1)
	t.Run("after a wait and a failed dial", func(t *testing.T) {
		f := newFleet(t, 1)
		p := start(t, dway(f, "affinity prompt; max_in_flight 1", "lb_try_duration 30s", "lb_try_interval 5ms", "transport http {\nkeepalive off\n}"))
		pools.Running()[0].Prompts.Limit = 1
		blocker := p.sendPrompt("/hold", body)
		f.next()
		sent := p.sendPrompt("/", body)
		p.awaitWaiting(1)
		f.all[0].stop()
		blocker.want(http.StatusBadGateway)
		await(t, "tried again", true, func() bool { return p.upstream(f.all[0]).Picks > 2 })
		f.all[0].start()
		equal(t, "the body came whole", sent.want(http.StatusOK).body == "ok"+body, true)
	})
	t.Run("from Caddy's buffer", func(t *testing.T) {
		f := newFleet(t, 1)
		p := start(t, dway(f, "affinity prompt", "lb_retries 1", "request_buffers 1MB", "lb_retry_match {\nexpression `{rp.status_code} == 503`\n}"))
		pools.Running()[0].Prompts.Limit = 1
		sent := p.sendPrompt("/hold", body)
		first := f.next()
		f.all[0].status.Store(http.StatusServiceUnavailable)
		first.finish()
		second := f.next()
		f.all[0].status.Store(0)
		second.finish()
		equal(t, "the body came whole", sent.want(http.StatusOK).body == "ok"+body, true)
	})
}

func TestALargeFullPoolServesAllItsWaitersWithKeys(t *testing.T) {
	const servers, waiters = 500, 1000
	f := newFleet(t, servers)
	p := start(t, dway(f, "affinity {query.key}; max_in_flight 1"))
	held := p.occupy(f, servers, "/hold")
	var sent []*pending
	for key := range waiters {
		sent = append(sent, p.send(fmt.Sprint("/?key=", key)))
	}
	p.awaitWaiting(waiters) // by the admin API, which needs the queue's lock
	for _, call := range held {
		call.finish()
	}
	for _, s := range sent {
		s.want(http.StatusOK)
	}
	p.awaitRest()
}
