package exchange

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

var errBroken = errors.New("broken")

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newPool(config balancer.Config) *Pool {
	p := &Pool{Balancer: must(balancer.New(config, balancer.Servers("a")))}
	p.Configure(Settings{Name: "api", Classes: config.Classes, Reports: must(orca.NewReader(nil, false))})
	return p
}

func (p *Pool) server() balancer.ServerStatus { return p.Balancer.Status().Servers[0] }

type transport func(*http.Request) (*http.Response, error)

func (t transport) RoundTrip(req *http.Request) (*http.Response, error) { return t(req) }

func link(t transport) *Link { return &Link{Transport: t} }

func newRequest(body io.Reader) *http.Request {
	return must(http.NewRequest(http.MethodPost, "http://a/", body))
}

// answer sends an attempt to a server that answers so.
func answer(a *Attempt, status int, body io.ReadCloser, header http.Header) *http.Response {
	return must(a.RoundTrip(link(func(*http.Request) (*http.Response, error) {
		return &http.Response{StatusCode: status, Body: body, Header: header}, nil
	}), newRequest(nil)))
}

// fail sends an attempt through a transport that does something and then fails.
func fail(a *Attempt, upload io.Reader, first func(*http.Request), err error) {
	_, _ = a.RoundTrip(link(func(req *http.Request) (*http.Response, error) {
		first(req)
		return nil, err
	}), newRequest(upload))
}

func text() io.ReadCloser   { return io.NopCloser(strings.NewReader("text")) }
func broken() io.ReadCloser { return io.NopCloser(iotest.ErrReader(errBroken)) }
func drain(body io.Reader)  { _, _ = io.Copy(io.Discard, body) }
func nothing(*http.Request) {}
func expire()               { time.Sleep(time.Hour) } // in virtual time

type connection struct {
	io.ReadCloser
	io.Writer
}

type halfClosing struct{ connection }

func (halfClosing) CloseWrite() error { return errBroken }

func TestATunnelLastsUntilItIsClosedAndKeepsItsMethods(t *testing.T) {
	plain := connection{text(), io.Discard}
	for _, conn := range []io.ReadWriteCloser{plain, halfClosing{plain}} {
		p := newPool(balancer.Config{})
		tunnel := answer(must(p.acquireIn(t.Context(), balancer.Request{})), http.StatusSwitchingProtocols, conn, nil).Body.(io.ReadWriteCloser)
		_, had := conn.(halfCloser)
		if _, has := tunnel.(halfCloser); has != had {
			t.Errorf("%T has CloseWrite: %v", tunnel, has)
		}
		if drain(tunnel); p.server().Load.InFlight != 1 {
			t.Error("the end of one direction ended the lease")
		}
		if tunnel.Close(); p.server().Load.InFlight != 0 {
			t.Error("Close did not end the lease")
		}
	}
}

func TestReportsAreTakenWithTheHeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(balancer.Config{View: staleness.Raw})
		for _, report := range []string{"TEXT named_metrics.depth=4", "TEXT named_metrics.depth=-1"} {
			res := answer(must(p.acquireIn(t.Context(), balancer.Request{})), 200, text(), http.Header{orca.Header: {report}})
			time.Sleep(time.Second)
			res.Body.Close()
		}
		got := must(p.acquireIn(t.Context(), balancer.Request{})).Decision
		if got.Estimate != 4 || got.ReportAge != 2*time.Second || p.Counters.Rejected()["bad_value"] != 1 {
			t.Errorf("got %+v and rejections %v", got, p.Counters.Rejected())
		}
	})
}

func TestAClientsPriorityPassesOnlyToServersThatIgnoreIt(t *testing.T) {
	p := newPool(balancer.Config{})
	for _, want := range []string{"u=0, i", "u=3, i"} {
		req := newRequest(nil)
		req.Header.Set("Priority", "u=0, i")
		must(must(p.acquireIn(t.Context(), balancer.Request{})).RoundTrip(link(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusOK, Header: http.Header{orca.Header: {orca.Format(staleness.Report{Classes: 3})}}}, nil
		}), req))
		if got := req.Header.Get("Priority"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTheDecisionHasTheWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPool(balancer.Config{Classes: 2, MaxInFlight: 1, QueueTimeout: time.Minute})
		first := must(p.Assign(t.Context(), "a", 0))
		refused, err := p.acquireIn(t.Context(), balancer.Request{Class: 5})
		if got := refused.Decision; !errors.Is(err, priority.ErrTimeout) || got.Upstream != "" || got.Wait != time.Minute || got.Class != 1 {
			t.Errorf("got %+v and %v", got, err)
		}
		refused.Abandon()
		time.AfterFunc(time.Second, first.Abandon)
		if got := must(p.acquireIn(t.Context(), balancer.Request{})).Decision; got.Pool != "api" || got.Upstream != "a" || got.Wait != time.Second {
			t.Errorf("got %+v", got)
		}
		if _, err := p.Assign(t.Context(), "b", 0); !errors.Is(err, balancer.ErrUnknownServer) {
			t.Errorf("assigning an unknown server: got %v", err)
		}
	})
}

func TestAPlainExchangeAllocatesOnlyItsAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, req, body := newLatePool(), newRequest(nil), text()
		res := &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"text/plain"}}}
		next, room := link(func(*http.Request) (*http.Response, error) { res.Body = body; return res, nil }), make([]byte, 8)
		allocations := testing.AllocsPerRun(100, func() {
			body := must(must(p.acquireIn(t.Context(), balancer.Request{})).RoundTrip(next, req)).Body
			_, _ = body.Read(room)
			body.Close()
		})
		if allocations != 1 {
			t.Errorf("got %v allocations, want 1", allocations)
		}
	})
}

// acquireIn is Acquire for a request that has only a context.
func (p *Pool) acquireIn(ctx context.Context, request balancer.Request) (*Attempt, error) {
	r := new(http.Request).WithContext(ctx)
	return p.Acquire(r, &r.Body, request)
}
