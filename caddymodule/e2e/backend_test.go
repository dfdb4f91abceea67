package e2e

import (
	"cmp"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// patience is how long a test waits for what should come at once.
const patience = 30 * time.Second

// fleet is a test's backends.
type fleet struct {
	t        testing.TB
	all      []*backend
	arrivals chan *call
}

// call is a request that a backend holds.
type call struct {
	backend *backend
	request *http.Request
	finish  func()
}

func (c *call) id() string { return c.request.URL.Query().Get("id") }

// backend answers with its address in X-Backend. The path says how:
//
//	/hold     waits for the test before it answers
//	/stream   sends the header and a line, and waits before the rest
//	/cut      breaks the connection in the middle of the body
//	/ws       echoes a WebSocket
//	/health   passes unless sick is set
//	/metrics  serves page
type backend struct {
	fleet   *fleet
	address string
	tls     *tls.Config
	server  *http.Server

	status atomic.Int64 // if not 0, of every answer
	sick   atomic.Bool
	header atomic.Pointer[http.Header]
	page   atomic.Pointer[http.HandlerFunc]

	// brokenForSiteA fails the requests and health checks that have X-Site: a.
	brokenForSiteA atomic.Bool

	received, polls atomic.Int64

	mu         sync.Mutex
	held, peak int
}

func newFleet(t testing.TB, n int) *fleet {
	f := &fleet{t: t, arrivals: make(chan *call, 1000)}
	for range n {
		f.add(caddyharness.FreeAddress(t), nil)
	}
	return f
}

// add starts a backend at an address as Caddy writes it.
func (f *fleet) add(address string, config *tls.Config) *backend {
	b := &backend{fleet: f, address: address, tls: config}
	b.start()
	f.t.Cleanup(b.stop)
	f.all = append(f.all, b)
	return b
}

// next returns the next request that a backend holds.
func (f *fleet) next() *call {
	f.t.Helper()
	return receive(f.t, f.arrivals)
}

func (f *fleet) String() string { return addresses(f.all...) }

func addresses(backends ...*backend) string {
	var list []string
	for _, b := range backends {
		list = append(list, b.address)
	}
	return strings.Join(list, " ")
}

func (b *backend) String() string { return b.address }

func (b *backend) listen() net.Listener {
	if path, ok := strings.CutPrefix(b.address, "unix/"); ok {
		return must(net.Listen("unix", path))
	}
	return must(net.Listen("tcp", b.address))
}

func (b *backend) start() {
	b.server = &http.Server{Handler: b, TLSConfig: b.tls.Clone(), Protocols: new(http.Protocols), ErrorLog: quiet}
	b.server.Protocols.SetHTTP1(true)
	b.server.Protocols.SetHTTP2(true)
	b.server.Protocols.SetUnencryptedHTTP2(true)
	if b.tls != nil {
		go b.server.ServeTLS(b.listen(), "", "") //nolint:errcheck // it returns when it is stopped
	} else {
		go b.server.Serve(b.listen()) //nolint:errcheck // likewise
	}
}

// stop drops the backend's connections, and refuses new ones.
func (b *backend) stop() {
	b.server.Close()
	// Serve may not have taken the listener yet, and then closes it a moment later.
	caddyharness.Eventually(b.fleet.t, func() error {
		if strings.HasPrefix(b.address, "unix/") {
			return nil
		}
		listener, err := net.Listen("tcp", b.address)
		if err != nil {
			return err
		}
		return listener.Close()
	})
}

func (b *backend) report(value string) {
	b.header.Store(&http.Header{"Endpoint-Load-Metrics": {value}})
}

func (b *backend) servePage(page http.HandlerFunc) { b.page.Store(&page) }

func (b *backend) publish(text string) {
	b.servePage(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
}

func (b *backend) mostHeld() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.peak
}

func (b *backend) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if b.brokenForSiteA.Load() && r.Header.Get("X-Site") == "a" {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	switch r.URL.Path {
	case "/health":
		if b.sick.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
		return
	case "/metrics":
		b.polls.Add(1)
		if page := b.page.Load(); page != nil {
			(*page)(w, r)
		}
		return
	}
	b.received.Add(1)
	b.describe(w.Header(), r)
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	switch r.URL.Path {
	case "/hold":
		b.hold(r)
	case "/stream", "/cut":
		_, _ = io.WriteString(w, "first\n")
		_ = http.NewResponseController(w).Flush()
		if b.hold(r); r.URL.Path == "/cut" {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, "last\n")
		return
	case "/ws":
		echo(w, r)
		return
	}
	asked, _ := strconv.Atoi(r.URL.Query().Get("status"))
	w.WriteHeader(cmp.Or(int(b.status.Load()), asked, http.StatusOK))
	_, _ = w.Write(append([]byte("ok"), body...))
}

func (b *backend) describe(header http.Header, r *http.Request) {
	if extra := b.header.Load(); extra != nil {
		for name, values := range *extra {
			header[name] = values
		}
	}
	header.Set("X-Backend", b.address)
	header.Set("X-Proto", r.Proto)
	header["X-Priority"] = r.Header["Priority"]
	if r.TLS != nil {
		header.Set("X-Server-Name", r.TLS.ServerName)
	}
}

func (b *backend) hold(r *http.Request) {
	b.mu.Lock()
	b.held++
	b.peak = max(b.peak, b.held)
	b.mu.Unlock()
	released := make(chan struct{})
	b.fleet.arrivals <- &call{backend: b, request: r, finish: sync.OnceFunc(func() { close(released) })}
	select {
	case <-released:
	case <-r.Context().Done():
	case <-b.fleet.t.Context().Done():
	}
	b.mu.Lock()
	b.held--
	b.mu.Unlock()
}

func echo(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // the test is done with it
	for {
		kind, message, err := conn.Read(r.Context())
		if err != nil || conn.Write(r.Context(), kind, message) != nil {
			return
		}
	}
}
