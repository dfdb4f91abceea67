package exchange

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/grpcwire"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/live/urgency"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/internal/safe"
)

// Link is an adapter's way to its servers.
type Link struct {
	Transport http.RoundTripper
	// Rejects, if not nil, recognises the errors with which the transport turns a
	// request down before it dials, beyond those of net/http.
	Rejects func(error) bool
	// Unreached, if not nil, recognises the errors of a dial that do not wrap those of package net.
	Unreached func(error) bool
	// HideTrailerReports removes load reports from trailers once they have been read.
	HideTrailerReports bool
	// TunnelsOutliveContext makes an upgraded connection count until it is closed, even
	// after its request's context has ended, as that of a client's WebSocket dial does.
	TunnelsOutliveContext bool
}

// Attempt is one request's try at one server. It has left the processor's cache by the time
// of the answer, so the fields that are read then stand together.
type Attempt struct {
	mu          sync.Mutex // the context can end the lease from another goroutine
	stage       stage
	outcome     balancer.Outcome // once it has ended
	sweptBefore uint32           // the number of sweeps of recent attempts when it joined them
	status      int              // the server's, or the equivalent of its gRPC status; 0 until it is known
	unwatch     func() bool
	place       *atomic.Pointer[Attempt] // among the pool's recent attempts, or nil
	settings    *Settings
	lease       balancer.Lease
	body        body

	// Decision says which server was chosen and why.
	Decision telemetry.Decision

	pool     *Pool
	ctx      context.Context
	deadline time.Time // of a gRPC call, which the context of a proxy's request lacks
	upload   upload
}

// stage is how far an attempt has come, and so whom it is waiting for.
type stage uint8

const (
	unsent stage = iota
	awaitingServer
	awaitingClient // for more of the request's body
	answered
	awaitingBody // its reader is, and nothing has come since the header
	detached     // a tunnel that its context no longer ends
	ended
)

// RoundTrip sends req, which must already point at the chosen server, and may
// change its header and wrap its body. The lease ends on an error, or with the response's body.
func (a *Attempt) RoundTrip(link *Link, req *http.Request) (*http.Response, error) {
	a.passClassOn(req.Header)
	a.watchUpload(req)
	a.send(req)
	res, err := safe.RoundTrip(link.Transport, req)
	if err != nil {
		a.finish(link.explain(req, err))
		return nil, err
	}
	a.readHeader(res)
	a.watchBody(res, link)
	return res, nil
}

// Abandon ends the lease of an attempt that will not be sent, or whose response will not be read.
func (a *Attempt) Abandon() { a.finish(context.Canceled) }

// Failed reports whether the attempt has ended by its server's fault, after it had got there.
func (a *Attempt) Failed() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.outcome == balancer.Failure
}

func (a *Attempt) passClassOn(header http.Header) {
	if classes := a.settings.Classes; classes > 0 {
		urgency.Set(header, a.Decision.Class, classes)
	} else if a.pool.serversRank.Load() && len(header["Priority"]) > 0 {
		// With priorities off, a client must not be able to rank itself at the server.
		urgency.Set(header, 0, 1)
	}
}

// send notes that the request is on its way, unless its client has left already.
func (a *Attempt) send(req *http.Request) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stage == unsent && a.ctx.Err() == nil {
		a.stage = awaitingServer
	}
	if timeout, ok := grpcwire.Timeout(req.Header); ok {
		if a.Decision.Wait > 0 { // The server has only the time that the queue has left it.
			timeout = max(timeout-a.Decision.Wait, 1)
			grpcwire.SetTimeout(req.Header, timeout)
		}
		a.deadline = time.Now().Add(timeout)
	}
}

// readHeader stops the clock, since the body's reader may not be ready for it.
func (a *Attempt) readHeader(res *http.Response) {
	status, scanner := statusOf(res)
	a.body.scanner = scanner
	if a.isLate(status) {
		a.finish(context.DeadlineExceeded)
		return
	}
	a.mu.Lock()
	if a.stage < answered {
		// While the client is still sending, the server may rightly have nothing to say.
		a.body.awaited = a.stage == awaitingServer && status < http.StatusBadRequest
		a.body.status, a.stage = int32(status), answered
		a.lease.Answered()
		a.noteStatus(status, res.Header)
	}
	a.mu.Unlock()
	if orca.Present(res.Header) {
		a.readReport(res.Header)
	}
}

func (a *Attempt) readReport(fields http.Header) {
	report, err := a.settings.Reports.Read(fields)
	if err != nil {
		if !errors.Is(err, orca.ErrAbsent) {
			a.pool.Counters.RejectReport(orca.Reason(err))
		}
		return
	}
	if report.Classes > 1 && !a.pool.serversRank.Load() {
		a.pool.serversRank.Store(true)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.lease.Report(report)
}

// finish ends the lease, if nothing has yet. err is what cut the exchange short.
func (a *Attempt) finish(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.end(err)
}

// end is finish for a caller that holds the lock.
func (a *Attempt) end(err error) {
	if a.stage == ended {
		return
	}
	a.outcome, a.stage = a.judge(err), ended
	a.stopWatching()
	a.lease.End(a.outcome)
}

// watchContext makes the lease end with the context, if nothing ends it sooner. No round
// trip may follow a pick, and a panic may leave a body unclosed.
func (a *Attempt) watchContext() {
	if a.ctx.Err() != nil {
		a.contextEnded()
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stage < detached {
		a.unwatch = context.AfterFunc(a.ctx, a.contextEnded)
	}
}

func (a *Attempt) stopWatching() {
	if a.place != nil {
		a.place.CompareAndSwap(a, nil)
	}
	if a.unwatch != nil {
		a.unwatch()
	}
}

func (a *Attempt) contextEnded() {
	defer safe.Recover("the end of an attempt", nil)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stage != detached {
		a.end(a.ctx.Err())
	}
}
