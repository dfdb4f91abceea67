package e2e

import (
	"testing"
)

const showClass = "header_down X-Class {http.dway.class}"

func TestThePriorityHeaderGivesTheClass(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "priority rfc9218", showClass))
	for _, c := range []struct{ sent, class, passedOn string }{
		{"u=0", "0", "u=2"},
		{"u=1, i", "0", "u=2, i"},
		{"u=5", "1", "u=3"},
		{"u=7, i=?0, x=y", "2", "u=6, i=?0, x=y"},
		{"i", "1", "i, u=3"},
		{"u=9", "1", "u=3"},
		{"u=-1", "1", "u=3"},
		{`u="1"`, "1", "u=3"},
		{"u=1.5", "1", "u=3"},
		{"u=0,,=", "1", "u=3"},
		{"", "1", "u=3"},
	} {
		got := p.get("/", "Priority: "+c.sent)
		equal(t, "class of "+c.sent, got.header.Get("X-Class"), c.class)
		equal(t, "header passed on for "+c.sent, got.header.Get("X-Priority"), c.passedOn)
	}
	p.reload(dway(f, "priority rfc9218; classes 8; default_class 6", showClass))
	equal(t, "class without a header", p.get("/").header.Get("X-Class"), "6")
	equal(t, "class of u=1", p.get("/", "Priority: u=1").header.Get("X-Class"), "1")
}

func TestThePriorityHeaderHasNoEffectUnlessAskedFor(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "max_in_flight 1"))
	held := p.occupy(f, 1, "/hold")[0]
	p.enqueue("/hold?id=api")
	browser := p.enqueue("/", "Priority: u=1, i")
	held.finish()
	held = f.next()
	equal(t, "the next request", held.id(), "api")
	held.finish()
	equal(t, "header passed on", browser.want(200).header.Get("X-Priority"), "u=1, i")

	// A server that reports by class acts on the header, so clients must not set it.
	f.all[0].report("TEXT named_metrics.depth=0, named_metrics.depth_0=0, named_metrics.depth_1=0")
	p.get("/")
	equal(t, "header passed on to a gate", p.get("/", "Priority: u=1, i").header.Get("X-Priority"), "u=3, i")
}

func TestAPlaceholderGivesTheClass(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, block("map {header.X-Plan} {class}", "gold 0; free 2; odd 3; negative -1; text high"),
		dway(f, "priority {class}", showClass))
	for plan, class := range map[string]string{"gold": "0", "free": "2", "odd": "1", "negative": "1", "text": "1", "none": "1"} {
		equal(t, "class of "+plan, p.get("/", "X-Plan: "+plan).header.Get("X-Class"), class)
	}
	got := p.get("/", "X-Plan: free", "Priority: u=0, i")
	equal(t, "header passed on over the client's own", got.header.Get("X-Priority"), "u=6, i")
}

func TestTheStrategyRanksByClass(t *testing.T) {
	// One upstream holds one urgent request, and the other three in the background.
	for strategy, wantsFewerInAll := range map[string]bool{"mine_then_total": false, "independent": false, "total_then_mine": true, "total": true} {
		t.Run(strategy, func(t *testing.T) {
			f := newFleet(t, 2)
			options := "priority rfc9218; strategy " + strategy
			p := start(t, dway(f, options+"; weights 1 0"))
			p.occupy(f, 1, "/hold", urgent)
			p.reload(dway(f, options+"; weights 0 1"))
			p.occupy(f, 3, "/hold", background)
			p.reload(dway(f, options))
			equal(t, "goes where there are fewer in all", p.get("/", urgent).backend() == f.all[0].address, wantsFewerInAll)
		})
	}
}
