package e2e

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	caddycmd "github.com/caddyserver/caddy/v2/cmd"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

// A process has one Caddy, so a fleet needs several. With this variable, the tests' own
// executable is a Caddy, which saves building one.
const asCaddy = "DWAY_TEST_AS_CADDY"

func TestMain(m *testing.M) {
	if os.Getenv(asCaddy) != "" {
		caddycmd.Main()
		return
	}
	m.Run()
}

// process is a Caddy that runs apart from the test.
type process struct{ *proxy }

// startProcess runs today's Caddy with one site.
func startProcess(t *testing.T, directives ...string) process {
	t.Helper()
	return startProgram(t, must(os.Executable()), directives...)
}

func startProgram(t *testing.T, program string, directives ...string) process {
	t.Helper()
	p, dir := process{newProxy(t)}, t.TempDir()
	p.Caddy = p.withNewAdmin()
	config := filepath.Join(dir, "caddy.json")
	check(os.WriteFile(config, must(p.Adapt(p.site(directives...))), 0o600))

	var output bytes.Buffer
	caddy := exec.CommandContext(t.Context(), program, "run", "--config", config)
	caddy.Env = append(os.Environ(), asCaddy+"=1", "XDG_DATA_HOME="+dir, "XDG_CONFIG_HOME="+dir, "GORACE=halt_on_error=1")
	caddy.Stdout, caddy.Stderr = &output, &output
	if err := caddy.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = caddy.Wait() // It is killed when the test ends.
		if caddy.ProcessState.Exited() || t.Failed() {
			t.Errorf("%s ended with %v, and wrote:\n%s", program, caddy.ProcessState, &output)
		}
	})
	caddyharness.Eventually(t, func() error {
		conn, err := net.Dial("tcp", p.address)
		if err != nil {
			return err
		}
		conn.Close()
		// The pools are put in force just after the site has begun to listen.
		if len(p.pools()) == 0 {
			return fmt.Errorf("%s has no pool", program)
		}
		return nil
	})
	return p
}

func (p process) withNewAdmin() *caddyharness.Caddy {
	moved := *p.Caddy
	moved.Admin = "http://" + caddyharness.FreeAddress(p.t)
	return &moved
}

// reload returns once a pool that shares has read the store again. It also moves the admin
// endpoint, since the old one resets connections while it closes.
func (p process) reload(directives ...string) {
	p.t.Helper()
	p.reloadPools(directives...)
	if before := p.pool().Fleet; before != nil {
		await(p.t, "a message on the new connection", true, func() bool { return p.pool().Fleet.SentMessages > before.SentMessages })
	}
}

// reloadPools is reload for any number of pools, and does not wait for the store.
func (p process) reloadPools(directives ...string) {
	p.t.Helper()
	next := p.withNewAdmin()
	if status, body := p.Call(http.MethodPost, "/load", string(must(next.Adapt(p.site(directives...))))); status != http.StatusOK {
		p.t.Fatalf("the reload gave %d %s", status, body)
	}
	p.Caddy = next
}

func (p process) adminAddress() string { return strings.TrimPrefix(p.Admin, "http://") }

// awaitAgreement waits until the proxies hear just one another, and have the same orders in force.
func awaitAgreement(proxies ...process) {
	for _, p := range proxies {
		p.t.Helper()
		caddyharness.Eventually(p.t, func() error {
			if fleet := p.pool().Fleet; fleet == nil || !fleet.Agreed || fleet.Size != len(proxies) {
				return fmt.Errorf("want %d proxies that agree, but the fleet is %+v", len(proxies), fleet)
			}
			return nil
		})
	}
}

// awaitSetting waits until each proxy has a backend at that weight, and drained or not.
func awaitSetting(b *backend, weight int, draining bool, proxies ...process) {
	const format = "weight %d, draining %v"
	for _, p := range proxies {
		p.t.Helper()
		await(p.t, "the upstream", fmt.Sprintf(format, weight, draining), func() string {
			upstream := p.upstream(b)
			return fmt.Sprintf(format, upstream.Weight, upstream.Draining)
		})
	}
}

// awaitFleetInFlight waits until a proxy counts n requests of the whole fleet on a backend.
func (p process) awaitFleetInFlight(b *backend, n int) {
	p.t.Helper()
	await(p.t, "the fleet's requests", n, func() int {
		if count := p.upstream(b).FleetInFlight; count != nil {
			return *count
		}
		return -1
	})
}
