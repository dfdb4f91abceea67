package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"strings"
	"testing"
	"time"

	_ "github.com/dwaylb/dway/caddymodule"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

var quiet = log.New(io.Discard, "", 0)

// proxy is a Caddy with one site, and a client of it.
type proxy struct {
	*caddyharness.Caddy
	t            testing.TB
	address, url string
	client       *http.Client
}

// endlessQueue is for tests that wait for a request to leave the queue. By default it would
// time out before the test's patience did.
const endlessQueue = "queue 10 1h"

func newProxy(t testing.TB) *proxy {
	// The client outlasts any wait, so that its giving up cannot bring about what a test awaits.
	p := &proxy{Caddy: caddyharness.New(t), t: t, client: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 100}, Timeout: 2 * patience}}
	t.Cleanup(func() { p.client.CloseIdleConnections() })
	return p.at(caddyharness.FreeAddress(t))
}

// at returns a client of the same Caddy's site at another address.
func (p proxy) at(address string) *proxy {
	p.address, p.url = address, "http://"+address
	return &p
}

// start runs a Caddy whose site has the given directives.
func start(t *testing.T, directives ...string) *proxy {
	t.Helper()
	p := newProxy(t)
	p.reload(directives...)
	return p
}

func (p *proxy) site(directives ...string) string {
	return fmt.Sprintf("http://%s {\n%s\n}\n", port(p.address), strings.Join(directives, "\n"))
}

// port returns ":port", which as a site's address takes any Host.
func port(address string) string { return address[strings.LastIndex(address, ":"):] }

func (p *proxy) reload(directives ...string) {
	p.t.Helper()
	p.load(p.site(directives...))
}

func (p *proxy) load(sites string) {
	p.t.Helper()
	p.MustLoad(sites)
	p.client.CloseIdleConnections() // as the old config's server is about to
}

// dway returns a reverse_proxy with the policy's options, which semicolons part, and
// further lines of its own.
func dway[T any](upstreams T, options string, lines ...string) string {
	return fmt.Sprintf("reverse_proxy %v {\nlb_policy %s\n%s\n}", upstreams, block("dway", options), strings.Join(lines, "\n"))
}

// under is dway as the fallback of another policy.
func under(policy string, f *fleet, options string, lines ...string) string {
	return fmt.Sprintf("reverse_proxy %v {\nlb_policy %s {\nfallback %s\n}\n%s\n}", f, policy, block("dway", options), strings.Join(lines, "\n"))
}

func block(name, lines string) string {
	return name + " {\n" + strings.ReplaceAll(lines, ";", "\n") + "\n}"
}

// reply is a whole response, or why there was none.
type reply struct {
	status int
	header http.Header
	body   string
	err    error
}

func (r reply) backend() string { return r.header.Get("X-Backend") }

// request takes a path or "POST /path", and headers as "Name: value".
func (p *proxy) request(ctx context.Context, target string, headers ...string) *http.Request {
	method, body := http.MethodGet, io.Reader(nil)
	if path, ok := strings.CutPrefix(target, "POST "); ok {
		method, target, body = http.MethodPost, path, strings.NewReader("+body")
	}
	req := must(http.NewRequestWithContext(ctx, method, p.url+target, body))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	return req
}

func (p *proxy) do(req *http.Request) reply {
	res, err := p.client.Do(req)
	if err != nil {
		return reply{err: err}
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	return reply{res.StatusCode, res.Header, string(body), err}
}

// pending is a request that has been sent.
type pending struct {
	t     testing.TB
	done  chan reply
	leave context.CancelFunc
}

func (p *proxy) send(target string, headers ...string) *pending {
	ctx, leave := context.WithCancel(p.t.Context())
	sent := &pending{t: p.t, done: make(chan reply, 1), leave: leave}
	go func() { sent.done <- p.do(p.request(ctx, target, headers...)) }()
	return sent
}

func (s *pending) reply() reply {
	s.t.Helper()
	return receive(s.t, s.done)
}

func (s *pending) want(status int) reply {
	s.t.Helper()
	r := s.reply()
	if r.err != nil || r.status != status {
		s.t.Fatalf("got status %d, body %q and error %v: want %d", r.status, r.body, r.err, status)
	}
	return r
}

// get sends a request that must succeed.
func (p *proxy) get(target string, headers ...string) reply {
	p.t.Helper()
	return p.send(target, headers...).want(http.StatusOK)
}

// spread sends n requests one after another, and counts the successes by backend.
func (p *proxy) spread(n int, headers ...string) map[string]int {
	p.t.Helper()
	counts := map[string]int{}
	for range n {
		counts[p.get("/", headers...).backend()]++
	}
	return counts
}

// occupy sends n requests, each once a backend holds the one before.
func (p *proxy) occupy(f *fleet, n int, target string, headers ...string) (calls []*call) {
	p.t.Helper()
	for range n {
		p.send(target, headers...)
		calls = append(calls, f.next())
	}
	return calls
}

// enqueue sends a request, and returns once it waits in the queue.
func (p *proxy) enqueue(target string, headers ...string) *pending {
	p.t.Helper()
	before := p.pool().Queue.Waiting
	sent := p.send(target, headers...)
	p.awaitWaiting(before + 1)
	return sent
}

func (p *proxy) pools() []poolview.Pool {
	p.t.Helper()
	status, body := p.Call(http.MethodGet, "/dway/pools", "")
	var list poolview.List
	if err := json.Unmarshal([]byte(body), &list); err != nil || status != http.StatusOK {
		p.t.Fatalf("the pools are %d %s: %v", status, body, err)
	}
	return list.Pools
}

// pool returns the only pool.
func (p *proxy) pool() poolview.Pool {
	p.t.Helper()
	pools := p.pools()
	if len(pools) != 1 {
		p.t.Fatalf("got %d pools, want 1: %+v", len(pools), pools)
	}
	return pools[0]
}

func (p *proxy) upstream(b *backend) poolview.Upstream {
	p.t.Helper()
	for _, pool := range p.pools() {
		for _, upstream := range pool.Upstreams {
			if upstream.Address == b.address {
				return upstream
			}
		}
	}
	p.t.Fatalf("no pool has %v", b)
	return poolview.Upstream{}
}

func (p *proxy) awaitWaiting(n int) {
	p.t.Helper()
	await(p.t, "waiting requests", n, func() int { return p.pool().Queue.Waiting })
}

func (p *proxy) awaitHealthy(b *backend, healthy bool) {
	p.t.Helper()
	await(p.t, "healthy", healthy, func() bool { return p.upstream(b).Healthy })
}

// awaitRest waits until every count of every pool is 0.
func (p *proxy) awaitRest() {
	p.t.Helper()
	caddyharness.Eventually(p.t, func() error {
		for _, pool := range p.pools() {
			busy := pool.InFlight != 0 || pool.Queue.Waiting != 0
			for _, upstream := range pool.Upstreams {
				for _, class := range upstream.Classes {
					busy = busy || class.InFlight != 0
				}
			}
			if busy {
				return fmt.Errorf("not at rest: %+v", pool)
			}
		}
		return nil
	})
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatalf("no %T came", *new(T))
		panic("unreachable")
	}
}
