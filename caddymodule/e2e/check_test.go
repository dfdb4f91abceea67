package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

// check is for errors in a test's own set-up.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// between checks a figure that chance moves. The picks in a real Caddy take no seed,
// so callers set the bounds at least 5 standard deviations out.
func between[T cmp.Ordered](t *testing.T, what string, got, lowest, highest T) {
	t.Helper()
	if got < lowest || got > highest {
		t.Errorf("%s: got %v, want %v to %v", what, got, lowest, highest)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q lacks %q", text, part)
		}
	}
}

func await[T comparable](t testing.TB, what string, want T, read func() T) {
	t.Helper()
	caddyharness.Eventually(t, func() error {
		if got := read(); got != want {
			return fmt.Errorf("%s: got %v, want %v", what, got, want)
		}
		return nil
	})
}

func finishAll(calls []*call) {
	for _, c := range calls {
		c.finish()
	}
}

func countOn(b *backend, calls []*call) (n int) {
	for _, c := range calls {
		if c.backend == b {
			n++
		}
	}
	return n
}

func decode[T any](text string) (value T) {
	check(json.Unmarshal([]byte(text), &value))
	return value
}

// readFile returns "" for a file that is not there yet.
func readFile(path string) string {
	text, _ := os.ReadFile(path)
	return string(text)
}

func encode(value any) []byte { return must(json.Marshal(value)) }
