package middleware_test

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// trickle is a reader that takes a second for each read.
type trickle struct{ io.Reader }

func (r trickle) Read(p []byte) (int, error) {
	time.Sleep(time.Second)
	return r.Reader.Read(p)
}

func TestOnlyTheServersOwnTimeIsLearned(t *testing.T) {
	const takes = 20 * time.Millisecond
	// The server reads 100 KB a second, and streams or upgrades if the path says so.
	serve := func(_ *farm, _ int, r *http.Request) *http.Response {
		for r.Body != nil {
			if _, err := io.CopyN(io.Discard, r.Body, 100_000); err != nil {
				break
			}
			time.Sleep(time.Second)
		}
		time.Sleep(takes)
		res := status(http.StatusOK)
		switch r.URL.Path {
		case "/stream":
			res.Body = io.NopCloser(io.MultiReader(strings.NewReader("first"), trickle{res.Body}))
		case "/upgrade":
			res.StatusCode, res.Body = http.StatusSwitchingProtocols, struct {
				io.ReadCloser
				io.Writer
			}{res.Body, io.Discard}
		}
		return res
	}
	send := func(f *farm, path string, body io.Reader) *http.Response {
		return must(f.RoundTrip(must(http.NewRequest(http.MethodPost, "http://pool"+path, body))))
	}
	for name, exchange := range map[string]func(f *farm){
		"no body":                 func(f *farm) { text(send(f, "/", nil)) },
		"a small body in memory":  func(f *farm) { text(send(f, "/", strings.NewReader("a"))) },
		"a small body, passed on": func(f *farm) { text(send(f, "/", io.NopCloser(strings.NewReader("a")))) },
		"a slow upload":           func(f *farm) { text(send(f, "/", trickle{strings.NewReader("a")})) },
		"a large body in memory":  func(f *farm) { text(send(f, "/", bytes.NewReader(make([]byte, 250_000)))) },
		"a stream":                func(f *farm) { text(send(f, "/stream", nil)) },
		"a slow reader":           func(f *farm) { res := send(f, "/", nil); time.Sleep(time.Second); text(res) },
		"a WebSocket":             func(f *farm) { res := send(f, "/upgrade", nil); time.Sleep(time.Second); text(res) },
		"a wait in the queue": func(f *farm) {
			held := send(f, "/", nil)
			time.AfterFunc(time.Second, func() { text(held) })
			text(send(f, "/", nil))
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFarm(t, 1, balancer.Config{MaxInFlight: 1}, serve)
				for range 100 {
					exchange(f)
				}
				if got := f.Status().Servers[0].Latency; got < takes*9/10 || got > takes*11/10 {
					t.Errorf("learned a latency of %v, want %v", got, takes)
				}
			})
		})
	}
}
