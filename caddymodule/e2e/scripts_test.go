//go:build servers

package e2e

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/manual"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

const documentedAdmin = "localhost:2019"

// releasedLoop is how the manuals of earlier releases had a deploy wait for a fleet.
const releasedLoop = `upstream=localhost:2019/dway/pools/api/upstreams/app1:8080
until [ "$(curl -fsS -X POST $upstream/drain | jq .fleet_in_flight)" = 0 ]; do sleep 0.05; done`

var (
	callsAdmin         = regexp.MustCompile(documentedAdmin + `|(?m)^dway (status|drain|restore)`)
	documentedUpstream = regexp.MustCompile(`(?:/upstreams/|dway drain )([\w.]+:\d+)`)
)

func TestTheManualsScriptsWork(t *testing.T) {
	t.Setenv("PATH", buildDway(t)+string(filepath.ListSeparator)+os.Getenv("PATH"))
	scripts, deploys := map[string][]string{"the released loop": {releasedLoop}}, 0
	for _, block := range manual.Blocks(t, manual.Shell) {
		if page := filepath.Base(block.Page); callsAdmin.MatchString(block.Text) {
			scripts[page] = append(scripts[page], block.Text)
		}
	}
	for name := range scripts {
		for _, script := range scripts[name] {
			t.Run(name, func(t *testing.T) {
				f, options := newFleet(t, 2), "name api; share "+teststore.Start(t, "").URL()
				asked := startProcess(t, dway(f, options))
				if !documentedUpstream.MatchString(script) {
					awaitAgreement(asked)
					output := startScript(t, script, asked).wait()
					equal(t, "it prints something of the pool: "+output, strings.Contains(output, `": `) || strings.Contains(output, f.all[0].address), true)
					return
				}
				deploys++
				equal(t, "its wait has a limit", script == releasedLoop || regexp.MustCompile(`wait[ =]\d`).MatchString(script), true)
				busy := startProcess(t, dway(f, options))
				awaitAgreement(asked, busy)
				checkDeployScript(t, script, f, asked, busy)
			})
		}
	}
	between(t, "deploy scripts", deploys, 3, 10)
}

// checkDeployScript runs a script against one proxy while another has a request on the backend.
// It must wait for that request, and then end.
func checkDeployScript(t *testing.T, script string, f *fleet, asked, busy process) {
	t.Helper()
	held := busy.occupy(f, 1, "/hold")[0]
	running := startScript(t, strings.ReplaceAll(script, documentedUpstream.FindStringSubmatch(script)[1], held.backend.address), asked)
	awaitSetting(held.backend, 1, true, asked, busy)
	asked.awaitFleetInFlight(held.backend, 1)
	equal(t, "requests to the drained backend", busy.spread(10)[held.backend.address], 0)
	heard := asked.pool().Fleet.ReceivedMessages
	await(t, "some heartbeats", true, func() bool { return asked.pool().Fleet.ReceivedMessages > heard+3 })
	equal(t, "the script has ended too soon", len(running.ended), 0)
	held.finish()
	running.wait()
	awaitSetting(held.backend, 1, !strings.Contains(script, "restore"), asked, busy)
}

type runningScript struct {
	t              *testing.T
	stdout, stderr bytes.Buffer
	ended          chan error
}

func startScript(t *testing.T, script string, p process) *runningScript {
	t.Helper()
	for _, program := range []string{"curl", "jq"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Fatal(err)
		}
	}
	s := &runningScript{t: t, ended: make(chan error, 1)}
	shell := exec.CommandContext(t.Context(), "sh", "-ec", strings.ReplaceAll(script, documentedAdmin, p.adminAddress()))
	shell.Env = []string{"PATH=" + os.Getenv("PATH"), "CADDY_ADMIN=" + p.adminAddress()} // Above all, curl must get no HTTP proxy.
	shell.Stdout, shell.Stderr = &s.stdout, &s.stderr
	check(shell.Start())
	go func() { s.ended <- shell.Wait() }()
	return s
}

// wait returns the output of a script that must succeed.
func (s *runningScript) wait() string {
	s.t.Helper()
	if err := receive(s.t, s.ended); err != nil {
		s.t.Fatalf("the script failed with %v:\n%s%s", err, &s.stdout, &s.stderr)
	}
	return s.stdout.String()
}
