// Streams measures what reading server-sent events adds to the processor time of a real Caddy. One
// Caddy proxies the same bytes under two content types, of which dway reads one. Run it from the
// bench directory.
package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"os/signal"
	"strconv"
	"time"

	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/bench/internal/proxy"
)

// event is a chunk of a chat, as vLLM writes it.
const event = `data: {"id":"chatcmpl-8f1c2d5e9b7a4c03","object":"chat.completion.chunk","created":1798715758,"model":"llama-3-8b",` +
	`"choices":[{"index":0,"delta":{"content":" the"},"logprobs":null,"finish_reason":null}]}` + "\n\n"

const eventsPerStream, mostRounds = 1000, 10_000

// pace is how many events reach the proxy together. A model that generates them sends one at a time.
type pace struct {
	name           string
	batch, streams int
}

var paces = []pace{{"One at a time", 1, 1}, {"Ten at a time", 10, 5}, {"A thousand at once", eventsPerStream, 20}}

func main() {
	caddy := pflag.String("caddy", "", "a Caddy executable with dway in it (default: build ../cmd/caddy)")
	rounds := pflag.Int("rounds", 400, "turns for each content type")
	if pflag.Parse(); *rounds < 2 || *rounds > mostRounds || pflag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "streams: want --rounds from 2 to %d, and no other arguments\n", mostRounds)
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, *caddy, *rounds)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "streams:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, caddy string, rounds int) error {
	dir, err := os.MkdirTemp("", "dway-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if caddy, err = proxy.CaddyOrBuild(ctx, caddy, dir); err != nil {
		return err
	}
	r := rig{received: make(chan struct{}, 1)}
	server := httptest.NewServer(&r)
	defer server.Close()
	config := proxy.Config{Program: proxy.Caddy, Policy: "dway"}
	if r.caddy, err = (proxy.Programs{proxy.Caddy: caddy}).Start(ctx, config, []string{server.Listener.Addr().String()}); err != nil {
		return err
	}
	defer r.caddy.Stop()
	fmt.Print("| Events arrive | Processor time for each, unread | Reading adds |\n|---|--:|--:|\n")
	for _, p := range paces {
		if err := r.compare(ctx, p, rounds); err != nil {
			return err
		}
	}
	return nil
}

// rig is the server and the client. The server sends a batch once the client has had the one before.
type rig struct {
	caddy    *proxy.Process
	received chan struct{}
}

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	batch, err := strconv.Atoi(req.FormValue("batch"))
	if err != nil {
		return // It is the check that the proxy is ready.
	}
	w.Header().Set("Content-Type", req.FormValue("type"))
	for range eventsPerStream / batch {
		for range batch {
			_, _ = io.WriteString(w, event) // The client notices a short body.
		}
		_ = http.NewResponseController(w).Flush()
		select {
		case <-r.received:
		case <-req.Context().Done():
			return
		}
	}
}

// compare prints a row, with the 95% interval of the difference.
func (r *rig) compare(ctx context.Context, p pace, rounds int) error {
	types := [2]string{"text/plain", "text/event-stream"}
	var unread, sum, squares float64
	for round := range rounds {
		var used [2]time.Duration
		for turn := range used {
			kind, before := (round+turn)%2, r.caddy.CPU() // Each goes first in half of the rounds.
			for range p.streams {
				if err := r.stream(ctx, types[kind], p.batch); err != nil {
					return err
				}
			}
			used[kind] = r.caddy.CPU() - before
		}
		added := float64(used[1] - used[0])
		unread, sum, squares = unread+float64(used[0]), sum+added, squares+added*added
	}
	n := float64(rounds)
	margin := 1.96 * math.Sqrt(squares-sum*sum/n) / unread
	fmt.Printf("| %s | %.2f µs | %.1f%% ± %.1f |\n", p.name, unread/n/float64(p.streams*eventsPerStream)/1e3, 100*sum/unread, 100*margin)
	return nil
}

func (r *rig) stream(ctx context.Context, contentType string, batch int) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://%s/?type=%s&batch=%d", r.caddy.Address, contentType, batch), nil)
	if err != nil {
		return err
	}
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	for range eventsPerStream / batch {
		if _, err := io.CopyN(io.Discard, res.Body, int64(batch*len(event))); err != nil {
			return fmt.Errorf("reading a stream: %w", err)
		}
		r.received <- struct{}{}
	}
	_, err = io.Copy(io.Discard, res.Body)
	return err
}
