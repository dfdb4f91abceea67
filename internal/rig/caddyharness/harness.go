// Package caddyharness runs a real Caddy inside a test's process, on free loopback
// ports, where the race detector can see it. Unlike Caddy's own caddytest, it fails
// a test whose Caddy does not start.
//
// A process has one Caddy, so tests that use it must not run in parallel. They import
// the modules that they need beyond the standard ones.
package caddyharness

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	_ "github.com/caddyserver/caddy/v2/modules/standard" // the Caddyfile adapter and the HTTP app
)

// patience is far beyond any wait of a test that passes, even on a busy machine.
const patience = 30 * time.Second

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
var adminAddress = sync.OnceValues(func() (string, error) {
	address, _, err := reserve()
	return address, err
})

// New prepares a Caddy that stops when the test ends. If the test fails, its log is shown.
func New(t testing.TB) *Caddy {
	t.Helper()
	admin, err := adminAddress()
	if err != nil {
		t.Fatal(err)
	}
	// Not t.TempDir, whose name has the test's, in which Caddy would look for placeholders.
	dir, err := os.MkdirTemp("", "caddy")
	if err != nil {
		t.Fatal(err)
	}
	c := &Caddy{Admin: "http://" + admin, t: t, dir: dir}
	t.Cleanup(func() {
		defer os.RemoveAll(dir)
		// Loading an empty config, unlike caddy.Stop, closes the listeners as a reload does.
		if err := c.Load(""); err != nil {
			t.Errorf("stopping Caddy: %v", err)
		}
		if log := c.Log(); t.Failed() {
			t.Logf("the end of Caddy's log:\n%s", log[max(len(log)-4000, 0):])
		}
	})
	return c
}

// Log returns the warnings and errors that Caddy has logged so far.
func (c *Caddy) Log() string {
	log, _ := os.ReadFile(filepath.Join(c.dir, "caddy.log")) // There is no file until the first line.
	return string(log)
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
	config, err := c.Adapt(sites)
	if err != nil {
		return err
	}
	return c.LoadJSON(config)
}

// Adapt returns the JSON that [Caddy.Load] would load.
func (c *Caddy) Adapt(sites string) (json.RawMessage, error) {
	return Adapt(fmt.Sprintf(`{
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
}

// LoadJSON starts or reloads Caddy with a whole config, which must put the admin
// endpoint at [Caddy.Admin]. It returns once the old listeners have closed: Caddy
// closes them in the background, and resets any connection that lands on one meanwhile.
func (c *Caddy) LoadJSON(config []byte) error {
	addresses := []string{strings.TrimPrefix(c.Admin, "http://")}
	err := caddy.Load(config, true)
	if err == nil {
		addresses = append(addresses, listenAddresses()...)
	}
	for deadline := time.Now().Add(patience); isClosing(addresses); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			return errors.Join(err, fmt.Errorf("an old listener stays open on one of %v", addresses))
		}
	}
	return err
}

func isClosing(addresses []string) bool {
	for _, address := range addresses {
		if caddy.ListenerUsage("tcp", address) > 1 {
			return true
		}
	}
	// Caddy stops counting a listener just before it closes it, and nothing else tells of that gap.
	var stacks strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
	return strings.Contains(stacks.String(), "net/http.(*Server).closeListenersLocked")
}

func listenAddresses() (addresses []string) {
	if app, err := caddy.ActiveContext().AppIfConfigured("http"); err == nil {
		for _, server := range app.(*caddyhttp.App).Servers {
			addresses = append(addresses, server.Listen...)
		}
	}
	return addresses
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
// On Linux the system gives its port to no one else until the test ends.
func FreeAddress(t testing.TB) string {
	t.Helper()
	address, release, err := reserve()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(release)
	return address
}

// Eventually waits for what another goroutine or process will bring about. check
// returns nil once it has, and until then what is amiss.
func Eventually(t testing.TB, check func() error) {
	t.Helper()
	deadline := time.After(patience)
	retry := time.Tick(2 * time.Millisecond)
	for err := check(); err != nil; err = check() {
		select {
		case <-retry:
		case <-deadline:
			t.Fatalf("gave up waiting: %v", err)
		}
	}
}
