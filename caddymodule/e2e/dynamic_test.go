package e2e

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// nameServer answers for a zone of its own, since Caddy's DNS cache outlives a test.
type nameServer struct {
	address, zone string
	records       sync.Map // a first label's []*backend
	fails, hangs  atomic.Bool
}

var zones atomic.Int64

func newNameServer(t *testing.T) *nameServer {
	conn := must(net.ListenPacket("udp", "127.0.0.1:0"))
	n := &nameServer{address: conn.LocalAddr().String(), zone: fmt.Sprintf("zone%d.test.", zones.Add(1))}
	started := make(chan struct{})
	server := &dns.Server{PacketConn: conn, Handler: n, NotifyStartedFunc: func() { close(started) }}
	go server.ActivateAndServe() //nolint:errcheck // it returns when it is shut down
	receive(t, started)
	t.Cleanup(func() { _ = server.Shutdown() })
	return n
}

func (n *nameServer) set(label string, backends ...*backend) { n.records.Store(label, backends) }

// source returns a dynamic source, "a" or "srv", for a label that may be a placeholder.
// Caddy hands an SRV record's target to the transport, which needs the resolver too.
func (n *nameServer) source(kind, label string, f *fleet, refresh string) string {
	options := fmt.Sprintf("name %s.%s; refresh %s; resolvers %s", label, n.zone, refresh, n.address)
	if kind == "a" {
		options += "; versions ipv4; port " + port(f.all[0].address)[1:]
	}
	return block("dynamic "+kind, options) + "\n" + block("transport http", "resolvers "+n.address)
}

func (n *nameServer) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	answer := new(dns.Msg).SetReply(query)
	if answer.Authoritative = true; n.hangs.Load() {
		return
	} else if n.fails.Load() {
		_ = w.WriteMsg(answer.SetRcode(query, dns.RcodeServerFailure))
		return
	}
	question := query.Question[0]
	header := dns.RR_Header{Name: question.Name, Rrtype: question.Qtype, Class: dns.ClassINET}
	found, _ := n.records.Load(dns.SplitDomainName(question.Name)[0])
	backends, _ := found.([]*backend)
	for _, b := range backends {
		switch address := netip.MustParseAddrPort(b.address); question.Qtype {
		case dns.TypeA:
			answer.Answer = append(answer.Answer, &dns.A{Hdr: header, A: address.Addr().AsSlice()})
		case dns.TypeSRV:
			label := fmt.Sprint("host", address.Addr().As4()[3])
			n.set(label, b)
			answer.Answer = append(answer.Answer, &dns.SRV{Hdr: header, Port: address.Port(), Target: label + "." + n.zone})
		}
	}
	_ = w.WriteMsg(answer)
}

// newHosts returns backends on one port of 127.0.0.1, 127.0.0.2 and so on, as A records need.
func newHosts(t *testing.T, n int) *fleet {
	f, shared := newFleet(t, 0), port(caddyharness.FreeAddress(t))
	for i := range n {
		f.add(fmt.Sprintf("127.0.0.%d%s", i+1, shared), nil)
	}
	return f
}

func TestDynamicUpstreams(t *testing.T) {
	for _, kind := range []string{"a", "srv"} {
		t.Run(kind, func(t *testing.T) {
			f, names := newHosts(t, 3), newNameServer(t)
			a, b, c := f.all[0], f.all[1], f.all[2]
			names.set("app", a, b, b)
			config := dway("", "", names.source(kind, "app", f, "1ns"))
			p := start(t, config)
			calls := p.occupy(f, 6, "/hold")
			equal(t, "requests held", countOn(a, calls), 3)

			p.reload(config)
			equal(t, "in flight after a reload", p.pool().InFlight, 6)

			names.set("app", c, b)
			calls = append(calls, p.occupy(f, 3, "/hold")...)
			equal(t, "requests to the newcomer", countOn(c, calls), 3)
			equal(t, "upstreams", len(p.pool().Upstreams), 2)

			names.set("app", a, b, c)
			p.get("/")
			await(t, "in flight once the first is back", 9, func() int { return p.pool().InFlight })
			finishAll(calls)
			p.awaitRest()
		})
	}
}

func TestTheKubernetesRecipeKeepsItsServersWhileDNSIsDown(t *testing.T) {
	recipe := regexp.MustCompile("(?s)```caddyfile\n:8080 \\{(.*?)\\}\n```").FindStringSubmatch(string(must(os.ReadFile("../../docs/kubernetes.md"))))[1]
	for _, fault := range []string{"fails", "hangs"} {
		t.Run(fault, func(t *testing.T) {
			f, names := newHosts(t, 3), newNameServer(t)
			names.set("app", f.all[:2]...)
			config := strings.NewReplacer("app-pods.shop.svc.cluster.local 8080", "app."+names.zone+" "+port(f.all[0].address)[1:],
				"refresh  5s", "refresh 1ns\nresolvers "+names.address).Replace(recipe)
			p, down := start(t, config), map[string]*atomic.Bool{"fails": &names.fails, "hangs": &names.hangs}[fault]
			p.get("/")
			down.Store(true)
			equal(t, "servers in use", len(p.spread(50)), 2)
			if fault == "fails" {
				await(t, "warnings", 1, func() int { return strings.Count(p.Log(), "keeping the last ones") })
			}
			f.all[0].stop()
			p.reload(config)
			equal(t, "requests after a reload, with retries", p.spread(50)[f.all[1].address], 50)

			names.set("app", f.all[2])
			down.Store(false)
			await(t, "the server once DNS is back", f.all[2].address, func() string { return p.get("/").backend() })
			names.set("app")
			p.send("/").want(http.StatusServiceUnavailable) // The old addresses may now be other pods'.
		})
	}
}

func TestAFailingDynamicUpstreamStaysAvoided(t *testing.T) {
	for _, label := range []string{"app", "{header.X-Tenant}"} {
		t.Run(label, func(t *testing.T) {
			f, names := newHosts(t, 3), newNameServer(t)
			names.set("app", f.all...)
			f.all[0].status.Store(http.StatusServiceUnavailable)
			p := start(t, "request_header X-Tenant app", dway("", "", names.source("a", label, f, "1h")))
			between(t, "failures in 150 requests", p.failures(150, "/"), 1, 15)
		})
	}
}

func TestPassiveHealthOfDynamicUpstreamsIsShown(t *testing.T) {
	for _, label := range []string{"app", "{header.X-Tenant}"} {
		t.Run(label, func(t *testing.T) {
			f, names := newHosts(t, 2), newNameServer(t)
			names.set("app", f.all...)
			f.all[0].stop()
			p := start(t, dway("", "", names.source("a", label, f, "1h"), "fail_duration 1h", "lb_retries 1"))
			p.spread(40, "X-Tenant: app")
			equal(t, "healthy", p.upstream(f.all[0]).Healthy, false)
			equal(t, "picks", p.upstream(f.all[0]).Picks, 1)
		})
	}
}

func TestStaticUpstreamsServeWhileDNSFails(t *testing.T) {
	f, names := newHosts(t, 2), newNameServer(t)
	p := start(t, dway(f.all[0], "", names.source("a", "app", f, "1ns")))
	equal(t, "upstream", p.get("/").backend(), f.all[0].address)
	names.set("app", f.all[1])
	equal(t, "upstream", p.get("/").backend(), f.all[1].address)
}

func TestAWaiterMovesToAnUpstreamThatDNSAdds(t *testing.T) {
	f, names := newHosts(t, 2), newNameServer(t)
	names.set("app", f.all[0])
	p := start(t, dway("", "max_in_flight 1", names.source("a", "app", f, "1ns")))
	p.occupy(f, 1, "/hold")
	waiter := p.enqueue("/")
	names.set("app", f.all...)
	p.get("/") // Caddy asks DNS only for a request
	equal(t, "upstream", waiter.want(http.StatusOK).backend(), f.all[1].address)
}

func TestATenantNeverReachesAnothersUpstream(t *testing.T) {
	// map can give a placeholder any name.
	for _, placeholder := range []string{"{header.X-Tenant}", "{_tenant}", "{1st}"} {
		t.Run(placeholder, func(t *testing.T) {
			f, names := newHosts(t, 3), newNameServer(t)
			names.set("red", f.all[0])
			names.set("blue", f.all[1:]...)
			p := start(t, block("map {header.X-Tenant} {_tenant} {1st}", "red red red; blue blue blue"),
				dway("", "max_in_flight 1", names.source("a", placeholder, f, "1h")))

			// Red waits for its one upstream while blue's come and go idle.
			calls := p.occupy(f, 1, "/hold", "X-Tenant: red")
			waiter := p.enqueue("/", "X-Tenant: red")
			equal(t, "blue requests at red", p.spread(10, "X-Tenant: blue")[f.all[0].address], 0)
			finishAll(calls)
			equal(t, "red's upstream", waiter.want(http.StatusOK).backend(), f.all[0].address)

			var clients sync.WaitGroup
			for _, tenant := range []string{"red", "blue", "red", "blue"} {
				clients.Go(func() {
					for range 25 {
						got := p.do(p.request(t.Context(), "/", "X-Tenant: "+tenant))
						if got.status != http.StatusOK || (got.backend() == f.all[0].address) != (tenant == "red") {
							t.Errorf("%s got %+v", tenant, got)
						}
					}
				})
			}
			clients.Wait()
			p.awaitRest()
		})
	}
}
