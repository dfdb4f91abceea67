//go:build servers

package e2e

import (
	"bufio"
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/dwaylb/dway/internal/rig/teststore"
)

const documentedAdmin = "localhost:2019"

var (
	shellBlock         = regexp.MustCompile("(?ms)^```(?:sh|bash)\n(.*?)^```")
	documentedUpstream = regexp.MustCompile(`/dway/pools/(\w+)/upstreams/([\w.]+:\d+)`)
)

// scriptsOf returns the shell scripts of a page that call the admin API.
func scriptsOf(page string) (scripts []string) {
	for _, match := range shellBlock.FindAllStringSubmatch(string(must(os.ReadFile(page))), -1) {
		if strings.Contains(match[1], documentedAdmin) {
			scripts = append(scripts, match[1])
		}
	}
	return scripts
}

func TestTheManualsScriptsWork(t *testing.T) {
	deploys := map[string]bool{}
	for _, page := range append(must(filepath.Glob("../../docs/*.md")), "../../README.md") {
		for _, script := range scriptsOf(page) {
			name, drains := filepath.Base(page), strings.Contains(script, "/drain")
			deploys[name] = deploys[name] || drains
			t.Run(name, func(t *testing.T) {
				f, options := newFleet(t, 2), "name api; share "+teststore.Start(t, "").URL()
				switch {
				case strings.Contains(script, "fleet_in_flight") && drains:
					asked, busy := startProcess(t, dway(f, options)), startProcess(t, dway(f, options))
					awaitAgreement(asked, busy)
					checkDeployScript(t, script, f, asked, busy)
				case drains:
					p := startProcess(t, dway(f, ""))
					checkDeployScript(t, script, f, p, p)
				default:
					p := startProcess(t, dway(f, options))
					awaitAgreement(p)
					output := startScript(t, script, p).wait()
					equal(t, "it prints fields: "+output, strings.Contains(output, `": `), true)
				}
			})
		}
	}
	equal(t, "both pages have a deploy script", deploys["sharing.md"] && deploys["admin-api.md"], true)
}

// checkDeployScript runs a script against one proxy while another, or the same, has a request on
// the backend. It must wait for that request, and then end.
func checkDeployScript(t *testing.T, script string, f *fleet, asked, busy process) {
	t.Helper()
	held := busy.occupy(f, 1, "/hold")[0]
	running := startScript(t, strings.ReplaceAll(script, documentedUpstream.FindStringSubmatch(script)[2], held.backend.address), asked)
	awaitSetting(held.backend, 1, true, asked, busy)
	pauses := running.pauses.Load()
	await(t, "the script waits", true, func() bool { return running.pauses.Load() > pauses+3 })
	equal(t, "requests to the drained backend", busy.spread(10)[held.backend.address], 0)
	held.finish()
	running.wait()
	awaitSetting(held.backend, 1, !strings.Contains(script, "/restore"), asked, busy)
}

// runningScript is a script whose pauses are short, and counted.
type runningScript struct {
	t              *testing.T
	pauses         atomic.Int64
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
	pauses, paused, err := os.Pipe()
	check(err)
	defer paused.Close()
	const prelude = "set -e; sleep() { echo >&3; command sleep 0.05; }\n"
	shell := exec.CommandContext(t.Context(), "sh", "-c", prelude+strings.ReplaceAll(script, documentedAdmin, p.adminAddress()))
	shell.Env = []string{"PATH=" + os.Getenv("PATH")} // Above all, curl must get no HTTP proxy.
	shell.Stdout, shell.Stderr, shell.ExtraFiles = &s.stdout, &s.stderr, []*os.File{paused}
	check(shell.Start())
	go func() {
		defer pauses.Close()
		for lines := bufio.NewScanner(pauses); lines.Scan(); {
			s.pauses.Add(1)
		}
		s.ended <- shell.Wait()
	}()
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
