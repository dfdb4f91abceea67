package trace_test

import (
	"strings"
	"testing"
	"unicode"

	"github.com/dwaylb/dway/replay/trace"
)

// FuzzOpen reaches the decoders, detection and the table reader. Whatever the bytes,
// requests come in order, the summary agrees with them, and messages are plain text.
func FuzzOpen(f *testing.F) {
	for _, samples := range []map[string]string{logSamples, tableSamples} {
		for _, text := range samples {
			f.Add(text)
		}
	}
	f.Add(gzipped(tableSamples["csv/plain"]))
	f.Fuzz(func(t *testing.T, text string) {
		plain := func(message string) {
			if strings.ContainsFunc(message, unicode.IsControl) {
				t.Errorf("%q has a control character", message)
			}
		}
		opened, err := trace.Open(t.Context(), []string{"-"}, trace.Options{Stdin: strings.NewReader(text), ClassFromPriority: len(text)%2 == 0})
		if err != nil {
			plain(err.Error())
			return
		}
		defer opened.Close()
		s, requests := opened.Summary(), all(t, opened)
		for _, note := range s.Notes {
			plain(note.Text)
		}
		var before trace.Request
		for _, r := range requests {
			if r.Arrival < before.Arrival || r.Service < 0 || int(r.Class) >= len(s.Replayed.Classes) {
				t.Fatalf("%v follows %v", r, before)
			}
			before = r
		}
		if int64(len(requests)) != s.Replayed.Requests || before.Arrival != s.Replayed.Span || s.Span < 0 {
			t.Errorf("%d requests up to %v, but the summary is %+v", len(requests), before.Arrival, s)
		}
	})
}
