package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

// everywhere calls a route of an address, which must succeed. An empty action only looks.
func (p *proxy) everywhere(name, action string) poolview.Address {
	p.t.Helper()
	method := http.MethodPost
	if action == "" {
		method = http.MethodGet
	}
	status, body := p.Call(method, "/dway/upstreams/"+name+"/"+action, "")
	if status != http.StatusOK {
		p.t.Fatalf("%s: got %d %s", action, status, body)
	}
	return decode[poolview.Address](body)
}

// drainedIn returns the names of the pools in which a backend is.
func (p *proxy) drainedIn(b *backend) string {
	var names []string
	for _, pool := range p.pools() {
		for _, u := range pool.Upstreams {
			if u.Address == b.address && u.Draining {
				names = append(names, pool.Name)
			}
		}
	}
	return strings.Join(names, " ")
}

func (p *proxy) awaitDrainedIn(b *backend, names string) {
	p.t.Helper()
	await(p.t, "the pools in which it is drained", names, func() string { return p.drainedIn(b) })
}

func TestOneCallDrainsEveryPoolAndWaits(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway("/hold "+f.String(), "name slow"), dway(f, "name quick"))
	held := p.occupy(f, 1, "/hold")[0]
	b := held.backend
	got := p.everywhere(b.address, "drain?wait=30ms")
	equal(t, "before its request has ended", fmt.Sprint(got.Draining, got.Empty, got.InFlight, len(got.Pools)), "true false 1 2")
	contains(t, got.Summary, "is draining in pools quick and slow, and still holds 1 request.")
	equal(t, "new requests", p.spread(20)[b.address]+countOn(b, p.occupy(f, 3, "/hold")), 0)

	answer := make(chan string, 1)
	go func() {
		_, body := p.Call(http.MethodPost, "/dway/upstreams/"+b.address+"/drain?wait=1m", "")
		answer <- body
	}()
	p.spread(10)
	equal(t, "answers while it holds one", len(answer), 0)
	held.finish()
	equal(t, "empty in the end", decode[poolview.Address](receive(t, answer)).Empty, true)

	contains(t, p.everywhere(b.address, "restore").Summary, "is in service in pools quick and slow.")
	equal(t, "pools in which it is drained", p.drainedIn(b), "")
	await(t, "it gets requests again", b.address, func() string { return p.get("/").backend() })
}

func TestADrainWaitsForRequestsOfOtherPolicies(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, "reverse_proxy /hold "+f.all[0].address, dway(f, ""))
	held := p.occupy(f, 1, "/hold")
	equal(t, "empty", p.everywhere(f.all[0].address, "drain").Empty, false)
	finishAll(held)
	equal(t, "empty in the end", p.everywhere(f.all[0].address, "drain?wait=30s").Empty, true)
}

func TestADrainOfAnAddressHoldsForNewPools(t *testing.T) {
	f, names := newHosts(t, 2), newNameServer(t)
	b := f.all[0]
	p := start(t, dway(f, ""))
	p.everywhere(b.address, "drain")

	p.reload(dway("/old "+f.String(), "name old"), dway(f, "name new; fuzz 1"))
	equal(t, "with a second pool", p.drainedIn(b), "new old")
	equal(t, "requests", p.spread(20)[b.address], 0)

	names.set("app", f.all...)
	p.reload(dway("/old "+f.String(), "name old"), dway("", "name dns", names.source("a", "app", f, "1ns")))
	equal(t, "requests as DNS first gives it", p.spread(20)[b.address], 0)

	p.reload(dway("", "name dns", names.source("a", "app", f, "1ns")))
	equal(t, "requests once its first pool has gone", p.spread(20)[b.address], 0)
	contains(t, p.everywhere(b.address, "").Summary, "is drained in pool dns")
	p.everywhere(b.address, "restore")
	await(t, "it gets requests again", b.address, func() string { return p.get("/").backend() })
}

func TestADrainOfAnAddressEndsWhenNoPoolHasIt(t *testing.T) {
	f := newFleet(t, 2)
	watchedList.Set(nil, podsOf(f.all...)...)
	p := start(t, dway("/a", "name a", "dynamic watched"), dway("", "name b", "dynamic watched"))
	pods := podsOf(f.all...)
	equal(t, "drained by its pod's name", p.everywhere(pods[0].Name, "drain").Empty, true)
	p.awaitDrainedIn(f.all[0], "a b")
	pods[0].Name = "another-pod"
	watchedList.Set(nil, pods...)
	p.awaitDrainedIn(f.all[0], "")

	p.reload(dway(f, ""))
	p.everywhere(f.all[0].address, "drain")
	p.reload(dway(f.all[1], ""))
	await(t, "the drain has ended", "", func() string {
		p.reload(dway(f.all[1], ""))
		p.reload(dway(f, ""))
		return p.drainedIn(f.all[0])
	})
}

func TestAPoolsOwnDrainStaysItsOwn(t *testing.T) {
	f := newFleet(t, 2)
	b := f.all[0]
	p := start(t, dway("/a "+f.String(), "name a"), dway(f, "name b"))
	p.steer("a", b, "drain", "")
	contains(t, p.everywhere(b.address, "").Summary, "in only some of pools a and b")
	equal(t, "pools", p.drainedIn(b), "a")

	p.everywhere(b.address, "drain")
	_, body := p.Call(http.MethodPost, "/dway/pools/a/upstreams/"+b.address+"/restore", "")
	contains(t, body, `"draining":true`, "still drained in every pool")
}

func TestTheLastServerIsNotDrainedUnlessThatIsForced(t *testing.T) {
	f := newFleet(t, 3)
	f.all[2].sick.Store(true)
	p := start(t, dway("/wide "+f.String(), "name wide"), dway(f, "name api", "health_uri /health", "health_interval 20ms"))
	await(t, "healthy", false, func() bool { return p.pools()[0].Upstreams[2].Healthy })
	equal(t, "the warning for the first", p.everywhere(f.all[0].address, "drain").Warning, "")
	status, body := p.Call(http.MethodPost, "/dway/upstreams/"+f.all[1].address+"/drain", "")
	equal(t, "the status for the last", status, http.StatusConflict)
	contains(t, body, "no other upstream can serve in pool api,")
	equal(t, "pools in which it is drained", p.drainedIn(f.all[1]), "")
	p.get("/")

	for _, change := range [][2]string{{"drain", ""}, {"weight", `{"weight": 0}`}} {
		method := map[string]string{"drain": http.MethodPost, "weight": http.MethodPut}[change[0]]
		status, body = p.Call(method, "/dway/pools/api/upstreams/"+f.all[1].address+"/"+change[0], change[1])
		equal(t, "the released route's status", status, http.StatusOK)
		contains(t, decode[poolview.Changed](body).Warning, `Pool "api" now has no upstream that can serve`)
		p.steer("api", f.all[1], "restore", "")
		p.steer("api", f.all[1], "weight", `{"weight": 1}`)
	}
	contains(t, p.everywhere(f.all[1].address, "drain?force").Warning, `Pool "api" now has no upstream`)
	contains(t, p.Log(), "has left the pool with no upstream")
	equal(t, "a drain that is repeated needs no force", p.everywhere(f.all[1].address, "drain").Empty, true)
}

func TestTheRoutesOfAnAddressSayWhatIsWrong(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, dway(f, ""))
	known := "/dway/upstreams/" + f.all[0].address
	for request, want := range map[string]string{
		"POST /dway/upstreams/a:1/drain": "404 no pool has the upstream", "GET /dway/upstreams": "404 no such path", "POST " + known + "/stop": "404 unknown action",
		"GET " + known + "/drain": "405 ", "POST " + known: "405 ", "POST " + known + "/drain?wait=30": "400 wait is", "POST " + known + "/drain?wait=-1s": "400 wait is",
		"POST " + known + "/drain?wait=2h": "400 wait is", "POST " + known + "/drain?force=maybe": "400 force is", "POST " + known + "/drain?timeout=1s": "400 unknown parameter",
	} {
		method, path, _ := strings.Cut(request, " ")
		status, body := p.Call(method, path, "")
		var answer struct{ Error string }
		check(json.Unmarshal([]byte(body), &answer))
		contains(t, fmt.Sprint(status, " ", answer.Error), want)
	}
	equal(t, "pools in which it is drained", p.drainedIn(f.all[0]), "")
}

func TestADrainOfAnAddressReachesEveryPoolOfAFleet(t *testing.T) {
	f, store := newFleet(t, 2), teststore.Start(t, "")
	shared := dway(f, "name api; share "+store.URL())
	asked, other := startProcess(t, shared), startProcess(t, shared)
	awaitAgreement(asked, other)
	held := other.occupy(f, 1, "/hold")[0]
	b := held.backend
	asked.awaitFleetInFlight(b, 1)
	got := asked.everywhere(b.address, "drain")
	equal(t, "with a request from a peer", [2]any{got.Empty, got.InFlight}, [2]any{false, 1})
	other.awaitDrainedIn(b, "api")
	held.finish()
	// It only looks, since a repeated drain would race with the restore below.
	await(t, "empty in the end", true, func() bool { return asked.everywhere(b.address, "").Empty })

	for _, p := range []process{other, asked} {
		p.reloadPools(dway("/own "+b.address, "name own"), shared)
		equal(t, "with a new pool that shares nothing", p.drainedIn(b), "api own")
	}
	other.everywhere(b.address, "restore")
	asked.awaitDrainedIn(b, "")

	store.Freeze()
	await(t, "the store", "lost", func() string { return asked.pools()[0].Fleet.State })
	got = asked.everywhere(b.address, "drain?force")
	equal(t, "empty while the store is lost", got.Empty, false)
	contains(t, got.Summary+got.Warning, "not every proxy of the fleet has confirmed", "holds only at this proxy")
}

func TestTwoDrainsAtOnceDoNotEmptyAFleetsPool(t *testing.T) {
	f := newFleet(t, 2)
	config := dway(f, "name api; share "+teststore.Start(t, "").URL())
	proxies := []process{startProcess(t, config), startProcess(t, config)}
	awaitAgreement(proxies...)
	statuses := make(chan int, 2)
	for i, p := range proxies {
		go func() {
			status, _ := p.Call(http.MethodPost, "/dway/upstreams/"+f.all[i].address+"/drain", "")
			statuses <- status
		}()
	}
	equal(t, "one at least is refused", max(receive(t, statuses), receive(t, statuses)), http.StatusConflict)
	for _, p := range proxies {
		await(t, "requests are served", http.StatusOK, func() int { return p.send("/").reply().status })
	}
}

func TestAnIdleProxyLogsAPeersDrain(t *testing.T) {
	f := newFleet(t, 2)
	path, config := t.TempDir()+"/log", dway(f, "name api; share "+teststore.Start(t, "").URL())
	idle := newProxy(t)
	idle.Globals = block("log changes", "output file "+path+";level INFO")
	idle.reload(config)
	asked := startProcess(t, config)
	await(t, "the fleet", 2, func() int { return asked.pool().Fleet.Size })
	for _, action := range []string{"drain", "restore"} {
		asked.everywhere(f.all[0].address, action)
		await(t, "a line for the "+action, true, func() bool { return strings.Contains(readFile(path), "an upstream has been "+action) })
	}
}

func TestInAnOutageAllButTheLastServerCanBeDrained(t *testing.T) {
	f := newFleet(t, 2)
	f.all[0].stop()
	f.all[1].stop()
	p := start(t, dway(f, ""))
	p.awaitPoolSentence(`^\[outage\] .*2 failing`, p.once)
	p.everywhere(f.all[0].address, "drain")
	status, _ := p.Call(http.MethodPost, "/dway/upstreams/"+f.all[1].address+"/drain", "")
	equal(t, "the status for the last", status, http.StatusConflict)
}

func TestAServerThatStillGetsStickyRequestsIsNotEmpty(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, under("header X-User", f, ""))
	b := &backend{address: p.get("/", "X-User: ann").backend()}
	p.spread(30, "X-User: ann")
	p.awaitSentence(b, `another policy routes 100% of the requests`)
	p.awaitRest()
	got := p.everywhere(b.address, "drain")
	equal(t, "empty", got.Empty, false)
	contains(t, got.Summary+p.upstream(b).Summary, "but still gets sticky requests", "Still gets sticky requests")
}
