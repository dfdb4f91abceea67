package main

import (
	"io"
	"os"
	"strings"
	"testing"

	"github.com/google/pprof/profile"

	"github.com/dwaylb/dway/internal/outfile"
)

func TestOnlyAProfileOfCaddyIsReplaced(t *testing.T) {
	o := options{out: t.TempDir(), caddy: "missing", policies: []string{"dway", "dway"}}
	files := profileFiles(o.out, o.policies)
	for function, wantRefusal := range map[string]bool{caddysProxy + "(*Handler).ServeHTTP": false, "main.other": true} {
		earlier := &profile.Profile{Function: []*profile.Function{{ID: 1, Name: function}}}
		_ = os.Remove(files[1].Path) // The first turn has none.
		if err := (outfile.File{Path: files[1].Path}).Write(earlier.Write); err != nil {
			t.Fatal(err)
		}
		if err := run(t.Context(), o, io.Discard); err == nil || strings.Contains(err.Error(), "--out would replace") != wantRefusal {
			t.Errorf("over a profile of %s: %v", function, err)
		}
	}
}
