package caddymodule_test

import (
	"net"
	"net/http"
	"strings"
	"testing"
)

// busyGate has one request at work on host a, and one in the queue.
func busyGate(t *testing.T, sites string) (r *gateRig, waiter <-chan gateAnswer) {
	r = newGateRig(t, sites)
	r.join(1, "a/hold/first")
	r.expectNext("first")
	return r, r.join(2, "a/hold/waiter")
}

// expectOneWorker sends an urgent request, which goes ahead of the waiter only if
// the two are in the same queue.
func (r *gateRig) expectOneWorker(host string, waiter <-chan gateAnswer) {
	r.t.Helper()
	r.join(3, host+"/hold/urgent", "Priority", "u=0")
	r.serveNext("urgent")
	r.serveNext("waiter")
	r.finish <- struct{}{}
	if got := <-waiter; got.status != http.StatusOK {
		r.t.Errorf("the waiter got %+v", got)
	}
	r.awaitDepth(host, 0)
}

func TestGateSurvivesReloads(t *testing.T) {
	site := gateSite("a", "workers 1")
	r, waiter := busyGate(t, site)
	// Caddy puts the longer host name first, so the gate's position changes.
	for _, sites := range []string{site, gateSite("a", "workers 1\n queue 5"), gateSite("earlier", "workers 9") + site} {
		if err := r.load(sites); err != nil {
			t.Fatal(err)
		}
		r.awaitDepth("a", 2)
	}
	r.awaitDepth("earlier", 0)
	r.expectOneWorker("a", waiter)
}

func TestGateOfAHandleBlockSurvivesANewSibling(t *testing.T) {
	block := func(host string) string {
		return "@" + host + " host " + host + "\n handle @" + host + " {\n dway_gate 1 {\n depth_path /depth\n }\n reverse_proxy BACKEND\n }\n"
	}
	r, waiter := busyGate(t, ":PORT {\n"+block("a")+"}")
	if err := r.load(":PORT {\n" + block("b") + block("a") + "}"); err != nil {
		t.Fatal(err)
	}
	r.awaitDepth("b", 0)
	r.expectOneWorker("a", waiter)
}

func TestGateWithANameCanMoveAndBeShared(t *testing.T) {
	const options = "workers 1\n name gpu"
	r, waiter := busyGate(t, gateSite("a", options))
	if err := r.load(gateSite("b", options) + gateSite("c", options)); err != nil {
		t.Fatal(err)
	}
	r.awaitDepth("b", 2)
	r.expectOneWorker("c", waiter)
}

func TestGateGivesNewWorkersToWaitersAtOnce(t *testing.T) {
	r, _ := busyGate(t, gateSite("a", "workers 1"))
	if err := r.load(gateSite("a", "workers 2")); err != nil {
		t.Fatal(err)
	}
	r.expectNext("waiter")
}

func TestGateIgnoresARejectedReload(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	r, waiter := busyGate(t, gateSite("a", "workers 1"))
	wider := gateSite("a", "workers 9\n queue 0")
	for want, sites := range map[string]string{
		"another gate":   wider + gateSite("b", "name x\n workers 1") + gateSite("c", "name x\n workers 2"),
		"already in use": wider + "http://" + taken.Addr().String() + " {\n respond ok\n}",
	} {
		if err := r.load(sites); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
	r.expectOneWorker("a", waiter)
}
