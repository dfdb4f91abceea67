package caddymodule_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// gateRig is a Caddy before a backend that holds requests under /hold/ until it is told.
type gateRig struct {
	t        *testing.T
	caddy    *caddyharness.Caddy
	address  string
	names    *strings.Replacer
	arrived  chan string
	finish   chan struct{}
	requests sync.WaitGroup
}

type gateAnswer struct {
	status int
	header http.Header
	body   string
}

func (a gateAnswer) report() string { return strings.Join(a.header[orca.Header], "|") }

// newGateRig loads a Caddyfile in which PORT is a free port and BACKEND the backend.
func newGateRig(t *testing.T, sites string) *gateRig {
	r := &gateRig{t: t, caddy: caddyharness.New(t), arrived: make(chan string, 100), finish: make(chan struct{})}
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if name, held := strings.CutPrefix(req.URL.Path, "/hold/"); held {
			r.arrived <- name
			<-r.finish
		}
		w.Header().Set(orca.Header, "TEXT named_metrics.depth=99")
	}))
	r.address = caddyharness.FreeAddress(t)
	_, port, _ := strings.Cut(r.address, ":")
	r.names = strings.NewReplacer("PORT", port, "BACKEND", backend.Listener.Addr().String())
	t.Cleanup(func() {
		close(r.finish)
		r.requests.Wait()
		backend.Close()
	})
	r.caddy.MustLoad(r.names.Replace(sites))
	return r
}

func (r *gateRig) load(sites string) error { return r.caddy.Load(r.names.Replace(sites)) }

// send takes a URL's host and path, and then header names and values in turn.
func (r *gateRig) send(ctx context.Context, target string, header ...string) <-chan gateAnswer {
	host, path, _ := strings.Cut(target, "/")
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+r.address+"/"+path, nil)
	if err != nil {
		r.t.Fatal(err)
	}
	req.Host, req.Close = host, true
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	answer := make(chan gateAnswer, 1)
	r.requests.Go(func() {
		res, err := (&http.Client{Timeout: time.Minute}).Do(req)
		if err != nil {
			answer <- gateAnswer{body: err.Error()}
			return
		}
		defer res.Body.Close()
		body, _ := io.ReadAll(res.Body)
		answer <- gateAnswer{res.StatusCode, res.Header, string(body)}
	})
	return answer
}

func (r *gateRig) get(target string, header ...string) gateAnswer {
	return <-r.send(r.t.Context(), target, header...)
}

// join sends a request to be held, and waits until its gate, of one worker, has the given depth.
func (r *gateRig) join(depth int, target string, header ...string) <-chan gateAnswer {
	r.t.Helper()
	answer := r.send(r.t.Context(), target, header...)
	host, _, _ := strings.Cut(target, "/")
	r.awaitDepth(host, depth)
	r.awaitGauge(host, "dway_gate_waiting", depth-1) // A request counts toward the depth before it has its place.
	return answer
}

func (r *gateRig) awaitDepth(host string, want int) {
	r.t.Helper()
	r.awaitGauge(host, "dway_gate_depth", want)
}

func (r *gateRig) awaitGauge(host, gauge string, want int) {
	r.t.Helper()
	caddyharness.Eventually(r.t, func() error {
		page, sum := r.get(host+"/depth").body, 0
		for line := range strings.Lines(page) {
			var name string
			var depth int
			if n, _ := fmt.Sscan(line, &name, &depth); n == 2 && strings.HasPrefix(name, gauge) {
				sum += depth
			}
		}
		if sum != want || !strings.Contains(page, gauge) {
			return fmt.Errorf("want a %s of %d in %q", gauge, want, page)
		}
		return nil
	})
}

// expectNext waits for the next request to reach the backend.
func (r *gateRig) expectNext(want string) {
	r.t.Helper()
	select {
	case got := <-r.arrived:
		if got != want {
			r.t.Fatalf("%s reached the backend, want %s", got, want)
		}
	case <-time.After(30 * time.Second):
		r.t.Fatalf("%s did not reach the backend", want)
	}
}

// serveNext lets one held request finish, and expects another in its place.
func (r *gateRig) serveNext(want string) {
	r.t.Helper()
	r.finish <- struct{}{}
	r.expectNext(want)
}
