//go:build browser

package diagnosis_test

import (
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/observe/statuspage"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/internal/rig/browser"
)

// These situations take minutes, or hundreds of servers. So the page shows a pool that runs in virtual time.
func TestTheStatusPageInChromium(t *testing.T) {
	var shown atomic.Pointer[poolview.List]
	shown.Store(new(poolview.NewList(nil)))
	page := statuspage.New(func() poolview.List { return *shown.Load() })
	defer page.Close()
	server := httptest.NewServer(page)
	defer server.Close()
	tab := browser.Open(t, server.URL)
	show := func(w *world, d time.Duration) {
		t.Helper()
		w.run(d)
		name := t.Name() + w.elapsed.String()
		shown.Store(new(poolview.NewList([]poolview.Pool{poolview.Read(telemetry.Source{Name: name, Balancer: w.Balancer, Observe: func() *diagnosis.Report { return w.report }})})))
		tab.WaitForValue(`text("h2")`, name)
	}
	const firstRow = `text("tbody tr:first-child .state, tbody tr:first-child .why")`

	w := newWorld(t, 1, balancer.Config{}, 4, 4)
	w.rate = 160
	w.run(30 * time.Second)
	w.servers["0"].hangs = true
	show(w, 40*time.Second)
	w.match(tab.Eval(firstRow), `^(stalled|hung) (39|40) s\|.*its oldest request has waited (39|40) s.$`)
	show(w, time.Minute)
	w.match(tab.Eval(firstRow), `^hung (99|100) s\|`)
	w.match(tab.Eval(`text(".changes li span:not([data-part])")`), `^Avoiding an upstream: 0. It (does not answer|has answered nothing)`)

	w = newWorld(t, 1, balancer.Config{}, 4, 8)
	w.rate, w.servers["0"].slowness, w.servers["1"].fails = 100, 10, 1
	show(w, time.Minute)
	w.match(tab.Eval(`text(".heading .state")`), `^1 failing\|1 slow\|2 up$`)
	for _, address := range []string{"0", "1", "2"} {
		if err := w.SetDraining(address, true); err != nil {
			t.Fatal(err)
		}
	}
	show(w, 20*time.Second)
	w.match(tab.Eval(`text(".heading .state")`), `^3 drained\|1 up$`)

	w = newWorld(t, 1, balancer.Config{}, 200, 4)
	w.rate, w.request = 100, constant(50*time.Millisecond)
	show(w, 30*time.Second)
	w.match(tab.Eval(`document.title + "|" + text(".heading .state") + "|" + /imbalance|busiest has/.test(text(".pool"))`), `^dway status\|200 up\|false$`)

	w = newWorld(t, 1, balancer.Config{}, 200, 4)
	w.rate, w.request, w.servers["0"].slowness = 300, constant(50*time.Millisecond), 18
	w.run(30 * time.Second)
	for range 4 {
		show(w, 7*time.Second)
		w.match(tab.Eval(firstRow), `^slow 1[789]×\|`)
	}
	if problems := tab.Problems(); len(problems) > 0 {
		t.Errorf("the browser reports %s", problems)
	}
}
