package trace_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

// templateSamples are formats as configurations have them, each with the two sample requests.
var templateSamples = map[string][2]string{
	"nginx/directive": {
		"log_format timed escape=json '$remote_addr|$time_iso8601|$request|'\n    '$status|$http_user_agent|${request_time}s|$upstream_addr'; # ours",
		ended(`::1|2024-03-25T12:00:%s+00:00|GET /a HTTP/1.1|200|a (b; c)|%ss|10.0.0.2:80, 10.0.0.1:80`),
	},
	"nginx/bare": {
		`"$request" $time_local $msec $http_user_agent $upstream_connect_time $request_time $upstream_addr $gzip_ratio`,
		both(`"GET /a HTTP/1.1" 25/Mar/2024:12:00:00 +0000 %s a b 0.001, 0.002 %s 10.0.0.1:80 `, []any{"1711368000.500", "0.400"}, []any{"1711368001.370", "0.020"}),
	},
	"nginx/retries": {
		`$time_iso8601\t$request_uri\t$upstream_response_time\t$upstream_addr`,
		both("2024-03-25T12:00:%sZ\t/a\t%s\t10.0.0.2:80 : 10.0.0.1:80", []any{"00.500", "0.100, - : 0.300"}, []any{"01.370", "0.020"}),
	},
	"nginx/JSON": {
		`log_format j '{"t":"$time_iso8601","u":"$uri","d":$request_time,"to":"$upstream_addr"}';`,
		ended(`{"t":"2024-03-25T12:00:%sZ","u":"/a","d":%s,"to":"10.0.0.1:80"}`),
	},
	"apache/directive": {
		`LogFormat "%v:%p %h %t \"%r\" %>s %b %I %{ms}T \"%{User-Agent}i\" 100%% %{BALANCER_WORKER_NAME}e" timed`,
		started(`shop:80 ::1 [25/Mar/2024:13:00:%s +0100] "GET /a HTTP/1.1" 200 5 77 %s "a \" b" 100%% 10.0.0.1:80`),
	},
	"apache/time in pieces": {
		`[%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t] %m %U%q %T %Dus`,
		started(`[25/Mar/2024 13:00:%s +0100] GET /a?b 0 %s000us`),
	},
	"apache/end":           {`%{end:%F %T}t.%{end:msec_frac}t %U %{fracsec}T`, ended(`2024-03-25 12:00:%s /a %s`)},
	"apache/start and end": {`%{end:msec}t %{begin:msec}t %U`, spans(`%[2]s %[1]s /a`)},
	"haproxy/directive": {
		`log-format "%ci:%cp [%tr] %ST %B %Ta %hr %hs %{+Q}r %si:%sp %[ssl_fc_sni]"`,
		started(`::1:3317 [25/Mar/2024:12:00:%s] 200 512 %s {a b} "GET https://x/a HTTP/2.0" 10.0.0.1:80 -`),
	},
	"haproxy/escaped spaces": {
		`log-format %{+Q}o\ %Ts.%ms\ %HM\ %HP\ %Tt\ %s`,
		both(`%s "GET" "/a" %s "10.0.0.1:80"`, []any{"1711368000.100", "400"}, []any{"1711368001.350", "20"}),
	},
	"uwsgi/ini": {`log-format = %(addr) %(tmsecs) %(method) %(uri) %(uagent) %(status) %(msecs)`, unixStarted(`::1 %s GET /a b c 200 %s`)},
	"gunicorn/Python": {
		`access_log_format = '%(h)s %(t)s "%(r)s" %(s)s %(L)s'`,
		ended(`::1 [25/Mar/2024:13:00:%s +0100] "GET /a HTTP/1.1" 200 %s000`),
	},
}

func TestAServersOwnFormatIsFollowed(t *testing.T) {
	for name, sample := range templateSamples {
		for _, prefix := range []string{"", "Mar  5 01:02:03 web1 proxy[374]: ", "2024-03-05T01:02:03.456789012Z stdout F "} {
			t.Run(name, func(t *testing.T) {
				first, second, _ := strings.Cut(sample[1], "\n")
				options := trace.Options{LogFormat: sample[0], Strict: true, Calls: true}
				opened, err := trace.Open(t.Context(), files(t, prefix+first+"\n"+prefix+second), options)
				if err != nil {
					t.Fatal(err)
				}
				defer opened.Close()
				wantRequests(t, all(t, opened), sampleRequests...)
				s, cursor := opened.Summary(), opened.Requests()
				cursor.Next()
				if format, _, _ := strings.Cut(name, "/"); s.Format != format || !s.Start.Equal(sampleStart) || cursor.Call() != (trace.Call{Method: "GET", Path: "/a"}) {
					t.Errorf("%+v from %+v", cursor.Call(), s)
				}
				if strings.Contains(first, "10.0.0.1:80") != slices.Equal(s.Upstreams, []trace.Upstream{{Name: "10.0.0.1:80", Requests: 2}}) {
					t.Errorf("upstreams %v", s.Upstreams)
				}
			})
		}
	}
}

func TestHAProxysFormatReadsAsItsOwnOptionDoes(t *testing.T) {
	const format = `%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc %ac/%fc/%bc/%sc/%rc %sq/%bq %hr %hs %{+Q}r`
	var log string
	for _, fields := range []string{"web/s1 5/10/1/9/400 200", "web/s2 0/0/1/-1/90 504", "web/<NOSRV> 0/-1/-1/-1/1 503", "web/s1 0/0/-1/-1/3000 503", "web/s1 0/0/1/1/9000 101"} {
		log += `::1:3317 [25/Mar/2024:12:00:00.100] in~ ` + fields + ` 2750 - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"` + "\n"
	}
	detected, want := read(t, trace.Options{Strict: true}, log)
	s, got := read(t, trace.Options{Strict: true, LogFormat: format}, log)
	if wantRequests(t, got, want...); len(got) != 2 || !slices.Equal(s.Upstreams, detected.Upstreams) || len(s.LeftOut) != 2 {
		t.Errorf("%+v", s)
	}
}

func TestFlagsNameAFormatsVariables(t *testing.T) {
	for _, c := range []struct{ format, line, duration string }{
		{`$msec $request_time $upstream_header_time "$http_x_tenant"`, `1711368000.500 0.400 0.250 "ann"`, "upstream_header_time"},
		{`%{msec}t %D %{ms}T "%{X-Tenant}i"`, `1711368000500 400000 250 "ann"`, "%{ms}T"},
	} {
		opened, err := trace.Open(t.Context(), files(t, c.line+"\n"), trace.Options{LogFormat: c.format, DurationColumn: c.duration, TenantFrom: "X-Tenant"})
		if err != nil {
			t.Fatal(err)
		}
		cursor := opened.Requests()
		if r, _ := cursor.Next(); r.Service != 250*time.Millisecond || cursor.Call().Tenant != "ann" {
			t.Errorf("%s: %v, %v", c.format, r, cursor.Call())
		}
		opened.Close()
	}
}

func TestAFormatThatCannotBeUsedSaysWhy(t *testing.T) {
	const line = `::1 1711368000.500 "GET / HTTP/1.1" OK 0.400`
	for format, want := range map[string]string{
		``:                                         "with --log-format",
		`log_format main '  "" ';`:                 "single quotes",
		`$remote_addr $request_time`:               "no variable for the time",
		`$remote_addr $msec "$request" $status`:    `line 2 does not fit after "$request"`,
		strings.Repeat("$msec ", 101):              "limit of 100 variables",
		"$msec" + strings.Repeat(" padding", 1000): "limit of 4 KiB",
	} {
		if _, err := trace.Open(t.Context(), files(t, lines("starting", line)), trace.Options{LogFormat: format}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v", format, err)
		}
	}
}

func TestAnUnclearHAProxyFieldIsNoDuration(t *testing.T) {
	s, _ := read(t, trace.Options{}, started(`::1 [25/Mar/2024:12:00:%s] web/s1 200 %s 1/1/1/1/0 "GET / HTTP/1.1"`))
	if wantNote(t, s, "--log-format"); s.Records != 2 || s.Timed != 0 || len(s.Upstreams) != 1 {
		t.Errorf("%+v", s)
	}
}

func TestHAProxysOtherTimersComeWithAWarning(t *testing.T) {
	for timer, want := range map[string]string{"%Tr": "understates", "%Tt": "overstates"} {
		s, _ := read(t, trace.Options{LogFormat: "[%tr] %HU " + timer}, started(`[25/Mar/2024:12:00:%s] /a %s`))
		wantNote(t, s, want)
	}
}

func TestAFormatIsFollowedInsideAWrapper(t *testing.T) {
	_, requests := read(t, trace.Options{LogFormat: `%(tmsecs) %(msecs)`}, unixStarted(`{"log":"%s %s\n","stream":"stdout"}`))
	wantRequests(t, requests, sampleRequests...)
}
