package trace_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

const ms = time.Millisecond

// files writes each text to a file, named 0.log, 1.log and so on.
func files(t testing.TB, texts ...string) (paths []string) {
	t.Helper()
	dir := t.TempDir()
	for i, text := range texts {
		paths = append(paths, filepath.Join(dir, fmt.Sprintf("%d.log", i)))
		if err := os.WriteFile(paths[i], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return paths
}

func read(t testing.TB, options trace.Options, texts ...string) (trace.Summary, []trace.Request) {
	t.Helper()
	opened, err := trace.Open(t.Context(), files(t, texts...), options)
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Close()
	return opened.Summary(), all(t, opened)
}

func all(t testing.TB, opened *trace.Trace) []trace.Request {
	requests := make([]trace.Request, 0, opened.Summary().Replayed.Requests)
	cursor := opened.Requests()
	for request, ok := cursor.Next(); ok; request, ok = cursor.Next() {
		requests = append(requests, request)
	}
	if err := cursor.Err(); err != nil {
		t.Error(err)
	}
	return requests
}

func wantNote(t *testing.T, s trace.Summary, part string) {
	t.Helper()
	if !slices.ContainsFunc(s.Notes, func(n trace.Note) bool { return strings.Contains(n.Text, part) }) {
		t.Errorf("no note has %q: %v", part, s.Notes)
	}
}

func wantRequests(t *testing.T, got []trace.Request, want ...trace.Request) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func request(arrival, service time.Duration) trace.Request {
	return trace.Request{Arrival: arrival, Service: service}
}

func lines(texts ...string) string { return strings.Join(texts, "\n") + "\n" }

// caddyLine returns an access entry with more fields, each led by a comma.
func caddyLine(ts, duration, uri, more string) string {
	return fmt.Sprintf(`{"level":"info","ts":%s,"logger":"http.log.access.log0","msg":"handled request",`+
		`"request":{"method":"GET","uri":%q,"headers":{}},"duration":%s,"status":200%s}`, ts, uri, duration, more)
}

func combinedLine(second int, tail string) string {
	return fmt.Sprintf(`192.0.2.1 - - [25/Mar/2024:13:%02d:%02d +0100] "GET /a HTTP/1.1" 200 5 "-" "curl/8" %s`, second/60, second%60, tail)
}
