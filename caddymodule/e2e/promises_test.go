package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// The test in this file draws options and steps from a seed, and takes Caddy and the middleware
// through them. After each step, the model in promises_model_test.go checks the promises.
//
// A new option goes in drawSetup, a new kind of event in steps, and a new promise in the model.
// The picks of a real proxy take no seed, so a failure may need several runs to recur:
//
//	go test ./caddymodule/e2e -run Promises -promises.seed 17 -count 20
//	go test ./caddymodule/e2e -run Promises -promises.seeds 500 -race

var (
	promiseSeeds = flag.Uint64("promises.seeds", 8, "how many seeds the test of the promises runs")
	promiseSeed  = flag.Uint64("promises.seed", 0, "the one seed that the test of the promises runs, if not 0")
)

const stepsPerSeed = 50

func TestTheOptionsKeepTheirPromisesTogether(t *testing.T) {
	first, last := uint64(1), *promiseSeeds
	if *promiseSeed != 0 {
		first, last = *promiseSeed, *promiseSeed
	}
	for seed := first; seed <= last && !t.Failed(); seed++ {
		t.Run(fmt.Sprint("caddy/", seed), func(t *testing.T) { runSeed(t, seed, newCaddySubject) })
		t.Run(fmt.Sprint("middleware/", seed), func(t *testing.T) { runSeed(t, seed, newMiddlewareSubject) })
	}
}

func runSeed(t *testing.T, seed uint64, newSubject func(*poolModel) subject) {
	m := newModel(t, rand.New(rand.NewPCG(seed, 0)))
	defer func() {
		if t.Failed() {
			t.Logf("the steps of -promises.seed %d:\n%s", seed, strings.Join(m.story, "\n"))
		}
	}()
	m.subject = newSubject(m)
	m.reconfigure()
	m.settle()
	for i := range uint64(stepsPerSeed) {
		// Each step has its own draws, so that where one request lands changes no later step's kind.
		m.random = rand.New(rand.NewPCG(seed, i+1))
		drawFrom(m.random, steps...)(m)
		m.settle()
	}
	for open := m.open(nil); len(open) > 0; open = m.open(nil) {
		if held := m.open((*modelRequest).isHeld); len(held) > 0 {
			m.finish(held[0])
		} else {
			m.leave(open[0]) // It waits for a server that is out.
		}
		m.settle()
	}
}

// steps has each kind of step as often as it should be drawn. One that is not possible does nothing.
var steps = slices.Concat(
	slices.Repeat([]func(*poolModel){(*poolModel).sendSome}, 6),
	slices.Repeat([]func(*poolModel){onRequest((*modelRequest).isHeld, (*poolModel).finish)}, 5),
	slices.Repeat([]func(*poolModel){onRequest((*modelRequest).isUnanswered, (*poolModel).begin)}, 2),
	slices.Repeat([]func(*poolModel){onRequest((*modelRequest).isAtFlakyServer, (*poolModel).fail)}, 3),
	slices.Repeat([]func(*poolModel){(*poolModel).reconfigure}, 3),
	slices.Repeat([]func(*poolModel){onServer((*poolModel).toggleDrain), onServer((*poolModel).toggleHealth)}, 2),
	[]func(*poolModel){
		onRequest((*modelRequest).mayLeave, (*poolModel).leave),
		onServer((*poolModel).reweigh),
		(*poolModel).drainOrRestoreAll,
		(*poolModel).misconfigure,
	},
)

func onRequest(suits func(*modelRequest) bool, step func(*poolModel, *modelRequest)) func(*poolModel) {
	return func(m *poolModel) {
		if open := m.open(suits); len(open) > 0 {
			step(m, drawFrom(m.random, open...))
		}
	}
}

func onServer(step func(*poolModel, *modelServer)) func(*poolModel) {
	return func(m *poolModel) { step(m, drawFrom(m.random, m.members()...)) }
}

// sendSome sends a few requests at once.
func (m *poolModel) sendSome() {
	for range drawFrom(m.random, 1, 1, 2, 4) {
		r := &modelRequest{
			id: len(m.requests), urgency: m.random.IntN(8), upgrade: m.random.IntN(4) == 0,
			key: drawFrom(m.random, "", "", "red", "red", "green", "blue"), retries: m.retries,
		}
		if r.keyed = r.key != "" && m.affinity != ""; len(m.choicesOf(r)) == 0 {
			r.due = noServer
		}
		m.tell("send %v: urgency %d, key %q, upgrade %v", r, r.urgency, r.key, r.upgrade)
		m.requests = append(m.requests, r)
		m.startClient(r)
	}
}

// begin has the server start a stream, or accept an upgrade.
func (m *poolModel) begin(r *modelRequest) {
	m.tell("%v begins to answer %v", r.at, r)
	r.orders <- order{begun, m.drawReport()}
	r.due = begun
}

func (m *poolModel) finish(r *modelRequest) {
	m.tell("%v finishes %v", r.at, r)
	r.orders <- order{served, m.drawReport()}
	r.at, r.due = nil, served
}

func (m *poolModel) fail(r *modelRequest) {
	m.tell("%v fails %v", r.at, r)
	r.orders <- order{failed, m.drawReport()}
	r.at.erred, r.tried, r.at = true, append(r.tried, r.at), nil
	if r.begun {
		r.due = cut
	}
}

func (m *poolModel) leave(r *modelRequest) {
	m.tell("the client of %v leaves", r)
	if r.isUnanswered() {
		r.at.erred = true // The proxy may take the wait for the server's fault.
	}
	r.at, r.due, m.clientsLeave = nil, left, true
	r.cancel()
}

func (m *poolModel) drawReport() string {
	return drawFrom(m.random, "", "", "TEXT named_metrics.depth=0", "TEXT named_metrics.depth=3", "TEXT named_metrics.depth=500", "TEXT garbled")
}

func (m *poolModel) toggleDrain(s *modelServer) { m.setDraining(s, !s.draining) }

func (m *poolModel) drainOrRestoreAll() {
	draining := !slices.ContainsFunc(m.members(), func(s *modelServer) bool { return s.draining })
	for _, s := range m.members() {
		m.setDraining(s, draining)
		m.settle()
	}
}

func (m *poolModel) setDraining(s *modelServer, draining bool) {
	m.tell("%v is draining: %v", s, draining)
	s.draining, s.steered = draining, true
	m.subject.setDraining(s)
}

func (m *poolModel) reweigh(s *modelServer) {
	s.weight, s.steered = m.random.IntN(4), true
	m.tell("%v gets weight %d", s, s.weight)
	m.subject.setWeight(s)
}

func (m *poolModel) toggleHealth(s *modelServer) {
	if m.healthChecks {
		s.down = !s.down
		m.tell("%v is down: %v", s, s.down)
		m.subject.setHealth(s)
	}
}

// reconfigure reloads Caddy, or gives the middleware other servers.
func (m *poolModel) reconfigure() {
	// Caddy takes each upstream of a new config to be healthy until it has checked it.
	for _, s := range those(m.servers, func(s *modelServer) bool { return s.down }) {
		s.down = false
		m.noteWhereWaitersCouldGo()
	}
	m.setup = m.subject.load(m.drawSetup())
	m.tell("load %v", m.setup)
	for i, s := range m.servers {
		next := m.listings[i]
		if !s.listed || next.listedWeight != s.listedWeight {
			s.weight = next.listedWeight
		}
		s.listing, s.draining = next, s.draining && next.listed
	}
	for _, r := range m.open((*modelRequest).isHeld) {
		if r.upgrade && r.begun && m.closesTunnels {
			r.at, r.due = nil, cut
		}
	}
}

func (m *poolModel) misconfigure() {
	next := m.drawSetup()
	m.tell("fail to load %v", next)
	if m.subject.loadSpoiled(next) == nil {
		m.t.Fatal("a wrong config was accepted")
	}
}
