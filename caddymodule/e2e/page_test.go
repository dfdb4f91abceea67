//go:build browser

package e2e

import (
	"net/http"
	"testing"

	"github.com/dwaylb/dway/internal/rig/browser"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

const statusPage = "dway_status /status"

// awaitOnPage sends requests until an expression has a value.
func (p *proxy) awaitOnPage(tab *browser.Tab, expression, want string) {
	p.t.Helper()
	await(p.t, expression, want, func() string {
		p.once()
		return tab.Eval(expression)
	})
}

func TestThePageShowsAnOutage(t *testing.T) {
	const states = `document.title + "|" + text(".heading .state, tbody .state")`
	f := newFleet(t, 2)
	p := start(t, statusPage, dway(f, ""))
	tab := browser.Open(t, p.url+"/status")
	for _, status := range []int64{http.StatusServiceUnavailable, 0} {
		f.all[0].status.Store(status)
		f.all[1].status.Store(status)
		p.awaitOnPage(tab, states, map[bool]string{true: "dway status|2 up|up|up", false: "✕ Outage: dway status|outage|2 failing|failing|failing"}[status == 0])
	}
	f.all[0].stop()
	f.all[1].stop()
	p.awaitOnPage(tab, states, "✕ Outage: dway status|outage|2 failing|failing|failing")

	p.everywhere(f.all[0].address, "drain?force")
	p.everywhere(f.all[1].address, "drain?force")
	p.awaitOnPage(tab, states, "✕ Outage: dway status|outage|2 drained|drained|drained")
	p.awaitOnPage(tab, `/^Requests.s[1-9].*Errors.s[1-9].* got no upstream/.test(text("figcaption")) && text("figure:nth-child(2) b") === text("figure:nth-child(2) [data-part=detail]").split(" ")[0]`, "true")
}

func TestThePageCountsEachKindOfRefusal(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, statusPage, dway(f, "max_in_flight 1; queue 1 500ms"))
	defer finishAll(p.occupy(f, 1, "/hold"))
	wantRefusal(t, p.send("/", "Grpc-Timeout: 20m"), "timed out")
	wantRefusal(t, p.send("/"), "timed out")
	p.reload(statusPage, dway(f, "max_in_flight 1; queue 1 1h"))
	waiter := p.enqueue("/")
	wantRefusal(t, p.send("/"), "full")
	waiter.leave()
	browser.Open(t, p.url+"/status").WaitForValue(`text(".classes li")`,
		"All requests 0 waiting, 1 found the queue full, 1 timed out, 1 refused early, 1 left by their clients")
}

func TestThePageShowsAFleet(t *testing.T) {
	store, f := teststore.Start(t, ""), newFleet(t, 1)
	config := dway(f, "name api; max_in_flight 4; share "+store.URL())
	p, peer := start(t, statusPage, config), startProcess(t, config)
	held := peer.occupy(f, 2, "/hold")
	tab := browser.Open(t, p.url+"/status")
	tab.WaitForValue(`text(".heading .state, .servers [data-part=inFlight]")`, "1 up|fleet of 2 proxies|0 of 2 / 4")
	tab.WaitFor(`/Fleet: 2 in flight, lag .* every peer heard within/.test(text("[data-part=counters]"))`)
	peer.everywhere(f.all[0].address, "drain?force")
	tab.WaitForValue(`text("tbody .state, .why")`, "draining|Gets no new requests: it is draining, and still holds 2 requests.")
	finishAll(held)
	tab.WaitForValue(`text("tbody .state")`, "drained")

	store.Freeze()
	p.awaitStore("lost", 0)
	p.everywhere(f.all[0].address, "restore")
	tab.WaitForValue(`text(".heading .state")`, "1 up|store lost")
	tab.WaitFor(`text(".summary").startsWith("Its store is lost") && /by 1.2 of any limit.*hold only at this proxy/.test(text("[data-part=counters]"))`)
	equal(t, "the browser's problems", len(tab.Problems()), 0)
}
