package e2e

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/fcgi"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/coder/websocket"
	"github.com/quic-go/quic-go/http3"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// certificate is net/http's test certificate, for 127.0.0.1 and *.example.com.
type certificate struct {
	server, client *tls.Config
	file, keyFile  string
}

func newCertificate(t *testing.T) certificate {
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	pair, dir := donor.TLS.Certificates[0], t.TempDir()
	c := certificate{
		server: &tls.Config{Certificates: []tls.Certificate{pair}},
		client: &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "example.com"},
		file:   filepath.Join(dir, "cert.pem"), keyFile: filepath.Join(dir, "key.pem"),
	}
	c.client.RootCAs.AddCert(donor.Certificate())
	key := must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))
	check(os.WriteFile(c.file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}), 0o600))
	check(os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return c
}

// transport trusts the certificate, and asks for the given name.
func (c certificate) transport(name string) string {
	return block("transport http", fmt.Sprintf("tls_trust_pool file %q; tls_server_name %s", c.file, name))
}

func (c certificate) fleet(t *testing.T, n int) *fleet {
	f := newFleet(t, 0)
	for range n {
		f.add(caddyharness.FreeAddress(t), c.server)
	}
	return f
}

func TestEachHTTPVersion(t *testing.T) {
	cert := newCertificate(t)
	for proto, transport := range map[string]http.RoundTripper{
		"HTTP/1.1": &http.Transport{TLSClientConfig: cert.client.Clone()},
		"HTTP/2.0": &http.Transport{TLSClientConfig: cert.client.Clone(), ForceAttemptHTTP2: true},
		"HTTP/3.0": &http3.Transport{TLSClientConfig: cert.client.Clone()},
	} {
		t.Run(proto, func(t *testing.T) {
			f := newFleet(t, 2)
			p := newProxy(t)
			p.url, p.client.Transport = "https://"+p.address, transport
			if closer, ok := transport.(io.Closer); ok {
				defer closer.Close()
			}
			p.load(fmt.Sprintf("%s {\ntls %q %q\n%s\n}", port(p.address), cert.file, cert.keyFile,
				dway(f, "max_in_flight 1; latency off;"+endlessQueue, "header_down X-Front {http.request.proto}"))) // so that the leaver's wait is no evidence
			equal(t, "protocol", p.get("POST /").header.Get("X-Front"), proto)

			leaver := p.send("/hold")
			left := f.next()
			streamer := p.send("/stream")
			stream := f.next()
			p.enqueue("/").leave()
			p.awaitWaiting(0)
			waiter := p.enqueue("/")
			leaver.leave()
			equal(t, "the waiter's upstream", waiter.want(http.StatusOK).backend(), left.backend.address)
			stream.finish()
			equal(t, "stream", streamer.want(http.StatusOK).body, "first\nlast\n")
			p.awaitRest()
			equal(t, "failures", p.upstream(left.backend).Failures, 0)
		})
	}
}

func TestAStreamCountsUntilItEnds(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, ""))
	res := must(p.client.Do(p.request(t.Context(), "/stream")))
	defer res.Body.Close()
	lines := bufio.NewReader(res.Body)
	equal(t, "the line sent before the end", must(lines.ReadString('\n')), "first\n")
	equal(t, "in flight", p.pool().InFlight, 1)
	f.next().finish()
	equal(t, "the rest", string(must(io.ReadAll(lines))), "last\n")
	p.awaitRest()
}

func (p *proxy) openWebSocket() *websocket.Conn {
	p.t.Helper()
	conn, _, err := websocket.Dial(p.t.Context(), p.url+"/ws", nil)
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { _ = conn.CloseNow() })
	wantEcho(p.t, conn)
	return conn
}

func wantEcho(t testing.TB, conn *websocket.Conn) {
	t.Helper()
	check(conn.Write(t.Context(), websocket.MessageText, []byte("ping")))
	if _, message, err := conn.Read(t.Context()); err != nil || string(message) != "ping" {
		t.Fatalf("the echo is %q: %v", message, err)
	}
}

func TestAWebSocketCountsUntilItCloses(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway(f, ""))
	first, second := p.openWebSocket(), p.openWebSocket()
	for _, b := range f.all {
		equal(t, "in flight", p.upstream(b).InFlight, 1)
	}
	check(first.Close(websocket.StatusNormalClosure, ""))
	check(second.CloseNow())
	p.awaitRest()
	for _, b := range f.all {
		equal(t, "failures", p.upstream(b).Failures, 0)
	}
}

func TestTLSUpstreams(t *testing.T) {
	cert := newCertificate(t)
	f := cert.fleet(t, 2)
	p := start(t, dway(f, "", cert.transport("a.example.com"), activeChecks))
	got := p.get("/")
	equal(t, "server name", got.header.Get("X-Server-Name"), "a.example.com")
	equal(t, "protocol", got.header.Get("X-Proto"), "HTTP/2.0")
	// A check that spoke plain HTTP would fail both.
	f.all[0].sick.Store(true)
	p.awaitHealthy(f.all[0], false)
	equal(t, "requests to the healthy upstream", p.spread(10)[f.all[1].address], 10)
	p.awaitRest()
}

func TestH2CUpstreams(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway("h2c://"+f.String(), ""))
	equal(t, "protocol", p.get("POST /").header.Get("X-Proto"), "HTTP/2.0")
	p.awaitRest()
}

// socketPath is short, as a socket's path must be.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("", "dway"))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func TestUnixSocketUpstreams(t *testing.T) {
	f := newFleet(t, 0)
	for depth := range 2 {
		f.add("unix/"+socketPath(t), nil).publish(fmt.Sprintf("depth %d\n", 5*depth))
	}
	p := start(t, dway(f, "view raw; poll /metrics 10ms depth"))
	for depth, b := range f.all {
		p.awaitDepth(b, float64(5*depth))
	}
	// On a busy machine polls can pause for long enough that their reports expire.
	await(t, "requests to the idle upstream", 30, func() int { return p.spread(30)[f.all[0].address] })
}

func TestFastCGIUpstreams(t *testing.T) {
	f := newFleet(t, 0)
	for range 2 {
		b := &backend{fleet: f, address: caddyharness.FreeAddress(t)}
		b.report("TEXT named_metrics.depth=0")
		listener := must(net.Listen("tcp", b.address))
		defer listener.Close()
		go fcgi.Serve(listener, b) //nolint:errcheck // it returns when the listener closes
		f.all = append(f.all, b)
	}
	p := start(t, dway(f, "max_in_flight 1", "transport fastcgi"))
	calls := p.occupy(f, 2, "/hold")
	equal(t, "requests held", countOn(f.all[0], calls), 1)
	// FastCGI needs the length of a chunked body, which Caddy supplies only if it knows that.
	chunked := p.request(t.Context(), "POST /")
	chunked.ContentLength = -1
	finishAll(calls)
	equal(t, "body", p.do(chunked).body, "ok+body")
	p.awaitRest()
	equal(t, "has reported", p.upstream(f.all[0]).ReportAgeMS != nil, true)
}
