package main

import (
	"encoding/json"
	"regexp"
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
		"": "! Skipped line 3, which has a time that cannot be read.",
		"--duration-column spent --duration-unit ms": "mean service   30 ms",
		"--skip-path /": "replayed       0 requests",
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
		"- --log-format plain": exitUsage, "- --log-format $msec --trace-format csv": exitUsage,
		"- --class-from cookie": exitUsage, "- --classes 9": exitUsage, "- --input-token-time 0 --output-token-time 0": exitUsage,
	} {
		if stdout, stderr, status := inspectInput(t, "", flags); status != want || stdout != "" || stderr == "" {
			t.Errorf("%q: status %d, stdout %q, stderr %q", flags, status, stdout, stderr)
		}
	}
}

// hintedFlag finds the first flag that a message proposes, and the first value for it.
var hintedFlag = regexp.MustCompile(`(?:; |give |or |as in |with )(--[a-z-]+)(?: (?:from \[)?"([^"]*)"| ([\w/]+))?`)

// follow adds the flag that message proposes. Of several, it takes the one with an example.
func follow(t *testing.T, message string) string {
	t.Helper()
	if i := strings.Index(message, "as in "); i >= 0 {
		message = message[i:]
	}
	match := hintedFlag.FindStringSubmatch(message)
	switch {
	case match == nil:
		t.Fatalf("no hint in %q", message)
	case match[1] == "--lenient":
		return " --lenient"
	case match[2]+match[3] == "": // the user must supply what only they know
		return " " + match[1] + "=" + map[string]string{"--time-layout": "15h04m05", "--time-zone": "UTC", "--log-format": "$request_method~$uri~$msec"}[match[1]]
	}
	return " " + match[1] + "=" + match[2] + match[3]
}

func TestEveryHintWorksWhenFollowed(t *testing.T) {
	const combined = `::1 - - [25/Mar/2024:13:00:00 +0100] "GET / HTTP/1.1" 200 5 "-" "-" `
	for _, c := range []struct{ input, flags string }{
		{input: "who,sent\nann,12\nbob,13\n"},
		{input: "start_city,end_city,sent\na,b,1711368000\n"},
		{input: "size,sent\n5,2024-03-25T12:00:00Z\n"},
		{input: `{"who":"ann","call":{"sent":1711368000}}`},
		{input: "who=ann sent=1711368000 status=200 took=5\n"},
		{input: "who:ann\tsent:1711368000\tstatus:200\n"},
		{input: "#Fields: who sent\nann 1711368000\n"},
		{input: "#Fields: date time time-taken\n2024-03-25 12:00:00 15\n"},
		{input: "200,1711368000,/a\n200,1711368001,/b\n"},
		{input: "0.5;12\n0.75;13\n"},
		{input: "ts,duration\n1711368000,12\n"},
		{input: `{"timestamp":1.5,"input_length":1,"output_length":1}`},
		{input: "time\n01/02/2024 10:00:00\n"},
		{input: "time\n2024-02-01 10:00:00 IST\n"},
		{input: "time\n2024-02-01 10:00:00Z\n2024-02-01 10:00:01\n"},
		{input: "time\n17h04m01\n"},
		{input: "ts,took_ms\n1711368000,\"1,234\"\n"},
		{input: "ts,count\n1711368000,5\n"},
		{input: "ts\n1711368000\n" + strings.Repeat("soon\n", 20)},
		{input: combined + "12\n"},
		{input: "GET~/a~1711368000.100\n"},
		{input: `{"ts":1711368000.5,"logger":"http.log.access","duration":25000,"status":200}`},
		{input: "ts,tier\n1711368000,gold\n", flags: " --class-column tier"},
		// These are hints in warnings.
		{input: "ts,size,queue_time\n1711368000,5,12\n"},
		{input: combined + "urt=0.25\n"},
	} {
		flags := "-" + c.flags
		for step := 0; ; step++ {
			stdout, stderr, status := inspectInput(t, c.input, flags)
			_, warning, unused := strings.Cut(stdout, "look like durations")
			if status == exitOK && !unused {
				if step == 0 {
					t.Errorf("%q needs no hint", c.input)
				}
				break
			}
			more := follow(t, stderr+warning)
			if status == exitUsage || strings.Contains(flags, more) {
				t.Errorf("%q with %s: %s%s", c.input, flags, stderr, warning)
				break
			}
			flags += more
		}
	}
	// No flag could help these, so none may be proposed.
	for _, input := range []string{"Dear reader\n", "who,what\nann,tea\n", `{"resourceLogs":[]}`, "Name,Request Count,50%\n/a,5,12\n", "level=info msg=hello path=/etc\n"} {
		if _, stderr, status := inspectInput(t, input, "-"); status != exitFailure || strings.Contains(stderr, "--") {
			t.Errorf("%q: status %d, %s", input, status, stderr)
		}
	}
}
