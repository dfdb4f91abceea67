package main

import (
	"context"
	"runtime/debug"
	"strings"
	"testing"
)

// runDway runs a command line with empty input.
func runDway(ctx context.Context, args ...string) (stdout, stderr string, status int) {
	var out, errs strings.Builder
	status = execute(ctx, args, strings.NewReader(""), &out, &errs)
	return out.String(), errs.String(), status
}

func TestWrongUsageExitsWith2(t *testing.T) {
	for line, want := range map[string]string{
		"versoin":                 "Did you mean this?",
		"--nonsense":              "unknown flag",
		"version --fast":          "dway version --help",
		"advise --target-p99 500": "such as 250ms",
		"simulate access.log":     "use dway replay",
		"version now":             `"now"`,
	} {
		stdout, stderr, status := runDway(t.Context(), strings.Fields(line)...)
		if status != exitUsage || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, stdout %q, stderr %q", line, status, stdout, stderr)
		}
	}
}

func TestVersionAndHelp(t *testing.T) {
	for line, want := range map[string]string{"version": "dway (devel)\n", "--version": "dway (devel)\n", "": "Available Commands"} {
		if stdout, _, status := runDway(t.Context(), strings.Fields(line)...); status != exitOK || !strings.Contains(stdout, want) {
			t.Errorf("%q: status %d, stdout %q", line, status, stdout)
		}
	}
}

func TestCaddyIsNotLinked(t *testing.T) {
	info, ok := debug.ReadBuildInfo()
	if !ok || len(info.Deps) == 0 {
		t.Fatal("the test binary records no dependencies")
	}
	for _, module := range info.Deps {
		if strings.Contains(module.Path, "caddyserver") {
			t.Errorf("%s is linked", module.Path)
		}
	}
}
