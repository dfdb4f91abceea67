package e2e

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/observe/poolview"
)

// buildDway returns a directory that has the program.
func buildDway(t testing.TB) string {
	t.Helper()
	dir := t.TempDir()
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-o", dir+string(filepath.Separator), "../../cmd/dway").CombinedOutput(); err != nil {
		t.Fatalf("building dway: %v\n%s", err, output)
	}
	return dir
}

type ending struct {
	status         int
	stdout, stderr string
}

// startDway runs a command line against an admin endpoint.
func startDway(t *testing.T, dir, admin, line string) <-chan ending {
	var stdout, stderr bytes.Buffer
	command := exec.CommandContext(t.Context(), filepath.Join(dir, "dway"), strings.Fields(line)...)
	command.Env, command.Stdout, command.Stderr = append(os.Environ(), "CADDY_ADMIN="+admin, "GORACE=atexit_sleep_ms=0"), &stdout, &stderr
	check(command.Start())
	ended := make(chan ending, 1)
	go func() {
		if err := command.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
			stderr.WriteString(err.Error())
		}
		ended <- ending{command.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	}()
	return ended
}

func TestARollingDeployNeedsNoScript(t *testing.T) {
	f, dir := newFleet(t, 2), buildDway(t)
	config := []string{dway("/hold "+f.String(), "name slow"), dway(f, "name quick")}
	p := start(t, config...)
	run := func(line string, status int, parts ...string) ending {
		t.Helper()
		got := receive(t, startDway(t, dir, p.Admin, line))
		equal(t, line+": the status after "+got.stderr, got.status, status)
		contains(t, got.stdout+got.stderr, parts...)
		return got
	}
	held := p.occupy(f, 1, "/hold")[0]
	b, other := held.backend, f.all[0]
	if other == b {
		other = f.all[1]
	}
	run("drain http://"+b.address, 3, "still holds 1 request", "stays drained")
	run("drain "+b.address+" --wait 150ms", 3)
	run("status slow", 0, "Pool slow (ok)", b.address+"  draining  Gets no new requests: it is draining, and still holds 1 request.", "an upstream has been drained: "+b.address)
	run("drain "+other.address, 1, "no other upstream can serve in pools quick and slow", "--force")

	waiting := startDway(t, dir, p.Admin, "drain "+b.address+" --wait 1m --format json")
	p.spread(200)
	equal(t, "it has ended while the server holds one", len(waiting), 0)
	held.finish()
	got := receive(t, waiting)
	equal(t, "in the end: "+got.stderr, [2]any{got.status, decode[poolview.Address](got.stdout).Empty}, [2]any{0, true})

	run("drain --force "+other.address, 0, "warning: Pool \"quick\" now has no upstream")
	run("status", 0, "Pool quick (outage)", "Pool slow (outage)")
	run("restore "+b.address, 0, "is in service in pools quick and slow")
	equal(t, "it serves again", p.send("/").want(http.StatusOK).backend(), b.address)
	equal(t, "pools in JSON", len(decode[poolview.List](run("status quick --format json", 0).stdout).Pools), 1)
	run("status web", 1, `no pool is named "web": there are ["quick" "slow"]`)
	run("restore a:1", 1, `no pool has the upstream "a:1"`)
	run("status --admin "+b.address, 1, "does not answer as dway's admin API")
}
