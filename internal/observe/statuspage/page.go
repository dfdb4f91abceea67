// Package statuspage serves a live, read-only view of pools as one self-contained page.
//
// The page fetches nothing but its own address with ?format=json, which gives the admin API's pools and
// the page's history. The form of that history may change, so scripts should use the admin API. Each pool's
// counters are read once a second, and once more for each open page, so picks do no extra work. An update
// carries every server, so a large pool's is worth compressing.
package statuspage

import (
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/dwaylb/dway/internal/observe/poolview"
	"github.com/dwaylb/dway/internal/safe"
	"github.com/dwaylb/dway/internal/version"
)

// Page is the handler of the page and of its data, at any one path.
type Page struct {
	read      func() poolview.List
	history   *history
	stop      chan struct{}
	recording sync.WaitGroup
}

// update is what the page polls for.
type update struct {
	poolview.List
	Release string `json:"release"`
	// History is by pool.
	History map[string]poolUpdate `json:"history"`
}

// New returns a page of the pools that read gives. It records their history until it is closed.
func New(read func() poolview.List) *Page {
	p := &Page{read: read, history: newHistory(time.Now()), stop: make(chan struct{})}
	p.recording.Go(p.record)
	return p
}

// Close stops the recording. Requests that are under way are still answered.
func (p *Page) Close() {
	close(p.stop)
	p.recording.Wait()
}

func (p *Page) record() {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			safe.Do("the status page's history", func() { p.history.record(p.read().Pools, time.Now()) })
		case <-p.stop:
			return
		}
	}
}

// ServeHTTP answers with the page, or given ?format=json with its data.
func (p *Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Cache-Control", "no-store")
	header.Set("Content-Security-Policy", securityPolicy)
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		header.Set("Allow", "GET, HEAD")
		http.Error(w, "the status page is read-only: want GET or HEAD", http.StatusMethodNotAllowed)
		return
	}
	switch query := r.URL.Query(); query.Get("format") {
	case "":
		header.Set("Content-Type", "text/html; charset=utf-8")
		header.Set("Content-Length", strconv.Itoa(len(document)))
		_, _ = io.WriteString(w, document) // fails only if the client has left
	case "json":
		p.serveUpdate(w, query.Get("since"))
	default:
		http.Error(w, "unknown format: want json, or none for the page", http.StatusBadRequest)
	}
}

// serveUpdate leaves out the history up to since, which the page has already.
func (p *Page) serveUpdate(w http.ResponseWriter, since string) {
	sinceMS, err := strconv.ParseInt(since, 10, 64)
	if err != nil && since != "" {
		http.Error(w, "since is not a whole number: want milliseconds since 1970", http.StatusBadRequest)
		return
	}
	body, err := json.Marshal(update{List: p.read(), Release: version.String(), History: p.history.since(sinceMS)})
	if err != nil {
		http.Error(w, "cannot encode the pools: "+err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body) // fails only if the client has left
}
