package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// These tests are about requests that wait in a queue while their config ends, or their servers change.

// lateWebSocket opens a WebSocket that waits for the only slot during a reload.
func (p *proxy) lateWebSocket(f *fleet, awaitWaiter func(), next ...string) *websocket.Conn {
	p.t.Helper()
	held, opened := p.occupy(f, 1, "/hold")[0], make(chan *websocket.Conn, 1)
	go func() {
		conn, _, _ := websocket.Dial(p.t.Context(), p.url+"/ws", nil)
		opened <- conn
	}()
	awaitWaiter()
	p.reload(next...)
	held.finish()
	conn := receive(p.t, opened)
	if conn == nil {
		p.t.Fatal("the WebSocket did not open")
	}
	p.t.Cleanup(func() { _ = conn.CloseNow() })
	wantEcho(p.t, conn)
	return conn
}

func wantGoingAway(t *testing.T, conn *websocket.Conn) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	if _, _, err := conn.Read(ctx); websocket.CloseStatus(err) != websocket.StatusGoingAway {
		t.Fatalf("the WebSocket's read ended with %v: want a close frame that says going away", err)
	}
}

func TestTheNextReloadClosesAWebSocketThatWaitedAcrossOne(t *testing.T) {
	const limit = "max_in_flight 1"
	t.Run("in a pool that goes on", func(t *testing.T) {
		f := newFleet(t, 1)
		p := start(t, dway(f, limit))
		conn := p.lateWebSocket(f, func() { p.awaitWaiting(1) }, dway(f, limit))
		contains(t, fmt.Sprint(p.loadSpoiled(p.at(caddyharness.FreeAddress(t)).site(dway(f, limit)), func() {})), "spoiled")
		wantEcho(t, conn)
		p.reload(dway(f, limit))
		wantGoingAway(t, conn)
		p.awaitRest()
		equal(t, "failures", p.upstream(f.all[0]).Failures, 0)

		// Caddy lists an upstream until each handler that had it has released it once.
		_, listed := p.Call(http.MethodGet, "/reverse_proxy/upstreams", "")
		contains(t, listed, f.String())
	})
	t.Run("in a pool that ends", func(t *testing.T) {
		f := newFleet(t, 1)
		p := start(t, dway(f, limit))
		conn := p.lateWebSocket(f, func() { p.awaitWaiting(1) }, "respond gone")
		p.reload("respond gone")
		wantGoingAway(t, conn)
	})
	for name, route := range map[string]func(proxy string) string{
		"at a gate":                   func(proxy string) string { return proxy },
		"at a gate before a subroute": func(proxy string) string { return block("handle /*", proxy) },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 1)
			config := block("route", block("dway_gate 1", "depth_path /depth; priority off")+"\n"+route("reverse_proxy "+f.String()))
			p := start(t, config)
			conn := p.lateWebSocket(f, func() {
				await(t, "two requests are at the gate", true, func() bool { return strings.Contains(p.get("/depth").body, "dway_gate_waiting 1\n") })
			}, config)
			p.reload(config)
			wantGoingAway(t, conn)
		})
	}
}

func TestAWebSocketThatWaitedAcrossAReloadGetsItsCloseDelay(t *testing.T) {
	const delay = 200 * time.Millisecond
	f := newFleet(t, 1)
	config := dway(f, "max_in_flight 1", "stream_close_delay "+delay.String())
	p := start(t, config)
	conn := p.lateWebSocket(f, func() { p.awaitWaiting(1) }, config)
	closed, began := make(chan time.Duration, 1), time.Now()
	go func() {
		if _, _, err := conn.Read(t.Context()); websocket.CloseStatus(err) == websocket.StatusGoingAway {
			closed <- time.Since(began)
		}
	}()
	p.reload(config)
	between(t, "time until it was closed", receive(t, closed), delay, 2*patience)
}

func TestAWaiterPrefersAServerThatJoinsToABackup(t *testing.T) {
	f := newFleet(t, 3)
	old, next, backup := f.all[0], f.all[1], f.all[2]
	options := "max_in_flight 1; backup " + backup.address
	p := start(t, dway(addresses(old, backup), options))
	p.occupy(f, 1, "/hold")
	waiter := p.enqueue("/")
	p.reload(dway(addresses(next, backup), options))
	equal(t, "upstream", waiter.want(http.StatusOK).backend(), next.address)
}

func TestARetryPrefersAServerThatDNSAddsToOneThatItHasTried(t *testing.T) {
	f, names := newHosts(t, 3), newNameServer(t)
	busy, broken, next := f.all[0], f.all[1], f.all[2]
	broken.status.Store(http.StatusNotFound)
	names.set("app", busy)
	p := start(t, dway("", "max_in_flight 1", names.source("a", "app", f, "1ns"), "lb_retries 1", "lb_retry_match `{rp.status_code} == 404`"))
	p.occupy(f, 1, "/hold")
	names.set("app", busy, broken)
	retry := p.enqueue("/")
	names.set("app", next, broken)
	p.send("/") // Caddy asks DNS only for a request
	equal(t, "upstream", retry.want(http.StatusOK).backend(), next.address)
}

func TestAWaiterForDynamicUpstreamsUsesTheNewTransport(t *testing.T) {
	cert, names := newCertificate(t), newNameServer(t)
	f := cert.fleet(t, 1)
	names.set("app", f.all...)
	source := block("dynamic a", "name app."+names.zone+"; versions ipv4; resolvers "+names.address+"; port "+port(f.String())[1:])
	p := start(t, dway("", "max_in_flight 1", source, cert.transport("old.example.com")))
	held := p.occupy(f, 1, "/hold")[0]
	waiter := p.enqueue("/")
	p.reload(dway("", "max_in_flight 1", source, cert.transport("new.example.com")))
	held.finish()
	equal(t, "server name", waiter.want(http.StatusOK).header.Get("X-Server-Name"), "new.example.com")
}

func TestAHealthCheckThatAReloadCutsShortStrandsNoWaiter(t *testing.T) {
	f := newFleet(t, 2)
	well, sick := f.all[0], f.all[1]
	well.servePage(func(_ http.ResponseWriter, r *http.Request) { well.hold(r) })
	sick.servePage(http.NotFound)
	p := start(t, dway(f, "max_in_flight 1", "health_uri /metrics", "health_interval 1h", "health_timeout 1h"))
	healthCheck := f.next()
	p.awaitHealthy(sick, false)
	held := p.occupy(f, 1, "/hold")[0]
	waiter := p.enqueue("/")
	p.reload("respond gone")
	receive(t, healthCheck.request.Context().Done())
	await(t, "health checks under way", 0, func() int { return goroutinesIn("doActiveHealthCheck") })
	held.finish()
	equal(t, "upstream", waiter.want(http.StatusOK).backend(), well.address)
}
