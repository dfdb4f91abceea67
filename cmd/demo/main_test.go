package main

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

// watchedOutput calls a function with the status page's address, as it is printed.
type watchedOutput struct {
	text      bytes.Buffer
	onAddress func(string)
}

func (w *watchedOutput) Write(p []byte) (int, error) {
	if address, found := strings.CutPrefix(string(p), "Status page: "); found {
		w.onAddress(strings.TrimSpace(address))
	}
	return w.text.Write(p)
}

func TestDemoServesThePageReportsAndLeavesNothing(t *testing.T) {
	home := t.TempDir()
	for _, name := range []string{"HOME", "XDG_DATA_HOME", "XDG_CONFIG_HOME", "TMPDIR"} {
		t.Setenv(name, home)
	}
	t.Chdir(home)

	var page string
	var pools []byte
	out := &watchedOutput{onAddress: func(address string) {
		page = address
		if response, err := http.Get(address + "?format=json"); err == nil {
			defer response.Body.Close()
			pools, _ = io.ReadAll(response.Body)
		}
	}}
	if err := run(t.Context(), out, time.Second); err != nil {
		t.Fatal(err)
	}

	sections := regexp.MustCompile(`\n\d\. `).Split(out.text.String(), -1)[1:]
	if len(sections) != len(scenarios(time.Second)) {
		t.Fatalf("got:\n%s", &out.text)
	}
	for i, s := range scenarios(time.Second) {
		if !bytes.Contains(pools, []byte(`"name":"`+s.pool+`"`)) {
			t.Errorf("the status page at %q lacks %s: %q", page, s.pool, pools)
		}
		for _, f := range s.figures {
			if row := f.name + `( +[1-9]\d* ms){2}  \S`; !regexp.MustCompile(row).MatchString(sections[i]) {
				t.Errorf("no row matches %q in:\n%s", row, sections[i])
			}
		}
		if failed := strings.Contains(sections[i], failures.name); failed != (s.pool == "failing-server") {
			t.Errorf("requests must fail only where a server does, but got:\n%s", sections[i])
		}
	}
	if response, err := http.Get(page); err == nil {
		response.Body.Close()
		t.Error("the status page is still served")
	}
	if files, err := os.ReadDir(home); err != nil || len(files) > 0 {
		t.Errorf("left behind: %v, %v", files, err)
	}
}

func TestInterruptEndsTheDemo(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	out := &watchedOutput{onAddress: func(string) { interrupt() }}
	if err := run(ctx, out, demoDuration); err != nil {
		t.Fatal(err)
	}
	if text := out.text.String(); !strings.Contains(text, "Interrupted") || strings.Contains(text, "dway is") {
		t.Errorf("got:\n%s", text)
	}
}

func TestALossIsAsPlainAsAWin(t *testing.T) {
	for _, c := range []struct {
		theirs, ours float64
		want         string
	}{
		{300, 200, "1.5 times better"}, {200, 300, "1.5 times worse"},
		{640, 10, "64 times better"}, {10, 640, "64 times worse"},
		{5, 0, "better"}, {0, 5, "worse"},
		{210, 200, "about the same"}, {200, 210, "about the same"}, {0, 0, "about the same"},
	} {
		if got := verdict(c.theirs, c.ours); got != c.want {
			t.Errorf("%v under least_conn and %v under dway: got %q, want %q", c.theirs, c.ours, got, c.want)
		}
	}
}
