package main

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

const (
	holding  = `{"draining": true, "summary": "holds", "pools": [{}]}`
	empty    = `{"draining": true, "empty": true, "summary": "empty\u001b[2J", "pools": [{}]}`
	restored = `{"summary": "in service", "pools": [{}]}`
)

// answering gives the answers in turn, and then the last again and again. For "" it drops the connection.
func answering(answers ...string) http.Handler {
	var calls atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		answer := answers[min(int(calls.Add(1)), len(answers))-1]
		if answer == "" {
			panic(http.ErrAbortHandler)
		}
		if strings.HasPrefix(answer, `{"error"`) {
			w.WriteHeader(http.StatusNotFound)
		}
		fmt.Fprint(w, answer)
	})
}

func TestADrainSucceedsOnlyIfTheServerIsSeenEmpty(t *testing.T) {
	for name, c := range map[string]struct {
		answers []string
		wait    string
		status  int
		want    string
	}{
		"Caddy reloads meanwhile":      {[]string{holding, "", holding, empty}, "1m", exitOK, `"empty\x1b[2J"`},
		"the time is up":               {[]string{holding}, "1ms", exitNotEmpty, "stays drained"},
		"Caddy is gone":                {[]string{holding, ""}, "1s", exitFailure, "cannot reach"},
		"someone restores it":          {[]string{holding, restored}, "1m", exitFailure, "the drain has ended"},
		"it leaves the config":         {[]string{holding, `{"error": "no pool has it"}`}, "1m", exitFailure, "has left every pool"},
		"that Caddy's dway is older":   {[]string{`{"error": "no such path: want /dway/pools"}`}, "0", exitFailure, "an older one"},
		"another program has the port": {[]string{"{}"}, "0", exitFailure, "not Caddy's admin endpoint"},
	} {
		server := httptest.NewServer(answering(c.answers...))
		stdout, stderr, status := runDway(t.Context(), "drain", "a:1", "--wait", c.wait, "--admin", server.URL)
		if server.Close(); status != c.status || !strings.Contains(stdout+stderr, c.want) {
			t.Errorf("%s: status %d, stdout %q, stderr %q", name, status, stdout, stderr)
		}
	}
}

func TestTheAdminEndpointCanBeASocket(t *testing.T) {
	dir, err := os.MkdirTemp("", "dway") // A socket's path must be short.
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(dir)
	server := httptest.NewUnstartedServer(answering(`{"version": 1, "pools": []}`))
	server.Listener.Close()
	if server.Listener, err = net.Listen("unix", filepath.Join(dir, "admin")); err != nil {
		t.Fatal(err)
	}
	server.Start()
	defer server.Close()
	t.Setenv("CADDY_ADMIN", "unix/"+filepath.Join(dir, "admin")+"|0220")
	if stdout, _ := mustRunLine(t, "status"); !strings.Contains(stdout, "has no pools") {
		t.Errorf("got %q", stdout)
	}
}

func TestAWrongCallOfTheAdminEndpointIsNotMade(t *testing.T) {
	t.Setenv("CADDY_ADMIN", "unix/"+filepath.Join(t.TempDir(), "none"))
	for line, want := range map[string]string{
		"drain": "one server", "drain a:1 b:1": "one server", "restore http://": "one server", "drain a:1 --wait 30": "such as 250ms or 30s", "drain a:1 --wait -1s": "0 or more",
		"status --format csv": "want text or json", "status --admin localhost": "a host and a port", "status --admin https://a:1": "a host and a port",
	} {
		if _, stderr, status := runDway(t.Context(), strings.Fields(line)...); status != exitUsage || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, stderr %q", line, status, stderr)
		}
	}
}
