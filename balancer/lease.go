package balancer

import (
	"time"

	"github.com/dwaylb/dway/balancer/internal/dispatch"
	"github.com/dwaylb/dway/balancer/internal/learn"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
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
	// Unreachable is a [Failure] in which the request never got to the server, as with a refused
	// connection. The request cannot have caused it, so one is enough to avoid the server for a while.
	Unreachable
)

// Lease is one request's hold on a server. It has one owner, who must end it:
// keep no copies, and do not use it from two goroutines at once.
type Lease struct{ held dispatch.Lease }

// Address returns the leased server's address, or "" for the zero Lease.
func (l *Lease) Address() string {
	if l.held.Server == nil {
		return ""
	}
	return l.held.Server.Address
}

// Class returns the class that the request counts in.
func (l *Lease) Class() priority.Class { return l.held.Class }

// Reason says in one word why the request has this server: "idle", "fastest", "least_loaded", "queued",
// "affinity", "spilled", "backup", "probe", "last_resort" or "sticky". Later releases may add words.
// Call it right after the pick: it is "" once the lease has ended.
// [ReasonOf] gives the word for a request that got no server.
func (l *Lease) Reason() string { return l.held.Reason().String() }

// RetryAfter says that the server has asked to be left alone for a time. Call it before
// ending the lease with [Failure]. The server gets its wish only if it is found to be
// failing while its peers are well, and for five minutes at most.
func (l *Lease) RetryAfter(pause time.Duration) {
	l.held.Pause = float32(min(max(pause, 0), time.Hour))
}

// End releases the server and records the outcome. Further calls do nothing.
func (l *Lease) End(outcome Outcome) { l.held.End(learn.Outcome(outcome)) }

// Uploading says that the server is waiting for the request's body, which takes as long as
// the client likes. The server is not timed until [Lease.Uploaded] is called.
func (l *Lease) Uploading() {
	if l.held.Owner != nil {
		l.held.Uploading()
	}
}

// Uploaded follows [Lease.Uploading] once it is the server's turn again. It starts the timer anew.
func (l *Lease) Uploaded() {
	if d := l.held.Owner; d != nil {
		l.held.Uploaded(&d.Pool.Records.Clock)
	}
}

// Answered says that the server's answer has begun, so that the time it takes to stream
// or to read is not held against the server. Without it, a request is timed until its
// lease ends.
func (l *Lease) Answered() {
	if l.held.Owner != nil {
		l.held.Answered()
	}
}

// AwaitBody follows [Lease.Answered] where only a header has come, once the caller is ready for the
// body. The server is timed again until the next call of Answered. If the client leaves before that,
// end the lease with [Unanswered]. stream says that the body is a series of events, so that its
// start is compared with those of other streams, and not with answers that come whole.
func (l *Lease) AwaitBody(stream bool) {
	if d := l.held.Owner; d != nil {
		l.held.AwaitBody(d.Pool.Plan(), stream)
	}
}

// Report takes the report on the response to this request. Call it when the
// response's header arrives, as the report's age counts from the call. An invalid
// report is ignored.
func (l *Lease) Report(report staleness.Report) {
	if d := l.held.Owner; d != nil {
		peers.Record(d.Pool.Plan(), l.Address(), &report, d.Pool.Records.Now(), &l.held.Class)
	}
}

// Estimate returns the depth that the view gives the leased server, apart from this
// request, and the age of its latest report, which is negative if there is none.
// Called right after the pick, it tells why the server was chosen.
func (l *Lease) Estimate() (depth float64, reportAge time.Duration) { return l.held.Estimate() }
