package exchange

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/dwaylb/dway/internal/live/grpcwire"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/live/stream"
)

var errNoStatus = errors.New("the call's response ended without a status")

// watchBody makes the lease end when the response's body does.
func (a *Attempt) watchBody(res *http.Response, link *Link) {
	if res.StatusCode == http.StatusSwitchingProtocols {
		if conn, ok := res.Body.(io.ReadWriteCloser); ok {
			res.Body = a.watchTunnel(conn, link)
			return
		}
	}
	a.body.ReadCloser, a.body.attempt, a.body.response, a.body.hidesReports = res.Body, a, res, link.HideTrailerReports
	a.body.isStream = stream.IsStream(res.Header) // before a proxy changes the header
	if res.Body == http.NoBody {
		a.body.complete()
		return
	}
	a.body.hideReports() // from the names that the header announces
	res.Body = &a.body
}

// body times the server until the first byte or event, and finds an outcome that the header did not have.
type body struct {
	io.ReadCloser
	attempt  *Attempt
	response *http.Response // has its trailer once the body has been read
	scanner  stream.Scanner // may be nil
	status   int32          // as the attempt was last told

	hidesReports, isStream bool
	// awaited says that the server owes the body's start, and asked that its reader has asked for it.
	awaited, asked bool
}

func (b *body) Read(p []byte) (int, error) {
	if b.awaited && !b.asked {
		b.asked = true
		b.attempt.awaitBody(b.isStream)
	}
	n, err := b.ReadCloser.Read(p)
	begun := n > 0
	if begun && b.scanner != nil {
		reading := b.scanner.Scan(p[:n])
		if begun = reading.Begun; int32(reading.Status) != b.status {
			b.status = int32(reading.Status)
			b.attempt.reviseStatus(reading.Status, b.scanner.Trailer())
		}
	}
	if begun && b.awaited {
		b.awaited = false
		b.attempt.bodyBegan()
	}
	if err == io.EOF {
		b.complete()
	} else if err != nil {
		b.attempt.finish(err)
	}
	return n, err
}

func (b *body) Close() error {
	// Ending first keeps a read that Close interrupts from counting as a failure.
	a := b.attempt
	a.mu.Lock()
	if a.stage == awaitingBody {
		a.end(context.Canceled)
	}
	a.end(nil)
	a.mu.Unlock()
	return b.ReadCloser.Close()
}

func (a *Attempt) awaitBody(isStream bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stage == answered {
		a.stage = awaitingBody
		a.lease.AwaitBody(isStream)
	}
}

func (a *Attempt) bodyBegan() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.stage == awaitingBody {
		a.stage = answered
		a.lease.Answered()
	}
}

// reviseStatus takes a status that has come in the body.
func (a *Attempt) reviseStatus(status int, fields http.Header) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.isLate(status) {
		a.end(context.DeadlineExceeded)
	} else if a.stage != ended {
		a.noteStatus(status, fields)
	}
}

// complete reads the trailer, where gRPC puts its status and its load report, and ends the lease.
func (b *body) complete() {
	a, trailer := b.attempt, b.response.Trailer
	if b.scanner != nil && b.status != 0 { // The last line of events may lack its end.
		a.reviseStatus(b.scanner.Scan([]byte("\n")).Status, nil)
	}
	if len(trailer) > 0 {
		a.readReport(trailer)
		b.hideReports()
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.status != 0 {
		a.end(nil)
	} else if status, ok := grpcwire.Status(trailer); !ok || a.isLate(status) {
		a.end(errNoStatus)
	} else {
		a.noteStatus(status, trailer)
		a.end(nil)
	}
}

func (b *body) hideReports() {
	if b.hidesReports {
		orca.Remove(b.response.Trailer)
	}
}
