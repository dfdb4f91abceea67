// Package caddyharness runs a real Caddy inside a test's process, on free loopback
// ports, where the race detector can see it. Unlike Caddy's own caddytest, it fails
// a test whose Caddy does not start.
//
// A process has one Caddy, so tests that use it must not run in parallel. They import
// the modules that they need beyond the standard ones.
package caddyharness

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	_ "github.com/caddyserver/caddy/v2/modules/standard" // the Caddyfile adapter and the HTTP app
)

// Caddy is the running server.
type Caddy struct {
	// Admin is the admin endpoint's URL.
	Admin string
	// Globals is added to the global options of each Caddyfile that is loaded.
	Globals string

	t   testing.TB
	dir string
}

// adminAddress is one for the process, as Caddy's admin endpoint outlives its configs.
var adminAddress = sync.OnceValues(freeAddress)

// New prepares a Caddy that stops when the test ends. If the test fails, its log is shown.
func New(t testing.TB) *Caddy {
	t.Helper()
	admin, err := adminAddress()
	if err != nil {
		t.Fatal(err)
	}
	c := &Caddy{Admin: "http://" + admin, t: t, dir: t.TempDir()}
	t.Cleanup(func() {
		// Loading an empty config, unlike caddy.Stop, closes the listeners as a reload does.
		if err := c.Load(""); err != nil {
			t.Errorf("stopping Caddy: %v", err)
		}
		if log, _ := os.ReadFile(filepath.Join(c.dir, "caddy.log")); t.Failed() {
			t.Logf("the end of Caddy's log:\n%s", log[max(len(log)-4000, 0):])
		}
	})
	return c
}

// Start is [New] and [Caddy.MustLoad].
func Start(t testing.TB, sites string) *Caddy {
	t.Helper()
	c := New(t)
	c.MustLoad(sites)
	return c
}

// Load starts or reloads Caddy with a Caddyfile's site blocks, which bind to loopback.
func (c *Caddy) Load(sites string) error {
	config, err := Adapt(fmt.Sprintf(`{
		admin %s
		persist_config off
		default_bind 127.0.0.1
		auto_https disable_redirects
		skip_install_trust
		storage file_system %q
		storage_clean_interval off
		log {
			output file %q {
				roll_disabled
			}
			level WARN
		}
		%s
	}
	%s`, strings.TrimPrefix(c.Admin, "http://"), c.dir, filepath.Join(c.dir, "caddy.log"), c.Globals, sites))
	if err != nil {
		return err
	}
	return caddy.Load(config, true)
}

// MustLoad is [Caddy.Load] for a config that must be accepted.
func (c *Caddy) MustLoad(sites string) {
	c.t.Helper()
	if err := c.Load(sites); err != nil {
		c.t.Fatalf("loading the config: %v", err)
	}
}

// Call sends a request to the admin endpoint, and returns the status and the body.
func (c *Caddy) Call(method, path, body string) (int, string) {
	c.t.Helper()
	req, err := http.NewRequest(method, c.Admin+path, strings.NewReader(body))
	if err != nil {
		c.t.Fatal(err)
	}
	req.Close = true // each reload replaces the admin server
	req.Header.Set("Content-Type", "application/json")
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		c.t.Fatal(err)
	}
	defer res.Body.Close()
	answer, err := io.ReadAll(res.Body)
	if err != nil {
		c.t.Fatal(err)
	}
	return res.StatusCode, string(answer)
}

// Adapt turns a whole Caddyfile into JSON.
func Adapt(caddyfile string) (json.RawMessage, error) {
	config, _, err := caddyconfig.GetAdapter("caddyfile").Adapt([]byte(caddyfile), map[string]any{"filename": "Caddyfile"})
	return config, err
}

// FreeAddress returns a loopback address, as host:port, on which nothing listens.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, err := freeAddress()
	if err != nil {
		t.Fatal(err)
	}
	return address
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// Eventually waits for what another goroutine or process will bring about. check
// returns nil once it has, and until then what is amiss.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.After(30 * time.Second)
	retry := time.Tick(2 * time.Millisecond)
	for err := check(); err != nil; err = check() {
		select {
		case <-retry:
		case <-deadline:
			t.Fatalf("gave up waiting: %v", err)
		}
	}
}
