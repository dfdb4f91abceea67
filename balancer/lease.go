package balancer

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/affinity"
	"github.com/dwaylb/dway/balancer/internal/latency"
	"github.com/dwaylb/dway/priority"
)

// Outcome is how a request ended.
type Outcome uint8

const (
	// Success is a good answer.
	Success Outcome = iota
	// Failure is the server's fault, such as a broken connection, a 5xx or a 429.
	Failure
	// Abandoned does not count against the server, and leaves it no work: nothing was sent,
	// the fault was on our side, or the client left after the answer had begun.
	Abandoned
	// Declined is an answer that blames the request, such as a 404. It counts against a
	// server only if the server gives more of them than its peers do.
	Declined
	// Unanswered is for a request that was sent, and that the client gave up on before the
	// answer. It counts against the server if the wait was longer than its peers take.
	// Under a limit it keeps its slot for as long as the server probably works on, unless
	// [Lease.Answered] has been called to say that the work is done.
	Unanswered
)

// Lease is one request's hold on a server. It has one owner, who must end it:
// keep no copies, and do not use it from two goroutines at once.
type Lease struct {
	balancer *Balancer // nil once ended
	server   *server
	started  time.Duration // 0 unless something learns from every request
	// timer is when the request was sent while the timer runs, and then the wait for the answer.
	timer time.Duration
	// retryAfter is the pause that the server has asked for, in milliseconds.
	retryAfter int32
	// depth is the number of other requests that the server was known to hold at the pick, if the lease is timed.
	depth int32
	// waited is the nanoseconds that the request spent in the queue.
	waited float32
	site   uint16
	slot   affinity.Slot
	own    uint8 // of depth, up to 255
	// counter is the class plus 1, or 0 if the pool counts no classes.
	counter uint8
	// assigned says that the balancer did not choose the server, so the request is not comparable with others.
	assigned bool
	group    latency.Group
	timing   timing
	// limited says that the pool had limits at the pick. Only then is answered kept.
	limited, answered bool
	// lingers says that the slot outlasts the lease.
	lingers bool
}

// begin completes a request that the server's total already counts.
func (l *Lease) begin(b *Balancer, p *plan, s *server, class priority.Class) {
	l.balancer, l.server = b, s
	if p.config.Classes > 1 {
		s.counts.ByClass[class].Start()
		l.counter = uint8(class) + 1
	}
}

// Address returns the leased server's address, or "" for the zero Lease.
func (l *Lease) Address() string {
	if l.server == nil {
		return ""
	}
	return l.server.address
}

// Class returns the class that the request counts in.
func (l *Lease) Class() priority.Class { return priority.Class(max(l.counter, 1) - 1) }

// RetryAfter says that the server has asked to be left alone for a time. Call it before
// ending the lease with [Failure]. The server gets its wish only if it is found to be
// failing while its peers are well, and for five minutes at most.
func (l *Lease) RetryAfter(pause time.Duration) {
	l.retryAfter = int32(min(max(pause, 0), time.Hour).Milliseconds())
}

// End releases the server and records the outcome. Further calls do nothing.
func (l *Lease) End(outcome Outcome) {
	b, s := l.balancer, l.server
	if b == nil {
		return
	}
	l.balancer = nil
	// The outcome comes first, so that the slot is not handed on in ignorance of it.
	if outcome != Success || l.started != 0 || l.site != 0 || b.judges.first.Watching() || !s.sites.first.clear() {
		b.observe(l, outcome)
	}
	if !l.lingers {
		s.release(l.counter)
	}
	b.gate.Wake()
	b.tellPeers() // Our own waiters have had the first look at the slot.
}

// release frees a slot. counter is as in [Lease].
func (s *server) release(counter uint8) {
	if counter != 0 {
		s.counts.ByClass[counter-1].End()
	}
	s.counts.Total.End()
}
