// Package advice asks the real `dway advise` command about a scenario, as an operator would.
package advice

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/bench/internal/scenario"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

// answer is the part of the command's JSON that the comparison uses.
type answer struct {
	Caddyfile string `json:"caddyfile"`
	Gains     []struct {
		LeastConn float64 `json:"least_conn_ms"`
		Dway      float64 `json:"dway_ms"`
	} `json:"gains"`
	Unknown map[string]struct {
		Ranges []struct {
			LeastConn span `json:"least_conn_ms"`
			Dway      span `json:"dway_ms"`
		} `json:"ranges"`
	} `json:"unknown"`
}

type span struct {
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// ask gives the dway command a trace of the scenario's arrivals and a description of its pool.
func ask(ctx context.Context, dway string, s *scenario.Scenario, schedule testbed.Schedule, options ...string) (a answer, err error) {
	var stderr strings.Builder
	command := exec.CommandContext(ctx, dway, slices.Concat([]string{"advise", "-", "--format=json"}, flags(s), options)...)
	command.Stdin, command.Stderr = bytes.NewReader(trace(schedule, s.Classes)), &stderr
	out, err := command.Output()
	if err != nil {
		return a, fmt.Errorf("%s for %s: %w\n%s", command, s.Name, err, &stderr)
	}
	if err := json.Unmarshal(out, &a); err != nil {
		return a, fmt.Errorf("the output of %s: %w", command, err)
	}
	return a, nil
}

// Ask returns the lines of the `lb_policy dway` block that the dway command recommends for a scenario.
func Ask(ctx context.Context, dway string, s *scenario.Scenario, seed uint64) ([]string, error) {
	schedule, err := s.Schedule(seed)
	if err != nil {
		return nil, err
	}
	a, err := ask(ctx, dway, s, schedule)
	if err != nil {
		return nil, err
	}
	return policyBlock(a.Caddyfile)
}

// flags describe the pool. Unless the round trip is told, its default is on trial too.
func flags(s *scenario.Scenario) []string {
	flags := []string{
		fmt.Sprint("--servers=", len(s.Backends)), fmt.Sprint("--workers=", cmp.Or(s.Backends[0].Workers, 1)),
		fmt.Sprint("--balancers=", s.Proxies), fmt.Sprint("--warm-up=", s.WarmUp), "--durations=work",
	}
	if slices.ContainsFunc(s.Backends, func(b testbed.BackendConfig) bool { return b.Speed != 0 }) {
		var speeds []float64
		for _, backend := range s.Backends {
			speeds = append(speeds, cmp.Or(backend.Speed, 1))
		}
		flags = append(flags, "--server-speeds="+commas(speeds))
	}
	if s.Unadvised != nil && s.Unadvised.Weights != nil {
		flags = append(flags, "--weights="+commas(s.Unadvised.Weights))
	}
	if s.RoundTrip > 0 {
		flags = append(flags, fmt.Sprint("--round-trip=", s.RoundTrip))
	}
	if s.Classes > 1 {
		flags = append(flags, "--class-from=priority", "--classes="+strconv.Itoa(s.Classes))
	}
	return flags
}

func commas[N int | float64](numbers []N) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers), "[]"), " ", ",")
}

// trace returns the arrivals as CSV, with the Priority header that the driver would send.
func trace(schedule testbed.Schedule, classes int) []byte {
	text := []byte("arrival_us,service_time_us,priority,path\n")
	for _, arrival := range schedule {
		text = fmt.Appendf(text, "%d,%d,u=%d,%s\n", arrival.Due.Microseconds(), arrival.Work.Microseconds(),
			testbed.Urgency(arrival.Class, max(classes, 1)), cmp.Or(arrival.Path, "/"))
	}
	return text
}

// policyBlock returns the lines inside a Caddyfile's `lb_policy dway`. The file must be
// indented as `caddy fmt` does, so that the block ends at the first line that is indented no further.
func policyBlock(caddyfile string) (block []string, err error) {
	before, after, found := strings.Cut(caddyfile, "lb_policy dway")
	if !found {
		return nil, fmt.Errorf("the advice has no lb_policy dway:\n%s", caddyfile)
	}
	indent := before[strings.LastIndexByte(before, '\n')+1:] + "\t"
	for _, line := range strings.Split(after, "\n")[1:] {
		option, inside := strings.CutPrefix(line, indent)
		if !inside {
			break
		}
		block = append(block, option)
	}
	return block, nil
}
