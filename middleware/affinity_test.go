package middleware_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	sdk "go.opentelemetry.io/otel/sdk/metric"

	"github.com/dwaylb/dway/internal/rig/heap"
	"github.com/dwaylb/dway/middleware"
)

// echoing answers with the server's address and the body, unless the server is listed as dead.
type echoing struct{ dead string }

func (e *echoing) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body != nil {
		defer r.Body.Close()
	}
	if strings.Contains(e.dead, r.URL.Host) {
		return nil, &net.OpError{Op: "dial", Err: errors.New("refused")}
	}
	return fake(func(w http.ResponseWriter, r *http.Request) {
		if fmt.Fprint(w, r.URL.Host, " "); r.Body != nil {
			_, _ = io.Copy(w, r.Body)
		}
	}).RoundTrip(r)
}

func TestTheKeyComesFromTheContext(t *testing.T) {
	config := fakePool(nil, "a:1", "b:1", "c:1")
	config.Base = &echoing{}
	transport := newTransport(t, config)
	for key, want := range map[string]int{"tenant": 1, "": 3} {
		servers := map[string]bool{}
		for range 50 {
			servers[text(must(transport.RoundTrip(request(middleware.WithKey(t.Context(), key), "http://pool/"))))] = true
		}
		if len(servers) != want {
			t.Errorf("the key %q went to %v", key, servers)
		}
	}
}

func TestAPromptKeepsItsServerAndSurvivesARetry(t *testing.T) {
	const body = `{"messages":[{"role":"user","content":"Hi"}]}`
	config, network := fakePool(nil, "a:1", "b:1", "c:1"), &echoing{}
	config.Base, config.PromptAffinity = network, true
	transport := newTransport(t, config)
	post := func(source io.Reader) string {
		req := must(http.NewRequestWithContext(t.Context(), http.MethodPost, "http://pool/", source))
		server, got, _ := strings.Cut(text(must(transport.RoundTrip(req))), " ")
		if got != body {
			t.Errorf("the server got %q", got)
		}
		return server
	}
	var servers []string
	for range 2 {
		server := post(strings.NewReader(body))
		for range 10 {
			if again := post(io.MultiReader(strings.NewReader(body))); again != server { // This body has no GetBody.
				t.Fatalf("the conversation moved from %s to %s", server, again)
			}
		}
		servers, network.dead = append(servers, server), server
	}
	if servers[0] == servers[1] {
		t.Errorf("the conversation stayed on %s, which is dead", servers[0])
	}
}

// postPrompt sends a body that has no GetBody, under a context that never ends.
func postPrompt(transport http.RoundTripper, body string, declared int) (*http.Response, error) {
	req := must(http.NewRequestWithContext(context.Background(), http.MethodPost, "http://pool/", io.MultiReader(strings.NewReader(body))))
	req.ContentLength = int64(declared)
	return transport.RoundTrip(req)
}

func TestQueuedPromptsTakeAboutTheirSizeUntilTheyAreSent(t *testing.T) {
	const requests = 30
	body := `{"prompt":"` + strings.Repeat("x", 1_100_000) + `"}`
	for _, declared := range []int{len(body), -1} {
		synctest.Test(t, func(t *testing.T) {
			config := fakePool(func(_ http.ResponseWriter, r *http.Request) {
				if r.Body != nil && must(io.Copy(io.Discard, r.Body)) != int64(len(body)) {
					t.Error("a body was cut short")
				}
			}, "a:1")
			config.PromptAffinity, config.Balancer.MaxInFlight = true, requests
			transport := newTransport(t, config)
			answers := make([]*http.Response, requests)
			for i := range answers {
				answers[i] = hold(t, transport)
			}
			blockers, before := slices.Clone(answers), heap.Live()
			var clients sync.WaitGroup
			for i := range answers {
				clients.Go(func() { answers[i] = must(postPrompt(transport, body, declared)) })
			}
			synctest.Wait()
			if each := (heap.Live() - before) / requests; each > len(body)*11/10 {
				t.Errorf("declared as %d, each queued body of %d bytes takes %d", declared, len(body), each)
			}
			for _, res := range blockers {
				text(res)
			}
			clients.Wait()
			if each := (heap.Live() - before) / requests; each > len(body)/10 {
				t.Errorf("declared as %d, each body takes %d bytes while its answer streams", declared, each)
			}
			for _, res := range answers {
				text(res)
			}
		})
	}
}

func TestAPromptsMemoryIsGivenBackHoweverItEnds(t *testing.T) {
	const body = `{"prompt":"Hi"}`
	for name, c := range map[string]struct {
		dead     string
		held     int
		answered bool
	}{
		"answered":     {answered: true},
		"retried at b": {dead: "a:1", answered: true},
		"retried at a": {dead: "b:1", answered: true},
		"never sent":   {dead: "a:1 b:1"},
		"timed out":    {held: 2},
	} {
		synctest.Test(t, func(t *testing.T) {
			config, reader := fakePool(nil, "a:1", "b:1"), sdk.NewManualReader()
			config.Base, config.PromptAffinity, config.Balancer.MaxInFlight = &echoing{c.dead}, true, 1
			config.MeterProvider = sdk.NewMeterProvider(sdk.WithReader(reader))
			transport := newTransport(t, config)
			for range c.held {
				hold(t, transport)
			}
			res, err := postPrompt(transport, body, -1)
			if held, ok := collect(t, reader)["dway.prompt.memory pool=default"]; !ok || held != 0 {
				t.Errorf("%s: %v bytes are held (reported: %v)", name, held, ok)
			}
			if answered := err == nil && strings.HasSuffix(text(res), body); answered != c.answered {
				t.Errorf("%s: answered: %v, with the error %v", name, answered, err)
			}
		})
	}
}

func TestSRVPrioritiesAreTiers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config, network := fakePool(nil), &echoing{}
		config.Base, config.Balancer.MaxInFlight = network, 4
		config.DNS = &middleware.DNS{SRV: "_http._tcp.api.test", Resolver: &records{srv: []*net.SRV{
			{Target: "c.", Port: 1, Priority: 30, Weight: 100}, {Target: "a.", Port: 1, Priority: 10}, {Target: "b.", Port: 1, Priority: 20, Weight: 5},
		}}}
		transport := newTransport(t, config)
		for _, want := range []string{"a:1 ", "b:1 ", "c:1 "} {
			for range 30 {
				if got := text(must(transport.RoundTrip(request(t.Context(), "http://pool/")))); got != want {
					t.Fatalf("with %q dead, %s answered", network.dead, got)
				}
			}
			network.dead += want
		}
		for i, server := range transport.Status().Servers {
			if server.Tier != i || server.Limit != 4 || server.Weight != 1 {
				t.Errorf("got %+v, want tier %d, limit 4 and weight 1", server, i)
			}
		}
	})
}

func TestAMisspeltBackupIsRefused(t *testing.T) {
	config := fakePool(nil, "a:1", "b:1")
	config.Balancer.Backups = []string{"b:2"}
	if _, err := middleware.NewTransport(config); err == nil || !strings.Contains(err.Error(), `backup "b:2" is not one of Servers`) {
		t.Errorf("got %v", err)
	}
}
