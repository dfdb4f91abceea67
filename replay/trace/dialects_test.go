package trace_test

import (
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

// fateOf reads a sample and one more line, which is its first with each old text
// replaced by the new one that follows it. It returns why that line was left out.
func fateOf(t *testing.T, name string, oldAndNew ...string) string {
	t.Helper()
	first, _, _ := strings.Cut(logSamples[name], "\n")
	changed := strings.NewReplacer(oldAndNew...).Replace(first)
	s, _ := read(t, trace.Options{Strict: true}, logSamples[name]+changed+"\n")
	if changed == first || s.Records != 3 || len(s.LeftOut) > 1 || len(s.LeftOut) == 1 && s.LeftOut[0].Line != 3 {
		t.Fatalf("%s gave %+v", changed, s)
	}
	if len(s.LeftOut) == 0 {
		return "replayed"
	}
	return s.LeftOut[0].Reason
}

func TestEachProxysSignsOfTunnelsAndUnservedRequests(t *testing.T) {
	const served, tunnel, unserved = "replayed", "tunnels", "never reached"
	for _, c := range []struct {
		sample, event, want string
		change              []string
	}{
		{"combined/traefik", "WebSocket", tunnel, []string{"200 5", "0 0"}},
		{"combined/traefik", "no router", unserved, []string{"200 5", "404 19", `"web@docker" "http://10.0.0.1"`, `"-" "-"`}},
		{"combined/traefik", "no status", unserved, []string{"200 5", "- -", `"http://10.0.0.1"`, `"-"`}},
		{"jsonl/traefik-local", "WebSocket", tunnel, []string{":200", ":0"}},
		{"jsonl/traefik-local", "no router", unserved, []string{":200", ":404", `"ServiceAddr":"10.0.0.1:80",`, ""}},
		{"combined/ingress", "redirect", unserved, []string{"10.0.0.1:80 5 0.001 200", "- - - -"}},
		{"combined/ingress", "older redirect", unserved, []string{"[] 10.0.0.1:80 5 0.001 200", "- - - -"}},
		{"combined/ingress", "retry", served, []string{"10.0.0.1:80 5 0.001 200", "10.0.0.2:80, 10.0.0.1:80 0, 5 0.001, 0.002 502, 200"}},
		{"envoy/text", "no connection", unserved, []string{"200 -", "503 URX,UF"}},
		{"envoy/text", "timeout", served, []string{"200 -", "504 UT"}},
		{"envoy/text", "client left", served, []string{"200 -", "0 DC"}},
		{"envoy/text", "TCP", tunnel, []string{`GET / HTTP/2" 200`, `- - -" -`}},
		{"envoy-json/strings", "no connection", unserved, []string{`"200"`, `"503"`, `"-"`, `"UF"`}},
		{"envoy-json/strings", "client left", served, []string{`"200"`, `"0"`, `"-"`, `"DC"`}},
		{"envoy-json/strings", "CONNECT", tunnel, []string{"GET", "CONNECT"}},
		{"alb/classic", "TCP", tunnel, []string{"200 200", "- -", "GET http://x:80/ HTTP/1.1", "- - - "}},
		{"alb/classic", "timeout", served, []string{"10.0.0.1:80 0.000 0.4 0.000 200 200", "- -1 -1 -1 504 0"}},
		{"alb/classic", "no instance", unserved, []string{"10.0.0.1:80 0.000 0.4 0.000 200 200", "- -1 -1 -1 503 0"}},
		{"alb/application", "Lambda", served, []string{"10.0.0.1:80", "-"}},
		{"haproxy/clf", "no server", unserved, []string{`"s1" 0 0 1 9`, `"<NOSRV>" 0 -1 -1 -1`}},
		{"haproxy/clf", "client left", served, []string{" 200 ", " -1 ", "1 9", "1 -1"}},
	} {
		t.Run(c.sample+"/"+c.event, func(t *testing.T) {
			if got := fateOf(t, c.sample, c.change...); !strings.Contains(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestADamagedLineDoesNotMakeALogCombined(t *testing.T) {
	for _, name := range []string{"envoy/text", "haproxy/clf"} {
		text := logSamples[name]
		s, requests := read(t, trace.Options{}, text+text[:strings.Index(text, " 200 ")+len(" 200 - 1")])
		if format, _, _ := strings.Cut(name, "/"); s.Format != format || s.SkippedLines() != 1 {
			t.Errorf("%s: %+v", name, s)
		}
		wantRequests(t, requests, sampleRequests...)
	}
}

func TestBurstGPTWithElapsedTimes(t *testing.T) {
	const text = "Timestamp,Session ID,Elapsed time,Model,Request tokens,Response tokens,Total tokens,Log Type\n" +
		"20000000.0,a-1,7,GPT-4,4000,10,4010,Conversation log\n20000003.0,,2,ChatGPT,500,100,600,API log\n"
	for column, want := range map[string][2]time.Duration{"": {7 * time.Second, 2 * time.Second}, "none": {600 * ms, 2050 * ms}} {
		s, requests := read(t, trace.Options{DurationColumn: column}, text)
		if s.Format != "burstgpt" || s.Span != 3*time.Second || requests[0].Service != want[0] || requests[1].Service != want[1] {
			t.Errorf("%q: %v from %+v", column, requests, s)
		}
	}
}

// Caddy writes nothing after the fields, so such text is another writer's.
func TestTextAfterAConsoleEntryIsReported(t *testing.T) {
	s, _ := read(t, trace.Options{}, strings.Replace(logSamples["caddy-console/default"], "}\n", "} stray words\n", 1))
	if s.Records != 1 || len(s.Skipped) != 1 || s.Skipped[0].Line != 1 || s.Skipped[0].Reason != "is not valid JSON" {
		t.Errorf("%+v", s)
	}
}

func TestDwaysFieldsInAConsoleLog(t *testing.T) {
	text := strings.Replace(logSamples["caddy-console/default"], "200}", `200, "dway_class": 2, "dway_wait_ms": 150.5}`, 1)
	text = strings.Replace(text, "200}", `200, "dway_class": null, "dway_wait_ms": null}`, 1)
	_, requests := read(t, trace.Options{Strict: true}, text)
	wantRequests(t, requests, trace.Request{Service: 249500 * time.Microsecond, Class: 2}, trace.Request{Arrival: 1250 * ms, Service: 20 * ms, Class: 1})
}
