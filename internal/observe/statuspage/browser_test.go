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

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/browser"
)

func largePool() poolview.Pool {
	pool := fakePool("large")
	for i := range 1000 {
		pool.Upstreams = append(pool.Upstreams, fakeUpstream(fmt.Sprintf("node-%d.a-rather-long-name.example:8080", i), 0, float64(i%40)))
	}
	pool.Upstreams[300].Draining = true
	pool.Upstreams[400].Warmth = 0.25
	pool.Upstreams[500].Penalty = 0.2
	pool.Upstreams[600].Penalty = 0.9
	pool.Upstreams[700].Healthy = false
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
	expect("the first rows", `text("tbody tr:nth-child(-n+6) .state")`, "failing 90%|down|drained|warming 25%|penalised 20%|up")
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
	zoned.Zone, zoned.Discovery = &poolview.Zone{Name: "east", Stayed: 90, Left: 10}, &poolview.Discovery{Error: "<b>no answer</b>", DownMS: 3000}
	zoned.Upstreams[12].Pod, zoned.Upstreams[12].Zone, zoned.Upstreams[12].Terminating = "app-54fb96bfdb-d8vtx", "west", true
	source.set(zoned)
	tab.WaitForValue(`text("h2, .heading .state:first-child")`, "large|discovery down")
	enter("input", "input", "west")
	expect("a pod's row", `text("tbody .place, tbody .state")`, "app-54fb96bfdb-d8vtx · west|terminating")
	expect("the line about the pool", `/<b>no answer<.b>. Zone east: 10% of 100 requests left it/.test(document.body.textContent)`, "true")
	for _, width := range []int{320, 800, 1200} {
		tab.Call("Emulation.setDeviceMetricsOverride", fmt.Sprintf(`{"width": %d, "height": 700, "deviceScaleFactor": 1, "mobile": true}`, width))
		expect("the page's width", `document.documentElement.scrollWidth`, fmt.Sprint(width))
	}
	if problems := tab.Problems(); len(problems) > 0 {
		t.Errorf("the browser reports %s", problems)
	}

	broken.Store(true)
	tab.WaitFor(`text("#connection").startsWith("Connection lost") && document.title.startsWith("Connection lost")`)
	expect("the last figures", `text("h2")`, "large")
	source.set()
	broken.Store(false)
	tab.WaitFor(`text("#connection") === "● Live" && text("h2") === "" && !document.getElementById("empty").hidden`)
}
