package exchange

import (
	"errors"
	"io"
	"net/http"

	"github.com/dwaylb/dway/internal/live/grpcwire"
	"github.com/dwaylb/dway/internal/live/orca"
)

var errNoStatus = errors.New("the gRPC response ended without a status")

// watchBody makes the lease end when the response's body does.
func (a *Attempt) watchBody(res *http.Response, link *Link) {
	if res.StatusCode == http.StatusSwitchingProtocols {
		if conn, ok := res.Body.(io.ReadWriteCloser); ok {
			res.Body = a.watchTunnel(conn, link)
			return
		}
	}
	a.body = body{ReadCloser: res.Body, attempt: a, response: res, hidesReports: link.HideTrailerReports}
	if res.Body == http.NoBody {
		a.body.complete()
		return
	}
	a.body.hideReports() // from the names that the header announces
	res.Body = &a.body
}

type body struct {
	io.ReadCloser
	attempt      *Attempt
	response     *http.Response // has its trailer once the body has been read
	hidesReports bool
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err == io.EOF {
		b.complete()
	} else if err != nil {
		b.attempt.finish(err)
	}
	return n, err
}

func (b *body) Close() error {
	// Ending first keeps a read that Close interrupts from counting as a failure.
	b.attempt.finish(nil)
	return b.ReadCloser.Close()
}

// complete reads the trailer, where gRPC puts its status and its load report, and ends the lease.
func (b *body) complete() {
	a, trailer := b.attempt, b.response.Trailer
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
