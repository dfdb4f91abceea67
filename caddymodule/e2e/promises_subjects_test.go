package e2e

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	sharing "github.com/dwaylb/dway/fleet"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/safe"
	"github.com/dwaylb/dway/middleware"
)

// subject is an adapter whose promises are tested. Each setter gives it the model's new value.
type subject interface {
	http.RoundTripper
	// load puts as much of a setup in force as the adapter can, and returns what is in force.
	load(setup) setup
	loadSpoiled(setup) error
	setDraining(*modelServer)
	setWeight(*modelServer)
	setHealth(*modelServer)
	pool() poolview.Pool
	// panics describes those that the adapter's host has recovered from.
	panics() string
}

// recovered is the latest panic that dway itself has recovered from.
var recovered atomic.Pointer[safe.Panic]

func init() {
	log := safe.Log
	safe.Log = func(p safe.Panic) {
		recovered.Store(&p)
		log(p)
	}
}

type caddySubject struct {
	*proxy
	m               *poolModel
	configs, loaded int // how many were written, and the number of the one in force
}

func newCaddySubject(m *poolModel) subject { return &caddySubject{proxy: newProxy(m.t), m: m} }

// RoundTrip uses a new connection, because a reload may drop one that is kept alive.
func (c *caddySubject) RoundTrip(req *http.Request) (*http.Response, error) {
	req.URL.Host = c.address
	return (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
}

func (c *caddySubject) directive(s setup) string {
	c.configs++
	upstreams, weights, backups := "", "weights", ""
	for i, l := range s.listings {
		if address := " " + c.m.servers[i].address; l.listed {
			upstreams, weights = upstreams+address, fmt.Sprint(weights, " ", l.listedWeight)
			if l.backup {
				backups += address
			}
		}
	}
	options, lines := append(s.lines(), "name api", weights), []string{}
	if backups != "" {
		options = append(options, "backup"+backups)
	}
	if c.m.store != nil {
		options = append(options, "share "+c.m.store.URL())
	}
	if s.retries > 0 {
		lines = append(lines, fmt.Sprint("lb_retries ", s.retries), "lb_retry_match `{rp.status_code} == 502`", "request_buffers 1KB")
	}
	if s.healthChecks {
		lines = append(lines, fmt.Sprint("health_uri /", c.configs), "health_interval 50ms", "health_timeout 1h")
	}
	return dway(upstreams, strings.Join(options, ";"), lines...)
}

func (c *caddySubject) load(s setup) setup {
	c.reload(c.directive(s))
	c.loaded, s.closesTunnels = c.configs, true
	return s
}

func (c *caddySubject) loadSpoiled(s setup) error {
	return c.proxy.loadSpoiled(c.at(caddyharness.FreeAddress(c.t)).site(c.directive(s)), func() {})
}

func (c *caddySubject) setDraining(s *modelServer) {
	c.steer("api", &backend{address: s.address}, map[bool]string{true: "drain", false: "restore"}[s.draining], "")
}

func (c *caddySubject) setWeight(s *modelServer) {
	c.steer("api", &backend{address: s.address}, "weight", fmt.Sprintf(`{"weight": %d}`, s.weight))
}

// healthVerdicts has a channel for each URL of a health check. Caddy's checks overlap, so a
// late answer could undo a newer one. The servers therefore answer one check for each change.
var healthVerdicts sync.Map

func verdictsAt(url string) chan int {
	verdicts, _ := healthVerdicts.LoadOrStore(url, make(chan int))
	return verdicts.(chan int)
}

func answerHealthCheck(w http.ResponseWriter, r *http.Request) {
	select {
	case status := <-verdictsAt(r.Host + r.URL.Path):
		w.WriteHeader(status)
	case <-r.Context().Done():
	}
}

func (c *caddySubject) setHealth(s *modelServer) {
	select {
	case verdictsAt(fmt.Sprint(s.address, "/", c.loaded)) <- map[bool]int{true: http.StatusInternalServerError, false: http.StatusOK}[s.down]:
	case <-time.After(patience):
		c.t.Fatalf("%v got no health check", s)
	}
}

func (c *caddySubject) panics() string {
	for line := range strings.Lines(c.Log()) {
		if strings.Contains(line, "panic") {
			return line
		}
	}
	return ""
}

// middlewareSubject keeps the options that it starts with. Only its servers can change.
type middlewareSubject struct {
	*middleware.Transport
	m     *poolModel
	first setup
}

func newMiddlewareSubject(m *poolModel) subject { return &middlewareSubject{m: m} }

func (w *middlewareSubject) RoundTrip(req *http.Request) (*http.Response, error) {
	if w.first.affinity == byHeader {
		req = req.WithContext(middleware.WithKey(req.Context(), req.Header.Get("X-Key")))
	}
	return w.Transport.RoundTrip(req)
}

func (w *middlewareSubject) servers(s setup) (servers []balancer.Server) {
	for i, l := range s.listings {
		if l.listed {
			servers = append(servers, balancer.Server{Address: w.m.servers[i].address, Weight: l.listedWeight})
		}
	}
	return servers
}

func (w *middlewareSubject) load(next setup) setup {
	if w.Transport == nil {
		w.start(next)
	}
	check(w.SetServers(w.servers(next)))
	s := w.first
	for i, l := range next.listings {
		s.listings[i].listed, s.listings[i].listedWeight = l.listed, l.listedWeight
	}
	return s
}

func (w *middlewareSubject) start(s setup) {
	s.healthChecks, s.retries = false, modelServers-1
	w.first = s
	base := new(http.Transport)
	config := middleware.TransportConfig{
		Name: "api", Servers: w.servers(s), Balancer: s.Config, Base: failuresAsDials{base},
		TrustPriority: s.Classes > 1, PromptAffinity: s.affinity == byPrompt,
	}
	for i, l := range s.listings {
		if l.backup {
			config.Balancer.Backups = append(config.Balancer.Backups, w.m.servers[i].address)
		}
	}
	if w.m.store != nil {
		config.Share = must(sharing.New(sharing.Config{URL: w.m.store.URL(), Logger: slog.New(slog.DiscardHandler)}))
	}
	w.Transport = must(middleware.NewTransport(config))
	w.m.t.Cleanup(func() {
		check(w.Close())
		base.CloseIdleConnections()
	})
}

func (w *middlewareSubject) loadSpoiled(s setup) error {
	servers := w.servers(s)
	return w.SetServers(append(servers, servers[0]))
}

func (w *middlewareSubject) setDraining(s *modelServer) { check(w.SetDraining(s.address, s.draining)) }
func (w *middlewareSubject) setWeight(s *modelServer)   { check(w.SetWeight(s.address, s.weight)) }
func (w *middlewareSubject) setHealth(*modelServer)     { panic("the middleware has no health checks") }
func (w *middlewareSubject) panics() string             { return "" }

func (w *middlewareSubject) pool() (pool poolview.Pool) {
	status := w.Status()
	for _, class := range status.Classes {
		pool.Queue.Waiting += class.Waiting
	}
	for _, server := range status.Servers {
		pool.Upstreams = append(pool.Upstreams, poolview.Absent(server, status.Fleet))
	}
	return pool
}

var errUnreachable = errors.New("the server is unreachable")

// failuresAsDials makes a server's 502 look like a failed dial, which alone the middleware retries.
type failuresAsDials struct{ base http.RoundTripper }

func (f failuresAsDials) RoundTrip(req *http.Request) (*http.Response, error) {
	res, err := f.base.RoundTrip(req.WithContext(untraced{req.Context()}))
	if err == nil && res.StatusCode == http.StatusBadGateway {
		res.Body.Close()
		return nil, &net.OpError{Op: "dial", Err: errUnreachable}
	}
	return res, err
}

// untraced hides the trace by which the middleware would see that there was a connection.
type untraced struct{ context.Context }

func (untraced) Value(any) any { return nil }
