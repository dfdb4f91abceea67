package logformat

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"testing"
	"time"
)

func Example() {
	line := `::1 - - [25/Mar/2024:13:00:00 +0100] "GET /a HTTP/1.1" 200 5 "-" "curl" 0.250`
	layout, _ := Detect([]Line{{1, line}}, Hints{})
	var r Record
	err := layout.Line(line, &r)
	fmt.Println(layout.Name, r.Path, r.Duration, r.AtEnd, err)
	// Output: combined /a 250ms true <nil>
}

// fuzzFormat gives any line to the parser that the seed's last line is detected as,
// and then to detection in that line's place.
func fuzzFormat(f *testing.F, name string, seed ...string) {
	var lines []Line
	for i, text := range seed {
		lines = append(lines, Line{int64(i + 1), text})
	}
	hints := Hints{WantPath: true, WantPriority: true}
	layout, err := Detect(lines, hints)
	if err != nil || layout.Name != name {
		f.Fatalf("got %+v, %v", layout, err)
	}
	f.Add(seed[len(seed)-1])
	f.Fuzz(func(t *testing.T, line string) {
		var r Record
		var err error
		if layout.Table != nil {
			err = layout.Row(splitRow(line, layout.Table.delimiter), &r)
		} else {
			err = layout.Line(line, &r)
		}
		if err == nil && (r.Stamp.Nanos < 0 || r.Wait < 0 || r.Wait > r.Duration || r.Duration > time.Duration(MaxDuration) || r.Input < 0) {
			t.Errorf("got %+v", r)
		}
		lines[len(lines)-1].Text = line
		if l, err := Detect(lines, hints); err == nil && l == nil {
			t.Error("neither a layout nor an error")
		}
	})
}

func FuzzHAProxyTCP(f *testing.F) {
	fuzzFormat(f, "haproxy-tcp", `h[1]: a:1 [25/Mar/2024:12:00:00.100] in db/s1 5/1/+400 212 -- 1/1/1/1/0 0/0`)
}

func FuzzLogfmt(f *testing.F) {
	fuzzFormat(f, "heroku", `Mar  5 01:02:03 [2024-03-25T12:00:00Z] r: path="/\"a" fwd="::1" dyno=web.1 connect= service=4ms status=200`)
}

func FuzzOtherSeparators(f *testing.F) {
	fuzzFormat(f, "ltsv", `web: time: [25/Mar/2024:13:00:00 +0100] | req: "GET /a|b HTTP/1.1" | reqtime: 0.250`)
}

func FuzzUWSGI(f *testing.F) {
	fuzzFormat(f, "uwsgi", `[pid: 7|app: 0|req: 1/1] ::1 () {3 vars in 4 bytes} [Mon Mar 25 12:00:00 2024] GET / => generated 2 bytes in 9 msecs (HTTP/1.1 200) 2 headers in 8 bytes`)
}

func FuzzHAProxyGuess(f *testing.F) {
	fuzzFormat(f, "haproxy", `::1 [25/Mar/2024:12:00:00.100] 200 +400 "GET / HTTP/1.1" web/s1 5/10/1/9/400`)
}

// FuzzTemplate gives any format any line. Whatever the format, it has an expression that compiles.
func FuzzTemplate(f *testing.F) {
	f.Add(`log_format a escape=json '$msec "$request" ' "${upstream_response_time}s $upstream_addr";`, `1711368000.5 "GET / HTTP/1.1" 0.1, 0.2s a:1, b:2`)
	f.Add(`LogFormat "%{end:%F %T}t.%{msec_frac}t \"%r\" %>s %D 100%%" a`, `2024-03-25 12:00:00.500 "GET / HTTP/1.1" 200 9 100%`)
	f.Add(`log-format %{+Q}o\ [%tr]\ %b/%s\ %TR/%Tc/%Ta\ %hr\ %r`, `[25/Mar/2024:12:00:00.100] "web"/"s1" 1/-1/+9 "GET / HTTP/1.1"`)
	f.Add(`%(tmsecs) %(uri) %(msecs)`, `1711368000100 /a 9`)
	f.Add(`%(t)s %({x-a}i)s %(L)s`, `[25/Mar/2024:13:00:00 +0100] a b 0.250000`)
	f.Fuzz(func(t *testing.T, format, line string) {
		template, err := ParseTemplate(format)
		if _, broken := errors.AsType[*syntax.Error](err); broken {
			t.Fatal(err)
		} else if err != nil {
			return
		}
		layout, err := Detect([]Line{{1, line}}, Hints{Template: template})
		var r Record
		if err == nil && layout.Line(line, &r) == nil && (r.Stamp.Nanos < 0 || r.Wait < 0 || r.Wait > r.Duration || r.Duration > MaxDuration) {
			t.Errorf("got %+v", r)
		}
	})
}

func FuzzLTSV(f *testing.F) {
	fuzzFormat(f, "ltsv", "web: time:[25/Mar/2024:13:00:00 +0100]\treq:GET / HTTP/1.1\treqtime:0.250")
}

func FuzzW3C(f *testing.F) {
	fuzzFormat(f, "w3c", "#Software: Microsoft", "#Fields: date time cs(User-Agent) time-taken", `2024-03-25 12:00:00 "a b" 15`)
}

func FuzzGatling(f *testing.F) {
	fuzzFormat(f, "gatling", "REQUEST\t\thome\t1711368000100\t1711368000500\tOK")
}

func FuzzSpan(f *testing.F) {
	fuzzFormat(f, "otlp", `{"kind":2,"startTimeUnixNano":"1711368000100000000","endTimeUnixNano":"1711368000500000000",`+
		`"attributes":[{"key":"url.path","value":{"stringValue":"/a"}}]}`)
}

const caddyFields = `"request":{"method":"GET","uri":"/","headers":{"Priority":["u=1"]}},"duration":0.4,"status":502,` +
	`"resp_headers":{"Server":["Caddy"]},"dway_class":1,"dway_wait_ms":3}`

func FuzzCaddy(f *testing.F) {
	fuzzFormat(f, "caddy", `{"ts":1711368000.5,"logger":"http.log.access",`+caddyFields)
}

func FuzzCaddyConsole(f *testing.F) {
	fuzzFormat(f, "caddy-console", "2024/03/25 12:00:00.500\tINFO\thttp.log.access\thandled request\t{"+caddyFields)
}

func FuzzCombined(f *testing.F) {
	fuzzFormat(f, "combined", `::1 - - [25/Mar/2024:13:00:00 +0100] "GET /a HTTP/1.1" 200 5 "-" "a \" b" 0/1234 urt="0.1, 0.2"`)
}

func FuzzHAProxy(f *testing.F) {
	fuzzFormat(f, "haproxy", `h[1]: a:1 [25/Mar/2024:12:00:00.100] in web/s1 5/10/1/9/+400 200 1 - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"`)
}

func FuzzEnvoy(f *testing.F) {
	fuzzFormat(f, "envoy", `[2024-03-25T12:00:00.100Z] "GET / HTTP/2" 200 - via - "-" 154 0 226 9 "-" "curl" "id" "shop" "10.0.0.1:80"`)
}

func FuzzALB(f *testing.F) {
	fuzzFormat(f, "alb", `h2 2024-03-25T12:00:09.000000Z app/lb/5 a:1 b:2 0.001 -1 -1 504 - 0 57 "GET https://x/ HTTP/2.0" "curl" - - tg "-" "-" "-" 1 2024-03-25T12:00:00.100000Z`)
}

func FuzzJSONLines(f *testing.F) {
	fuzzFormat(f, "jsonl", `{"log":"{\"start\":1711368000.5,\"http\":{\"took_ms\":4},\"input_tokens\":3}","stream":"stdout"}`)
}

func FuzzTable(f *testing.F) {
	fuzzFormat(f, "csv", "start;end;input tokens;class", `25.03.2024 12:00:00,1;25.03.2024 12:00:01;"1.234";2`)
}
