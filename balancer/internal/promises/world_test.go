package promises

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/staleness"
)

// variant is a way to play a script. The promises' checks run in the plain one.
type variant int

const (
	plain variant = iota
	// withBystander adds a heavy server that should get no traffic.
	withBystander
	// withoutFastPaths makes each request a retry of no real server, which takes the general path.
	withoutFastPaths
	// withQuestions asks for explanations before each pick.
	withQuestions
	// withExplainedPicks does so too, and then gives the pick the random number that the explanation had.
	withExplainedPicks
)

const bystander = "bystander"

var origin = time.Unix(1e9, 0)

// world is the proxies that play a script, with their clock, their hosts and their store.
type world struct {
	script  *script
	variant variant
	proxies []*proxy
	hosts   [2]*host
	orders  map[share.Subject]share.Order
	elapsed time.Duration
	// atRest says that every request has ended long ago.
	atRest bool

	calls         uint64
	requests      int
	explained     int // picks that were compared with their explanations
	results       []result
	checkPromises func(*proxy)
	journal       *[]string // nil unless a failure is being explained
}

// result is the answer to one request.
type result struct {
	call    uint64
	request int
	address string
	err     error
}

func (r result) String() string {
	if r.err != nil {
		return fmt.Sprintf("request %d gets %q", r.request, r.err)
	}
	return fmt.Sprintf("request %d gets %s", r.request, r.address)
}

func (w *world) now() time.Time { return origin.Add(w.elapsed) }

func (w *world) logf(format string, args ...any) {
	if w.journal != nil {
		*w.journal = append(*w.journal, fmt.Sprintf(format, args...))
	}
}

// quietly keeps the many calls of one step out of the journal, until resume is called.
func (w *world) quietly() (resume func()) {
	journal := w.journal
	w.journal = nil
	return func() { w.journal = journal }
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func (w *world) play() {
	w.orders = map[share.Subject]share.Order{}
	for i := range w.hosts {
		w.hosts[i] = &host{number: i, conditions: map[string]balancer.Condition{}, loads: map[string]int{}}
	}
	for i := range w.script.proxies {
		p := &proxy{world: w, name: fmt.Sprint("proxy ", i+1), known: map[string]*server{}}
		var err error
		p.pool, err = balancer.New(balancer.Config{Now: w.now, Rand: &p.dice}, nil)
		must(err)
		if w.proxies = append(w.proxies, p); w.script.proxies > 1 {
			p.node = p.pool.JoinFleet("fleet", &share.Driver{ID: uint64(i + 1), Notify: func() {}})
			p.node.Connected()
		}
	}
	w.configure(w.script.options, w.script.servers)
	w.meet()
	for _, step := range w.script.steps {
		step(w)
	}
	w.rest()
}

// rest ends every request, in a pool that lists every server, and lets a long time pass.
func (w *world) rest() {
	w.logf("all requests end, and a long time passes")
	defer w.quietly()()
	for _, p := range w.proxies {
		for _, r := range slices.Clone(p.waiting) {
			p.cancel(r)
		}
		for len(p.held) > 0 {
			p.end(p.held[0], balancer.Abandoned)
		}
	}
	w.configure(balancer.Config{Classes: 8}, balancer.Servers(w.script.addresses...))
	w.pass(100_000 * time.Hour)
	w.meet()
	w.atRest = true
	for _, p := range w.proxies {
		for _, s := range p.known {
			s.mayLinger = 0
		}
		p.wake()
	}
}

func (w *world) pass(d time.Duration) {
	w.logf("%v passes", d)
	w.elapsed += d
	for _, p := range w.proxies {
		if p.wake(); p.node != nil {
			p.call(p.node.Tick)
		}
	}
}

// exchange has each proxy of a fleet send a message, which arrives after a lag.
func (w *world) exchange(lag time.Duration) {
	if len(w.proxies) == 1 {
		return
	}
	w.logf("the proxies send their counts")
	messages := make([]share.Message, len(w.proxies))
	for i, p := range w.proxies {
		p.node.Compose(&messages[i])
	}
	w.pass(lag)
	for _, p := range w.proxies {
		for i := range messages {
			p.call(func() { p.node.Receive(&messages[i]) })
		}
	}
}

// meet exchanges messages for long enough that a fleet is whole again after a silence.
func (w *world) meet() {
	if len(w.proxies) == 1 {
		return
	}
	w.logf("the proxies exchange messages for 3 s")
	defer w.quietly()()
	for range 8 {
		w.exchange(time.Millisecond)
		w.pass(374 * time.Millisecond)
	}
}

// endComparison lets a twin differ from the next call on, as if that call had used the bystander.
func (w *world) endComparison() {
	w.results = append(w.results, result{call: w.calls + 1, address: bystander})
}

// change gives every proxy a list of servers. unit is 0 unless it comes from discovery.
func (w *world) change(servers []balancer.Server, unit int, apply func(*proxy, []balancer.Server) error) {
	adds := w.variant == withBystander
	if adds && len(servers) == 0 {
		adds = false
		w.endComparison() // A pool that has a bystander is not new when servers join it.
	}
	weight := w.script.bystanderWeight
	if w.script.hasBackups && len(w.proxies) > 1 {
		weight = 0 // A drain would be one more change of the pool, which alters a fleet's messages.
	}
	if adds {
		servers = slices.Insert(slices.Clone(servers), len(servers)/2, balancer.Server{Address: bystander, Weight: weight})
	}
	for _, p := range w.proxies {
		p.list(servers, unit)
		p.call(func() { must(apply(p, servers)) })
		if adds && weight > 0 && w.script.hasBackups {
			must(p.pool.SetDraining(bystander, true))
		}
	}
}

func (w *world) configure(options balancer.Config, servers []balancer.Server) {
	w.logf("Configure %s with %v", describe(options), servers)
	if w.variant == withBystander && !w.script.hasBackups {
		options.Backups, options.Overflow = []string{bystander}, false
	}
	w.change(servers, 0, func(p *proxy, servers []balancer.Server) error {
		p.options = options
		return p.pool.Configure(options, servers)
	})
}

func (w *world) setServers(servers []balancer.Server) {
	if w.script.hasZones() {
		w.setEndpoints(servers)
		return
	}
	w.logf("SetServers %v", servers)
	w.change(servers, 0, func(p *proxy, servers []balancer.Server) error { return p.pool.SetServers(servers) })
}

// setEndpoints has every third server not ready.
func (w *world) setEndpoints(servers []balancer.Server) {
	unready := map[string]bool{}
	for i, listed := range servers {
		unready[listed.Address] = (i+len(servers))%3 == 0
	}
	w.logf("SetEndpoints %v, of which these are not ready: %v", servers, unready)
	w.change(servers, 0, func(p *proxy, servers []balancer.Server) error {
		var endpoints []balancer.Endpoint
		for _, listed := range servers {
			p.server(listed.Address).unready = unready[listed.Address]
			endpoints = append(endpoints, balancer.Endpoint{Server: listed, Unready: unready[listed.Address]})
		}
		return p.pool.SetEndpoints(endpoints)
	})
}

func (w *world) discover(servers []balancer.Server, unit int, backups [][]string) {
	w.logf("Discover %v with unit %d and backups %v", servers, unit, backups)
	w.change(servers, unit, func(p *proxy, servers []balancer.Server) error { return p.pool.Discover(servers, unit, backups...) })
}

// order is an operator's change at one proxy, which its peers then read from the store.
func (w *world) order(at *proxy, address string, give func() error, note func(*server)) {
	if !at.server(address).listed {
		return
	}
	for _, p := range w.proxies {
		p.server(address).ordered = true
	}
	note(at.server(address))
	at.call(func() { must(give()) })
	if at.node == nil {
		return
	}
	for _, p := range append([]*proxy{at}, w.proxies...) {
		note(p.server(address))
		p.call(func() {
			must(p.node.Reconcile(w.orders, 0, func(write map[share.Subject]share.Order, remove []share.Subject) error {
				maps.Copy(w.orders, write)
				maps.DeleteFunc(w.orders, func(subject share.Subject, _ share.Order) bool { return slices.Contains(remove, subject) })
				return nil
			}))
		})
	}
}

func (w *world) setDraining(at *proxy, address string, draining bool) {
	w.logf("%s: SetDraining %s %v", at.name, address, draining)
	w.order(at, address, func() error { return at.pool.SetDraining(address, draining) }, func(s *server) { s.drained = &draining })
}

func (w *world) setWeight(at *proxy, address string, weight int) {
	w.logf("%s: SetWeight %s %d", at.name, address, weight)
	w.order(at, address, func() error { return at.pool.SetWeight(address, weight) }, func(s *server) { s.weight = &weight })
}

// poll gives a proxy the servers' reports, and a far greater one of the bystander.
func (w *world) poll(p *proxy, reports map[string]staleness.Report) {
	p.hasReports = true
	for _, address := range slices.Sorted(maps.Keys(reports)) {
		w.logf("%s: a poll of %s gives a depth of %v", p.name, address, reports[address].Depth)
		p.call(func() { p.pool.Observe(address, reports[address], w.now()) })
		if w.script.hasDetails() {
			miss := balancer.PollMiss(int(reports[address].Depth) % 3)
			w.logf("%s: the next is missed, of kind %d", p.name, miss)
			p.call(func() { p.pool.Missed(address, miss) })
		}
	}
	p.pool.Observe(bystander, staleness.Report{Depth: 99}, w.now())
}
