package main

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

const sampleTracePath = "../../examples/traces/shop.log.gz"

func inspectInput(t *testing.T, input, flags string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errs strings.Builder
	status = execute(t.Context(), strings.Fields("inspect "+flags), strings.NewReader(input), &out, &errs)
	return out.String(), errs.String(), status
}

func TestInspectReadsTheSample(t *testing.T) {
	stdout, stderr, status := inspectInput(t, "", "--format json --class-from priority "+sampleTracePath)
	var got inspection
	if err := json.Unmarshal([]byte(stdout), &got); err != nil || status != exitOK || stderr != "" {
		t.Fatalf("status %d, stderr %q, %v", status, stderr, err)
	}
	if got.Version != 1 || got.Format != "caddy" || got.Records != 17000 || int(*got.MeanDurationMS+0.5) != 40 ||
		!slices.Equal(got.Replayed.Classes, []int64{2546, 13002, 1452}) {
		t.Errorf("got %s", stdout)
	}
}

func TestInspectOutput(t *testing.T) {
	const table = "sent,spent,tier,path\n1500,20,gold,/a\noops\n250,40,=1+\a1,/b\n9000,1,gold,/health\n"
	const flags = "- --time-column sent --time-unit ms --skip-path /health "
	for more, want := range map[string]string{
		"":              "! Skipped line 3, which has a time that cannot be read.",
		"--format json": `"mean_duration_ms": null`,
		"--format csv --duration-column spent --duration-unit ms": "\ncsv,3,1,8.75,20.333333,2,1.25,logged,30\n",
		"--class-column tier --class-name gold=2":                 `such as "=1+\a1" on line 4`,
		"--class-path /a=0 --classes 4":                           "class 1        1 requests",
		"--max-gap 1ms":                                           "2 requests over 1ms",
		"--max-gap 1ms --keep gaps,unserved":                      "2 requests over 1.25s",
	} {
		if stdout, stderr, status := inspectInput(t, table, flags+more); status != exitOK || !strings.Contains(stdout, want) {
			t.Errorf("%s: status %d, stdout %s, stderr %s", more, status, stdout, stderr)
		}
	}
	for zone, want := range map[string]string{"Asia/Kolkata": "06:30:00 UTC", "-02:00": "14:00:00 UTC"} {
		if stdout, _, _ := inspectInput(t, "time\n2024-03-25 12:00:00\n", "- --time-zone="+zone); !strings.Contains(stdout, want) {
			t.Errorf("%s: %s", zone, stdout)
		}
	}
}

func TestInspectExitStatus(t *testing.T) {
	for flags, want := range map[string]int{
		"-": exitFailure, "missing.log": exitFailure, "": exitUsage, "- --trace-format iis": exitUsage, "- --time-unit 5s": exitUsage,
		"- --time-zone Mars": exitUsage, "- --class-path /a": exitUsage, "- --class-path /a=8": exitUsage, "- --keep all": exitUsage,
		"- --class-from cookie": exitUsage, "- --classes 9": exitUsage, "- --input-token-time 0 --output-token-time 0": exitUsage,
	} {
		if stdout, stderr, status := inspectInput(t, "", flags); status != want || stdout != "" || stderr == "" {
			t.Errorf("%q: status %d, stdout %q, stderr %q", flags, status, stdout, stderr)
		}
	}
}
