package trace_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dwaylb/dway/replay/trace"
)

// inEachSyntax writes rows of values, in which "" is none, in every syntax that names its fields.
func inEachSyntax(names []string, rows ...[]string) map[string]string {
	texts := map[string]string{"csv": strings.Join(names, ",") + "\n", "w3c": "#Fields: " + strings.Join(names, " ") + "\n"}
	for _, row := range rows {
		var json, logfmt, ltsv, w3c []string
		for i, value := range row {
			if value == "" {
				w3c = append(w3c, "-")
				continue
			}
			json, w3c = append(json, fmt.Sprintf("%q:%q", names[i], value)), append(w3c, value)
			logfmt, ltsv = append(logfmt, names[i]+"="+value), append(ltsv, names[i]+":"+value)
		}
		texts["csv"] += strings.Join(row, ",") + "\n"
		texts["w3c"] += strings.Join(w3c, " ") + "\n"
		texts["jsonl"] += "{" + strings.Join(json, ",") + "}\n"
		texts["logfmt"] += strings.Join(logfmt, " ") + "\n"
		texts["ltsv"] += strings.Join(ltsv, "\t") + "\n"
	}
	return texts
}

func TestARareFieldYieldsToACommonOne(t *testing.T) {
	const a, b, c = "1711368000.100", "1711368001.100", "1711368002.100"
	for name, texts := range map[string]map[string]string{
		"timer": inEachSyntax([]string{"start", "path", "duration_ms", "took_us"},
			[]string{a, "/a", "", "100000"}, []string{b, "/a", "", "200000"}, []string{c, "/a", "9000", "300000"}),
		"timer, with a spare": inEachSyntax([]string{"start", "path", "duration_ms", "took_us"},
			[]string{a, "/a", "100", ""}, []string{b, "/a", "", "200000"}, []string{c, "/a", "", "300000"}),
		"common timer, with a spare": inEachSyntax([]string{"start", "path", "duration_ms", "took_us"},
			[]string{a, "/a", "100", "1"}, []string{b, "/a", "200", "1"}, []string{c, "/a", "", "300000"}),
		"timer beside an end": inEachSyntax([]string{"start", "end", "path", "duration_ms"},
			[]string{a, "1711368000.200", "/a", ""}, []string{b, "1711368001.300", "/a", ""}, []string{c, "1711368002.400", "/a", "9000"}),
		"time and path": inEachSyntax([]string{"start", "ts", "path", "url", "duration_ms"},
			[]string{"", a, "", "/a", "100"}, []string{"", b, "", "/a", "200"}, []string{"1711369000.100", c, "/b", "/a", "300"}),
	} {
		for syntax, text := range texts {
			t.Run(name+"/"+syntax, func(t *testing.T) {
				_, requests := read(t, trace.Options{Strict: true, SkipPaths: []string{"/b"}}, text)
				wantRequests(t, requests, request(0, 100*ms), request(1000*ms, 200*ms), request(2000*ms, 300*ms))
			})
		}
	}
}

func TestAProgramsOtherTimersDoNotOutvoteItsRequests(t *testing.T) {
	query := `{"start":1711368000.2,"msg":"query","took_ms":1}` + "\n"
	_, requests := read(t, trace.Options{}, unixStarted(`{"start":%s,"msg":"done","path":"/","duration_ms":%s}`)+strings.Repeat(query, 9))
	wantRequests(t, requests, sampleRequests...)
}

func TestNGINXsErrorLogIsNotTakenForPairs(t *testing.T) {
	const line = `2024/03/25 12:00:00 [error] 7#7: *1 connect() failed, client: ::1, server: shop, request: "GET / HTTP/1.1", upstream: "http://10.0.0.1/"`
	if _, err := trace.Open(t.Context(), files(t, lines(line, line)), trace.Options{}); err == nil {
		t.Error("it was read")
	}
}

func TestCloudflaresOwnAnswersAreNoWork(t *testing.T) {
	for fields, served := range map[string]bool{
		`"CacheCacheStatus":"stale"`: false, `"CacheCacheStatus":"updating"`: false, `"CacheCacheStatus":"unknown"`: false,
		`"CacheCacheStatus":"revalidated"`: true, `"CacheCacheStatus":"dynamic"`: true,
		`"CacheCacheStatus":"unknown","OriginResponseStatus":200`:                        true,
		`"CacheCacheStatus":"dynamic","OriginResponseStatus":0,"EdgeResponseStatus":403`: false,
		`"CacheCacheStatus":"dynamic","OriginResponseStatus":0,"EdgeResponseStatus":524`: true,
	} {
		if got := fateOf(t, "cloudflare/logpush", `"CacheCacheStatus":"miss"`, fields); (got == "replayed") != served {
			t.Errorf("%s: %s", fields, got)
		}
	}
}

func TestWholeSecondStartsAndEnds(t *testing.T) {
	const form = `{"EdgeStartTimestamp":"2024-03-25T12:00:00Z","EdgeEndTimestamp":"2024-03-25T12:00:0%dZ"%s}` + "\n"
	log := func(more string) string {
		return strings.Repeat(fmt.Sprintf(form, 0, more), 4) + fmt.Sprintf(form, 1, more)
	}
	s, _ := read(t, trace.Options{}, log(""))
	if wantNote(t, s, "too high or too low"); slices.ContainsFunc(s.Notes, func(n trace.Note) bool { return strings.Contains(n.Text, "understates") }) {
		t.Errorf("%v", s.Notes)
	}
	if s, _ = read(t, trace.Options{}, log(`,"OriginResponseDurationMs":170`)); s.MeanDuration != 170*ms {
		t.Errorf("%+v", s)
	}
	// A timer in whole seconds does lose its fraction.
	s, _ = read(t, trace.Options{}, "start,duration_s\n1711368000,0\n1711368001,1\n")
	wantNote(t, s, "understates the load")
}
