package promises

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// step is something that happens to the pool. Whatever is random in it has been drawn already.
type step func(*world)

var stepKinds = []struct {
	frequency int
	draw      func(*author) step
}{
	{16, (*author).arrive}, {3, (*author).burst}, {2, (*author).assign}, {1, (*author).traffic},
	{10, (*author).end}, {2, (*author).cancel}, {2, (*author).progress}, {2, (*author).poll},
	{2, (*author).drain}, {1, (*author).reweigh}, {1, (*author).relist}, {1, (*author).reconfigure},
	{3, (*author).changeVerdict}, {1, (*author).forgetSite}, {5, (*author).wait}, {6, (*author).gossip},
}

// atProxy returns a step that happens at one of the proxies.
func (a *author) atProxy(do func(*proxy)) step {
	i := a.IntN(a.proxies)
	return func(w *world) { do(w.proxies[i]) }
}

// withOneOf returns a step that happens to one of some requests, if there are any.
func (a *author) withOneOf(requests func(*proxy) []*request, do func(*proxy, *request)) step {
	i := a.IntN(1000)
	return a.atProxy(func(p *proxy) {
		if list := requests(p); len(list) > 0 {
			do(p, list[i%len(list)])
		}
	})
}

func held(p *proxy) []*request { return p.held }

// arrive makes a request, which may go on to wait if the pool is busy.
func (a *author) arrive() step {
	wish, waits := a.drawWish(), a.percent(85)
	return a.atProxy(func(p *proxy) {
		if r := p.pick(wish); errors.Is(r.err, balancer.ErrBusy) && waits {
			p.enqueue(wish)
		}
	})
}

func (a *author) burst() step {
	for range a.IntN(min(2*len(a.addresses), 24)) {
		a.steps = append(a.steps, a.arrive())
	}
	return a.arrive()
}

// contend builds up a queue and keeps it for a while, which is when flows and reserves matter.
func (a *author) contend() {
	for range 3 * min(len(a.addresses), 8) {
		a.steps = append(a.steps, a.arrive())
	}
	for range 30 {
		a.steps = append(a.steps, a.arrive(), a.end())
	}
}

func (a *author) assign() step {
	address, class := a.address(), oneOf[priority.Class](a, 0, 1, 7)
	return a.atProxy(func(p *proxy) { p.assign(address, class) })
}

// outcome is the given one if the request's server is flaky, and otherwise a success.
func (s *script) outcome(r *request, outcome balancer.Outcome) balancer.Outcome {
	if outcome != balancer.Abandoned && !slices.Contains(s.flaky, r.lease.Address()) {
		return balancer.Success
	}
	return outcome
}

func (a *author) end() step {
	outcome := oneOf(a, balancer.Success, balancer.Failure, balancer.Failure, balancer.Abandoned, balancer.Declined, balancer.Unanswered)
	pause := oneOf(a, 0, 0, time.Minute)
	return a.withOneOf(held, func(p *proxy, r *request) {
		r.lease.RetryAfter(pause)
		p.end(r, p.script.outcome(r, outcome))
	})
}

// cancel gives up a waiter, or does so too late for one that has its slot.
func (a *author) cancel() step {
	return a.withOneOf(func(p *proxy) []*request {
		return slices.DeleteFunc(slices.Concat(p.waiting, p.held), func(r *request) bool { return !r.queued })
	}, (*proxy).cancel)
}

// progress is news of a request that is under way.
func (a *author) progress() step {
	news, report := oneOf(a, "Answered", "Uploading", "Uploaded", "Estimate"), a.drawReport()
	if a.uses.reports && a.percent(60) {
		news = "Report"
	}
	return a.withOneOf(held, func(p *proxy, r *request) {
		p.logf("%s: %s for request %d", p.name, news, r.id)
		p.hasReports = p.hasReports || news == "Report"
		p.call(map[string]func(){
			"Answered": r.lease.Answered, "Uploading": r.lease.Uploading, "Uploaded": r.lease.Uploaded,
			"Estimate": func() { r.lease.Estimate() }, "Report": func() { r.lease.Report(report) },
		}[news])
		if news == "Answered" && p.script.hasDetails() {
			p.logf("%s: AwaitBody for request %d", p.name, r.id)
			r.lease.AwaitBody(r.id%2 == 0)
		}
	})
}

func (a *author) poll() step {
	if !a.uses.reports {
		return a.arrive()
	}
	reports := map[string]staleness.Report{}
	for _, address := range a.someAddresses(oneOf(a, 30, 100)) {
		reports[address] = a.drawReport()
	}
	return a.atProxy(func(p *proxy) { p.poll(p, reports) })
}

func (a *author) drain() step {
	address, draining := a.address(), a.percent(50)
	return a.atProxy(func(p *proxy) { p.setDraining(p, address, draining) })
}

func (a *author) reweigh() step {
	address, weight := a.address(), oneOf(a, 0, 1)
	if a.uses.weights {
		weight = oneOf(a, 0, 1, 2, 10)
	}
	return a.atProxy(func(p *proxy) { p.setWeight(p, address, weight) })
}

func (a *author) relist() step {
	servers, unit := a.drawServers(oneOf(a, 50, 80, 100)), oneOf(a, 1, 1, 3)
	if a.percent(50) {
		return func(w *world) { w.setServers(servers) }
	}
	var backups [][]string
	for a.hasBackups && a.percent(50) {
		backups = append(backups, a.someAddresses(30))
	}
	return func(w *world) { w.discover(servers, unit, backups) }
}

func (a *author) reconfigure() step {
	options, servers := a.drawOptions(), a.drawServers(oneOf(a, 80, 100))
	return func(w *world) { w.configure(options, servers) }
}

func (a *author) changeVerdict() step {
	if !a.uses.hosts {
		return a.arrive()
	}
	number, address, load := oneOf(a, 0, 0, 1), a.address(), oneOf(a, 0, 0, 0, 2)
	verdict := oneOf(a, "up", "up", "down", "down", "excluded")
	condition := map[string]balancer.Condition{"up": balancer.Up, "down": balancer.Down, "excluded": balancer.Excluded}[verdict]
	return func(w *world) {
		w.logf("host %d finds %s %s, with %d requests", number, address, verdict, load)
		w.hosts[number].conditions[address], w.hosts[number].loads[address] = condition, load
		for _, p := range w.proxies {
			p.wake()
		}
	}
}

func (a *author) forgetSite() step {
	site := a.IntN(3)
	return a.atProxy(func(p *proxy) {
		p.logf("%s: ForgetSite %d", p.name, site)
		p.call(func() { p.pool.ForgetSite(site) })
		p.wake()
	})
}

func (a *author) wait() step {
	d := oneOf(a, time.Millisecond, 20*time.Millisecond, 20*time.Millisecond, 20*time.Millisecond, 300*time.Millisecond, 10*time.Second, time.Hour)
	return func(w *world) { w.pass(d) }
}

func (a *author) gossip() step {
	if a.proxies == 1 {
		return a.arrive()
	}
	if a.percent(10) {
		return (*world).meet
	}
	lag := oneOf(a, 0, time.Millisecond, time.Millisecond, 200*time.Millisecond)
	return func(w *world) { w.exchange(lag) }
}

// traffic is enough requests for the pool to learn from: which servers are slow or failing, what
// to prefer, and an automatic limit. A server slows with each request beyond its workers.
func (a *author) traffic() step {
	seed, count, atOnce, workers := a.Uint64(), oneOf(a, 20, 60, 250), oneOf(a, 1, 4, 8, 20), oneOf(a, 1, 2, 100)
	slow, fault, faultRate := a.someAddresses(oneOf(a, 0, 30)), oneOf(a, balancer.Failure, balancer.Failure, balancer.Declined, balancer.Unanswered), oneOf(a, 0, 0.2, 1)
	wishes, reporting := []wish{a.drawWish(), a.drawWish(), {}}, a.uses.reports && a.percent(50)
	type running struct {
		*request
		until time.Duration
	}
	return a.atProxy(func(p *proxy) {
		p.logf("%s: %d requests, %d at a time, to servers of %d workers. Slow are %v, and %v end %v of theirs with %s",
			p.name, count, atOnce, workers, slow, p.script.flaky, faultRate, outcomeNames[fault])
		defer p.quietly()()
		random := rand.New(rand.NewPCG(seed, 0))
		var open []running
		for i := 0; i < count || len(open) > 0; i++ {
			if i < count {
				if r := p.pick(wishes[i%len(wishes)]); r.err == nil {
					takes := float64(10*time.Millisecond) * (0.5 + random.Float64()) * max(float64(r.heldThere)/float64(workers), 1)
					if slices.Contains(slow, r.lease.Address()) {
						takes *= 5
					}
					open = append(open, running{r, p.elapsed + time.Duration(takes)})
				}
			}
			if len(open) == 0 || i < atOnce-1 {
				continue
			}
			slices.SortStableFunc(open, func(a, b running) int { return cmp.Compare(a.until, b.until) })
			next, outcome := open[0], balancer.Success
			if open = open[1:]; random.Float64() < faultRate {
				outcome = fault
			}
			if p.pass(max(next.until-p.elapsed, 0)); reporting {
				p.hasReports = true
				next.lease.Report(staleness.Report{Depth: float64(random.IntN(4))})
			}
			if p.end(next.request, p.script.outcome(next.request, outcome)); i%8 == 0 {
				p.exchange(time.Millisecond)
			}
		}
	})
}
