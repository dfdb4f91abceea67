package e2e

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

// The promises, and the methods that check them:
//
//   - Nothing panics, even where it is recovered from (settle).
//   - Every request gets one answer, and it is the one that its server gave or a refusal
//     for which there was cause (arrived, answered).
//   - No request reaches a server that is down, drained, unlisted or of weight 0, nor one
//     that it has tried while there is another, nor a backup before it is needed (mayGo).
//   - A fixed limit is never exceeded (mayGo).
//   - The proxy counts the requests that the servers hold and those that wait, so its counts
//     return to zero. It keeps drains and weights as documented (agrees).
//   - No request waits or is refused while a server that it may use is free and well (mustWait).

// poolModel is what the proxy should know. Only the test's goroutine uses it.
type poolModel struct {
	setup
	t       *testing.T
	random  *rand.Rand
	subject subject
	store   *teststore.Store // nil unless the pool is shared
	events  chan func()      // from clients and servers
	story   []string

	servers      []*modelServer
	requests     []*modelRequest
	shed         []*modelRequest // in this step
	crowd        int             // the requests that had no server as this step began
	clientsLeave bool
}

type modelServer struct {
	listing
	name, address           string
	weight                  int
	draining, down, steered bool
	// Only flaky servers are given errors, so that the others are well beyond doubt.
	flaky, erred bool
}

type modelRequest struct {
	id, urgency, retries int
	key                  string
	keyed, upgrade       bool
	cancel               context.CancelFunc

	at           *modelServer // that holds it, or nil
	orders       chan<- order // to that server
	tried        []*modelServer
	due          outcome // what its client is about to see, if that is certain
	begun, ended bool
	// couldGo is the servers that it could have got as the last step ended. Time alone may
	// give it one of them just before the next step takes effect.
	couldGo []*modelServer
}

// outcome is what a client sees.
type outcome string

const (
	begun    outcome = "the start of a stream"
	served   outcome = "a whole answer"
	cut      outcome = "part of an answer"
	failed   outcome = "its server's failure"
	left     outcome = "its own leaving"
	noServer outcome = "that there is no server"
	shed     outcome = "that the queue is full"
	tooLate  outcome = "that it has waited too long"
)

func newModel(t *testing.T, random *rand.Rand) *poolModel {
	m := &poolModel{t: t, random: random, events: make(chan func())}
	for i := range modelServers {
		s := &modelServer{name: fmt.Sprint("s", i), flaky: random.IntN(2) == 0}
		s.address = m.startServer(s)
		m.servers = append(m.servers, s)
	}
	if random.IntN(4) == 0 {
		m.store = teststore.Start(t, "")
		m.tell("the pool is shared")
	}
	return m
}

func (s *modelServer) String() string  { return s.name }
func (r *modelRequest) String() string { return fmt.Sprint("r", r.id) }

func (r *modelRequest) isHeld() bool          { return r.at != nil }
func (r *modelRequest) isWaiting() bool       { return r.at == nil }
func (r *modelRequest) isUnanswered() bool    { return r.isHeld() && !r.begun }
func (r *modelRequest) isAtFlakyServer() bool { return r.isHeld() && r.at.flaky }
func (r *modelRequest) mayLeave() bool        { return !r.isUnanswered() || r.at.flaky }

func (m *poolModel) tell(format string, args ...any) {
	m.story = append(m.story, fmt.Sprintf(format, args...))
}

func those[T any](all []T, suits func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(all), func(one T) bool { return !suits(one) })
}

// open returns the requests that have not ended and that suit, or all of them for nil.
func (m *poolModel) open(suits func(*modelRequest) bool) []*modelRequest {
	return those(m.requests, func(r *modelRequest) bool { return !r.ended && (suits == nil || suits(r)) })
}

func (m *poolModel) members() []*modelServer {
	return those(m.servers, func(s *modelServer) bool { return s.listed })
}

func (m *poolModel) heldBy(s *modelServer) int {
	return len(m.open(func(r *modelRequest) bool { return r.at == s }))
}

func (m *poolModel) isFull(s *modelServer) bool {
	return m.MaxInFlight > 0 && m.heldBy(s) >= m.MaxInFlight*s.weight
}

// choicesOf returns the servers that take requests, less those that r has tried if that leaves any.
func (m *poolModel) choicesOf(r *modelRequest) []*modelServer {
	available := those(m.members(), func(s *modelServer) bool { return !s.down && !s.draining && s.weight > 0 })
	if untried := those(available, r.hasNotTried); len(untried) > 0 {
		return untried
	}
	return available
}

func (r *modelRequest) hasNotTried(s *modelServer) bool { return !slices.Contains(r.tried, s) }

// mayGo returns the promise that it would break for r to reach s now, if any.
func (m *poolModel) mayGo(r *modelRequest, s *modelServer) error {
	choices := m.choicesOf(r)
	switch {
	case !slices.Contains(choices, s):
		return fmt.Errorf("it may go only to %v, having tried %v", choices, r.tried)
	case m.isFull(s):
		return fmt.Errorf("that is at its limit of %d", m.heldBy(s))
	case s.backup && !m.Overflow && slices.ContainsFunc(choices, func(s *modelServer) bool { return !s.backup && !s.erred }):
		return errors.New("that is a backup, and another server is well")
	}
	return nil
}

// mustWait returns nil if there is cause for r to have no server. A request may pass over a
// server that has erred for one that is busy, and over a backup unless there is overflow. It
// may wait for its key's server too, but only while that keeps ending requests.
func (m *poolModel) mustWait(r *modelRequest) error {
	choices := m.choicesOf(r)
	free := those(choices, func(s *modelServer) bool { return !m.isFull(s) && (!m.AutoLimit || m.heldBy(s) == 0) })
	backupsServe := m.Overflow || !slices.ContainsFunc(choices, func(s *modelServer) bool { return !s.backup })
	for _, s := range free {
		if len(free) == len(choices) || !s.erred && (!s.backup || backupsServe) {
			return fmt.Errorf("%v has no server, though %v is free", r, s)
		}
	}
	return nil
}

// arrived takes a server's word that it holds a request.
func (m *poolModel) arrived(r *modelRequest, s *modelServer, orders chan<- order) {
	m.tell("\t%v reaches %v", r, s)
	if r.due == left { // It got a slot as its client left.
		s.erred = true
		return
	}
	if r.isHeld() || r.ended || len(r.tried) > r.retries {
		m.t.Fatalf("%v was sent once too often", r)
	}
	if err := m.mayGo(r, s); err != nil && !slices.Contains(r.couldGo, s) {
		m.t.Fatalf("%v reached %v, but %v", r, s, err)
	}
	r.at, r.orders, r.couldGo = s, orders, nil
}

// answered takes a client's word of what it has seen.
func (m *poolModel) answered(r *modelRequest, got outcome) {
	m.tell("\t%v sees %s", r, got)
	var hasCause bool
	switch {
	case r.due != "" || r.isHeld():
		hasCause = got == r.due || r.due == left
	case got == failed:
		mayRetry := len(r.tried) <= r.retries && slices.ContainsFunc(m.choicesOf(r), r.hasNotTried)
		hasCause = len(r.tried) > 0 && (!mayRetry || len(r.couldGo) > 0)
	case got == noServer:
		hasCause = len(m.choicesOf(r)) == 0
	case got == shed:
		hasCause, m.shed = m.Limited() && m.crowd > m.QueueLength, append(m.shed, r)
	case got == tooLate: // The queue's own timeout is out of reach.
		hasCause = m.clientsLeave
	}
	if !hasCause {
		m.t.Fatalf("%v saw %s, for no cause", r, got)
	}
	if got == begun {
		r.begun, r.due = true, ""
	} else {
		r.ended = true
	}
}

// settle waits until a step has had all its effects, and checks the promises.
func (m *poolModel) settle() {
	m.crowd = len(m.open((*modelRequest).isWaiting))
	caddyharness.Eventually(m.t, func() error {
		m.takeEvents()
		if inHost, inDway := m.subject.panics(), recovered.Swap(nil); inHost != "" || inDway != nil {
			m.t.Fatalf("there was a panic: %s %+v", inHost, inDway)
		}
		if due := m.open(func(r *modelRequest) bool { return r.due != "" }); len(due) > 0 {
			return fmt.Errorf("%v has not seen %s", due[0], due[0].due)
		}
		for _, r := range m.open((*modelRequest).isWaiting) {
			if err := m.mustWait(r); err != nil {
				return err
			}
		}
		return m.agrees(m.subject.pool())
	})
	// Only now is it known which slots the step's other requests have taken.
	for _, r := range m.shed {
		if err := m.mustWait(r); err != nil && (!r.keyed || m.QueueLength < 0) {
			m.t.Fatalf("it was refused: %v", err)
		}
	}
	m.shed = nil
	for _, r := range m.requests {
		r.couldGo = nil
	}
	m.noteWhereWaitersCouldGo()
}

func (m *poolModel) noteWhereWaitersCouldGo() {
	for _, r := range m.open((*modelRequest).isWaiting) {
		r.couldGo = append(r.couldGo, those(m.servers, func(s *modelServer) bool { return m.mayGo(r, s) == nil })...)
	}
}

func (m *poolModel) takeEvents() {
	for {
		select {
		case event := <-m.events:
			event()
		default:
			return
		}
	}
}

// agrees returns how the pool differs from the model, if it does.
func (m *poolModel) agrees(pool poolview.Pool) error {
	const server = "; %s: weight %d, draining %v, down %v, in flight %d"
	got, want := fmt.Sprint(pool.Queue.Waiting, " waiting"), fmt.Sprint(len(m.open((*modelRequest).isWaiting)), " waiting")
	for _, u := range pool.Upstreams {
		got += fmt.Sprintf(server, u.Address, u.Weight, u.Draining, !u.Healthy, u.InFlight)
		for _, class := range u.Classes {
			if class.InFlight < 0 || class.InFlight > u.InFlight {
				return fmt.Errorf("the counts of the classes do not fit: %+v", u)
			}
		}
	}
	for _, s := range m.members() {
		want += fmt.Sprintf(server, s.address, s.weight, s.draining, s.down, m.heldBy(s))
	}
	if got != want {
		return fmt.Errorf("the pool has\n%s, want\n%s", got, want)
	}
	return nil
}
