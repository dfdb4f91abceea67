package trace_test

import (
	"context"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"unicode"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay/trace"
)

func TestErrorsNameTheCause(t *testing.T) {
	good := logSamples["caddy/seconds"]
	long := strings.Repeat("x", 4<<20+1)
	for _, c := range []struct {
		want    string
		texts   []string
		options trace.Options
	}{
		{want: "0.log: is empty", texts: []string{" \n\n"}},
		{want: "1.log: is empty", texts: []string{good, ""}, options: trace.Options{Strict: true}},
		{want: "0.log: is cut off: its gzip data", texts: []string{gzipped(good)[:60]}},
		{want: "0.log: is cut off: its zstd data", texts: []string{zstdPacked(good)[:60]}},
		{want: "gzip data that cannot be unpacked", texts: []string{gzipped(good) + "trailing rubbish"}},
		{want: "save it as CSV", texts: []string{"PK\x03\x04"}},
		{want: "it is not text", texts: []string{"\x7fELF\x02\x01\x01\x00\x00\x00\x00\x03"}},
		{want: `line 2 is "Dear \a reader"`, texts: []string{"\nDear \a reader\n"}},
		{want: "no line fits --trace-format haproxy", texts: []string{good}, options: trace.Options{Format: "haproxy"}},
		{want: "with the log directive", texts: []string{`{"level":"info","ts":1711368000.5,"logger":"tls","msg":"started"}`}},
		{want: "limit of 4 MiB", texts: []string{long}},
		{want: "line 3 is not in the file's format; without --strict", texts: []string{good + "oops\n" + good}, options: trace.Options{Strict: true}},
		{want: "has a header and no rows", texts: []string{"timestamp,duration\n"}},
		{want: `--time-column from ["sent" "spent"]`, texts: []string{"sent,spent\n1,2\n"}},
		{want: `--duration-column "took" is not among`, texts: []string{"ts,spent\n1,2\n"}, options: trace.Options{DurationColumn: "took"}},
		{want: `line 2: the time "12" is no Unix time`, texts: []string{"timestamp\n12\n"}},
		{want: "--time-unit", texts: []string{`{"timestamp":1.5,"input_length":1,"output_length":1}`}},
		{want: `line 2: the duration "12" has no unit`, texts: []string{"ts,duration\n1711368000,12\n"}},
		{want: "--date-order", texts: []string{"time\n01/02/2024 10:00:00\n"}},
		{want: "has the month first", texts: []string{"time\n13/02/2024 10:00:00\n02/13/2024 10:00:00\n"}},
		{want: "--time-zone", texts: []string{"time\n2024-02-01 10:00:00 IST\n"}},
		{want: "--time-layout", texts: []string{"time\n17:04.0\n"}},
		{want: "lost its last digits", texts: []string{"time\n1.71137E+12\n1.71137E+12\n"}},
		{want: "--decimal-mark", texts: []string{"ts,took_ms\n1711368000,\"1,234\"\n"}},
		{want: "decimal commas", texts: []string{"time_s,took_ms\n0,5,12,5\n"}},
		{want: "line 2 opens a quote", texts: []string{"time_s,note\n1,\"oops\n2,a\n3,b\n"}},
		{want: "milliseconds or nanoseconds", texts: []string{caddyLine("1711368000.5", "25000", "/", "")}},
		{want: "line 3: the durations change", texts: []string{good + strings.Repeat(logSamples["caddy/millis"], 20)}},
		{want: "Apache's %D", texts: []string{combinedLine(0, "12")}},
		{want: "name the missing zone", texts: []string{good, logSamples["haproxy/http"]}},
		{want: "cannot be merged", texts: []string{good, "time_s\n1\n"}},
		{want: "all are requests under --skip-path", texts: []string{good}, options: trace.Options{SkipPaths: []string{"/"}}},
		{want: `"gold" on line 2`, texts: []string{"time_s,tier\n1,gold\n"}, options: trace.Options{ClassColumn: "tier"}},
		{want: "classes are 0 to 1", texts: []string{good}, options: trace.Options{Classes: 2, ClassPaths: map[string]priority.Class{"/": 2}}},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, err := trace.Open(t.Context(), files(t, c.texts...), c.options)
			if err == nil || !strings.Contains(err.Error(), c.want) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestBadPathsFailBeforeAnyReading(t *testing.T) {
	path := files(t, "never read")[0]
	for second, want := range map[string]string{path: "given twice", path + "\x1b": `\x1b": cannot be read`, t.TempDir(): "is a directory"} {
		if _, err := trace.Open(t.Context(), []string{path, second}, trace.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v", second, err)
		}
	}
}

func TestOtherLinesAreCounted(t *testing.T) {
	good := caddyLine("1711368000.5", "0.4", "/", "")
	s, requests := read(t, trace.Options{}, lines(
		"starting", "", good,
		strings.Replace(good, "http.log.access", "http.log.error", 1),
		strings.Replace(good, "http.log.access.log0", "http.handlers.reverse_proxy", 1),
		good[:50], strings.Repeat("x", 4<<20+1),
		caddyLine(`"soon"`, "0.4", "/", ""), caddyLine("1711368000.5", "-0.4", "/", ""), good,
	)+good[:90])
	var got [][2]int64
	for _, tally := range s.Skipped {
		got = append(got, [2]int64{tally.Line, tally.Count})
	}
	if want := [][2]int64{{1, 1}, {4, 2}, {6, 1}, {7, 1}, {8, 1}, {9, 1}, {11, 1}}; !reflect.DeepEqual(got, want) || len(requests) != 2 {
		t.Errorf("%d requests, skipped %+v", len(requests), s.Skipped)
	}
	wantNote(t, s, "cut off in the middle of line 11")
}

func TestACutOffLastLineIsNeverARequest(t *testing.T) {
	for _, text := range []string{
		logSamples["combined/apache"] + `::1 - - [25/Mar/2024:13:00:02 +0100] "GET / HTTP/1.1" 200 5`,
		lines(combinedLine(0, ""), combinedLine(1, "")) + strings.TrimSuffix(combinedLine(2, ""), `8" `),
		logSamples["haproxy/http"] + logSamples["haproxy/http"][:80],
		tableSamples["csv/plain"] + "2024-03-25 12:00:0",
		tableSamples["csv/plain"] + "2024-03-25 12:00:03",
	} {
		s, requests := read(t, trace.Options{}, text)
		if wantNote(t, s, "cut off"); len(requests) != 2 {
			t.Errorf("%d requests in %q", len(requests), text)
		}
	}
}

func TestCancellingEndsTheWaitForInput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stdin, writer := io.Pipe()
		defer writer.Close()
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			synctest.Wait()
			cancel()
		}()
		if _, err := trace.Open(ctx, []string{"-"}, trace.Options{Stdin: stdin}); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
}
