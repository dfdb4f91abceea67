package main

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOnlyEarlierResultsAreReplaced(t *testing.T) {
	// Whatever gets past the check stops at once.
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, c := range []struct {
		name, content string
		refused       bool
	}{
		{"pickers.txt", "goos: linux\ngoarch: amd64\npkg: github.com/dwaylb/dway/bench/pickers\ncpu: any\n", false},
		{"pickers.txt", "goos: linux\ngoarch: amd64\npkg: example.com/other\nPASS\n", true},
		{"pickers.md", "# Picker benchmarks\n\n| target |\n", false},
		{"pickers.md", "# Picker benchmarks\n\nMy own notes.\n", true},
	} {
		path := filepath.Join(t.TempDir(), c.name)
		if err := os.WriteFile(path, []byte(c.content), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := run(ctx, filepath.Dir(path), 1); err == nil || strings.Contains(err.Error(), "--out would replace "+path) != c.refused {
			t.Errorf("over %q: %v", c.content, err)
		}
	}
}
