package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestHelpIsGroupedAndWrapped(t *testing.T) {
	for _, cmd := range newRootCommand().Commands() {
		help, _ := mustRunLine(t, cmd.Name()+" --help")
		for line := range strings.SplitSeq(help, "\n") {
			if len([]rune(line)) > helpWidth {
				t.Errorf("%s has a line of %d columns: %s", cmd.Name(), len([]rune(line)), line)
			}
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if !regexp.MustCompile(`(?m)^      --` + flag.Name + `\b`).MatchString(help) {
				t.Errorf("the help of %s lacks --%s", cmd.Name(), flag.Name)
			}
		})
		if name := cmd.Name(); name == "replay" || name == "advise" {
			if !regexp.MustCompile(`(?s)\nOptions of dway.*--fuzz.*\nReading a trace:\n.*--strict`).MatchString(help) || strings.Contains(help, "> Caddyfile") {
				t.Errorf("got\n%s", help)
			}
		}
	}
}

func TestNoFlagLeaksAParsersError(t *testing.T) {
	leak := regexp.MustCompile(`strconv|parse error|time: |invalid syntax`)
	for _, cmd := range newRootCommand().Commands() {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			for _, value := range []string{"0,1", `x"y`, "99999999999999999999999", "1:x@y+z", ""} {
				if err := cmd.Flags().Set(flag.Name, value); err != nil && leak.MatchString(cmd.FlagErrorFunc()(cmd, err).Error()) {
					t.Errorf("%s: %v", cmd.Name(), err)
				}
			}
		})
	}
}

func TestAMistypedFlagGetsTheNearest(t *testing.T) {
	for line, want := range map[string]string{
		"replay --balancer 2":      "did you mean --balancers?",
		"advise --max_in_flight=1": "did you mean --max-in-flight?",
		"replay -servers 2":        "did you mean --servers?",
		"replay --queue 2":         "did you mean --queue-length or --queue-timeout?",
		"simulate --laod 2":        "did you mean --load",
		"replay --zzzzzz":          "unknown flag: --zzzzzz\n",
	} {
		if _, stderr, status := runDway(t.Context(), strings.Fields(line)...); status != exitUsage || !strings.Contains(stderr, want) {
			t.Errorf("%s: status %d, stderr %q", line, status, stderr)
		}
	}
}

func TestValuesAreCompleted(t *testing.T) {
	for line, want := range map[string]string{
		"replay --view aged,l":  "aged,local\n:4\n",
		"advise --reports p":    "poll:\n:6\n",
		"simulate --format c":   "csv\n:4\n",
		"replay --servers 1":    ":4\n",
		"replay --html rep":     ":0\n",
		"inspect --stamped end": "end\n:4\n",
	} {
		if got, _ := mustRunLine(t, "__complete "+line); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
	for _, cmd := range newRootCommand().Commands() {
		for name, words := range flagWords(cmd.Name()) {
			for _, word := range slices.DeleteFunc(slices.Clone(words), isUnfinished) {
				if flag := cmd.Flags().Lookup(name); flag != nil && flag.Value.Set(word) != nil {
					t.Errorf("%s --%s is offered %q, and refuses it", cmd.Name(), name, word)
				}
			}
		}
	}
}

func TestTheReportCanGoToStandardOutput(t *testing.T) {
	for _, line := range []string{
		"replay --servers 2 --requests 50", "advise --servers 2 --requests 50",
		"simulate --servers 2 --jumps 1000 --runs 1",
	} {
		stdout, _ := mustRunLine(t, line+" --html -")
		if !strings.HasPrefix(stdout, "<!doctype html>") || !strings.HasSuffix(strings.TrimSpace(stdout), "</html>") {
			t.Errorf("%s wrote more or less than a page: %.80s", line, stdout)
		}
		if _, stderr, status := runDway(t.Context(), strings.Fields(line+" --html - --format json")...); status != exitUsage || !strings.Contains(stderr, "standard output") {
			t.Errorf("%s: status %d, stderr %q", line, status, stderr)
		}
	}
}

func TestASwitchsValueAfterASpaceIsExplained(t *testing.T) {
	for _, cmd := range newRootCommand().Commands() {
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			if flag.NoOptDefVal == "" {
				return
			}
			for _, value := range []string{"on", "off,on", "False"} {
				_, stderr, status := runDway(t.Context(), cmd.Name(), "a.log", "--"+flag.Name, value)
				if status != exitUsage || !strings.Contains(stderr, "write --"+flag.Name) {
					t.Errorf("%s --%s %s: status %d, stderr %q", cmd.Name(), flag.Name, value, status, stderr)
				}
			}
		})
	}
	if _, stderr, _ := runDway(t.Context(), "replay", "--strict", "--zone", "on", "--lenient"); !strings.Contains(stderr, "write --zone=on\n") {
		t.Errorf("among other switches: %q", stderr)
	}
	log := contentOf(t, shopLog)
	t.Chdir(t.TempDir())
	put(t, "on", log)
	mustRunLine(t, quickReplay+" --strict on")
}
