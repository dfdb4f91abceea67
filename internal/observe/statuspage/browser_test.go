//go:build browser

package statuspage

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/browser"
)

func largePool() poolview.Pool {
	pool := fakePool("large")
	for i := range 1000 {
		pool.Upstreams = append(pool.Upstreams, fakeUpstream(fmt.Sprintf("node-%d.a-rather-long-name.example:8080", i), 0, float64(i%40)))
	}
	pool.Upstreams[300].Diagnosis = in(diagnosis.Drained)
	pool.Upstreams[400].Diagnosis, pool.Upstreams[400].Warmth = in(diagnosis.Warming), 0.25
	pool.Upstreams[500].Diagnosis = in(diagnosis.Penalised)
	pool.Upstreams[600].Diagnosis = in(diagnosis.Failing)
	pool.Upstreams[700].Diagnosis = in(diagnosis.Down)
	pool.Upstreams[800].Depth = 99
	return pool
}

func TestPageInChromium(t *testing.T) {
	var source fakePools
	source.set(largePool())
	// It is given its past by hand, so that the past is known.
	page := &Page{read: source.read, history: newHistory(time.Now())}
	for second := range 91 {
		pool := fakePool("large", fakeUpstream("a", uint64(second*second), 0))
		page.history.record([]poolview.Pool{pool}, page.history.start.Add(time.Duration(second+1)*time.Second))
	}
	var broken atomic.Bool
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if broken.Load() {
			panic(http.ErrAbortHandler)
		}
		page.ServeHTTP(w, r)
	}))
	defer server.Close()
	tab := browser.Open(t, strings.Replace(server.URL, "//", "//user:password@", 1)+"/status")
	tab.WaitForValue(`text("#connection")`, "● Live")
	expect := func(what, expression, want string) {
		t.Helper()
		if got := tab.Eval(expression); got != want {
			t.Errorf("%s: got %q, want %q", what, got, want)
		}
	}
	enter := func(selector, event, value string) {
		tab.Eval(fmt.Sprintf(`Object.assign(document.querySelector(%q), {value: %q}).dispatchEvent(new Event(%q))`, selector, value, event))
	}

	expect("the latest rate", `text("figure:first-child b")`, "179") // 90² − 89²
	expect("the history", `document.querySelector("figure .line").getAttribute("d").split("L").length`, "90")
	expect("the pool's states", `text(".heading .state")`, "1 failing|1 down|1 drained|1 warming|1 penalised|995 up")
	expect("the first rows", `text("tbody tr:nth-child(-n+6) .state")`, "failing|down|drained|warming 25%|penalised|up")
	expect("the footer", `text("[data-part=shown]")`, "Showing 50 of 1,000.")
	enter("select", "change", "Deepest first")
	expect("the deepest", `text("tbody tr:first-child .depth b")`, "99")
	enter("input", "input", "NODE-12.")
	expect("the depth by class", `text("tbody .depth small")`, "3 · 9")
	enter("input", "input", "down")
	expect("those that are down", `text("tbody th").split(".")[0]`, "node-700")
	enter("input", "input", "")
	tab.Eval(`[1, 2, 3].forEach(() => document.querySelector("[data-part=more]").click())`)
	expect("all rows", `document.querySelectorAll("tbody tr").length`, "1000")

	source.set(fakePool("__proto__", fakeUpstream("constructor", 0, 8)), fakePool("empty"))
	tab.WaitForValue(`text("h2, tbody th, tbody .depth b")`, "__proto__|constructor|8|empty")
	zoned := largePool()
	zoned.Zone, zoned.Diagnosis = &poolview.Zone{Name: "east", Stayed: 90, Left: 10}, in(diagnosis.NoDiscovery)
	zoned.Summary, zoned.Changes = "<b>no answer</b>", []diagnosis.Change{{Time: time.Now(), Message: "<i>", Upstream: "<i>", Evidence: "<i>"}}
	zoned.Upstreams[12].Pod, zoned.Upstreams[12].Zone, zoned.Upstreams[12].Diagnosis = "app-54fb96bfdb-d8vtx", "west", in(diagnosis.Terminating)
	source.set(zoned)
	tab.WaitForValue(`text("h2, .heading .state:first-child")`, "large|discovery down")
	enter("input", "input", "west")
	expect("a pod's row", `text("tbody .place, tbody .state")`, "app-54fb96bfdb-d8vtx · west|terminating")
	expect("the line about the pool", `text(".summary, [data-part=counters], .changes b")`, "<b>no answer</b>|Zone east: 10% of 100 requests left it. |<i>: <i>.")
	for _, width := range []int{320, 800, 1200} {
		tab.Call("Emulation.setDeviceMetricsOverride", fmt.Sprintf(`{"width": %d, "height": 700, "deviceScaleFactor": 1, "mobile": true}`, width))
		expect("the page's width", `document.documentElement.scrollWidth`, fmt.Sprint(width))
	}
	if problems := tab.Problems(); len(problems) > 0 {
		t.Errorf("the browser reports %s", problems)
	}

	broken.Store(true)
	tab.WaitFor(`text("#connection").startsWith("Connection lost") && document.title.startsWith("Connection lost")`)
	tab.Eval(`document.getElementById("pause").click()`)
	expect("the warning, paused", `/^Connection lost .*; paused/.test(text("#connection")) && document.title.startsWith("Connection lost")`, "true")
	tab.Eval(`document.getElementById("pause").click()`)
	expect("the last figures", `text("h2")`, "large")
	source.set()
	broken.Store(false)
	tab.WaitFor(`text("#connection") === "● Live" && text("h2") === "" && !document.getElementById("empty").hidden`)
}

func TestAStandstillIsAGapInChromium(t *testing.T) {
	var source fakePools
	page := &Page{read: source.read, history: newHistory(time.Now())}
	for second := range 50 {
		source.set(fakePool("p", fakeUpstream("a", uint64(10*second), 2)))
		if second < 10 || second >= 40 {
			page.history.record(source.pools, page.history.start.Add(time.Duration(second+1)*time.Second))
		}
	}
	server := httptest.NewServer(page)
	defer server.Close()
	tab := browser.Open(t, server.URL)
	tab.WaitForValue(`[...document.querySelectorAll("figure g path")].map((path) => path.getAttribute("d").split("M").length - 1).join()`, "2,2,2,2,2,2,2")
}

func TestEightClassesAndALongAddressFitInChromium(t *testing.T) {
	upstream := fakeUpstream("checkout-7d9f8b6c5d-x2x4z.checkout.production.svc.cluster.local:8080", 0, 1600)
	upstream.Classes, upstream.InFlight, upstream.FleetInFlight, upstream.MaxInFlight = nil, 120, new(1600), new(2000)
	upstream.Diagnosis, upstream.SilentMS, upstream.ReportAgeMS = in(diagnosis.Hung, diagnosis.Warming, diagnosis.Backup), 42e3, new(5.0)
	pool := fakePool("p")
	pool.Classes = nil
	for class := range 8 {
		pool.Classes = append(pool.Classes, poolview.Class{Class: class, Choices: 48})
		upstream.Classes = append(upstream.Classes, poolview.ClassLoad{Class: class, Load: poolview.Load{Depth: 200}})
	}
	pool.Upstreams = []poolview.Upstream{upstream}
	var source fakePools
	source.set(pool)
	server := httptest.NewServer(&Page{read: source.read, history: newHistory(time.Now())})
	defer server.Close()
	tab := browser.Open(t, server.URL)
	tab.WaitForValue(`text("h2")`, "p")
	for _, width := range []int{360, 1190, 1280} {
		tab.Call("Emulation.setDeviceMetricsOverride", fmt.Sprintf(`{"width": %d, "height": 700, "deviceScaleFactor": 1, "mobile": false}`, width))
		const overflowing = `[...document.querySelectorAll("th, td, figcaption")].filter((cell) => cell.scrollWidth > cell.clientWidth + 1).map((cell) => cell.textContent).join()`
		if got := tab.Eval(overflowing); got != "" {
			t.Errorf("at %d px, these run out of their places: %s", width, got)
		}
	}
	if got := tab.Eval(`text(".pool")`); strings.Contains(got, "_then_") || strings.Contains(got, "d = ") ||
		!strings.Contains(got, "picks go by the request's own class, and then by all") || !strings.Contains(got, "each pick compares up to 48 upstreams") {
		t.Errorf("the settings are not put in words: %s", got)
	}
}
