package trace_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

// Each sample holds the same two requests: one at 12:00:00.100 UTC for 400 ms, and
// one 1.25 s later for 20 ms.
var (
	sampleStart    = time.Date(2024, time.March, 25, 12, 0, 0, 100e6, time.UTC)
	sampleRequests = []trace.Request{request(0, 400*ms), request(1250*ms, 20*ms)}
)

func both(form string, first, second []any) string {
	return lines(fmt.Sprintf(form, first...), fmt.Sprintf(form, second...))
}

var (
	startsAndMillis = [2][]any{{"00.100", "400"}, {"01.350", "20"}}
	endsAndSeconds  = [2][]any{{"00.500", "0.400"}, {"01.370", "0.020"}}
)

func started(form string) string { return both(form, startsAndMillis[0], startsAndMillis[1]) }
func ended(form string) string   { return both(form, endsAndSeconds[0], endsAndSeconds[1]) }

// unixStarted takes starts and durations in milliseconds, and spans takes starts and ends.
func unixStarted(form string) string {
	return both(form, []any{"1711368000100", "400"}, []any{"1711368001350", "20"})
}

func spans(form string) string {
	return both(form, []any{"1711368000100", "1711368000500"}, []any{"1711368001350", "1711368001370"})
}

// logSamples are line formats, by the name of the format and then of the dialect.
var logSamples = map[string]string{
	"caddy/seconds": lines(caddyLine("1711368000.5", "0.4", "/", ""), caddyLine("1711368001.37", "2e-2", "/", "")),
	"caddy/millis":  lines(caddyLine("1711368000500.0", "400", "/", ""), caddyLine("1711368001370", "20", "/", "")),
	"caddy/nanos":   lines(caddyLine("1711368000500000000", "400000000", "/", ""), caddyLine("1711368001370000000", "20000000", "/", "")),
	"caddy/strings": lines(caddyLine(`"2024-03-25T13:00:00.500+0100"`, `"400ms"`, "/", ""), caddyLine("1711368001.37", `"20000µs"`, "/", "")),
	"caddy-console/default": ended("2024/03/25 12:00:%s\t\x1b[34mINFO\x1b[0m\thttp.log.access.log0\thandled request\t" +
		`{"request": {"method": "GET", "uri": "/"}, "duration": %s, "status": 200}`),
	"caddy-console/rsyslog":  ended(`2024/03/25 12:00:%s#011INFO#011http.log.access#011handled request#011{"request": {}, "duration": %s, "status": 200}`),
	"caddy-console/terminal": ended(`2024/03/25 12:00:%s   INFO    http.log.access handled request {"request": {}, "duration": %s, "status": 200}`),

	"combined/nginx":   ended(`::1 - bob [2024-03-25T12:00:%sZ] "GET / HTTP/1.1" 200 5 "-" "a \x22b\x22 1.000" 107 1711368000.500 %s 0.001 .`),
	"combined/keys":    ended(`::1 - - [2024-03-25T12:00:%sZ] "GET / HTTP/1.1" 200 5 "-" "-" uct="0.001" rt=%s urt="0.001, 0.002"`),
	"combined/ingress": ended(`::1 - - [2024-03-25T12:00:%sZ] "GET / HTTP/2.0" 200 5 "-" "-" 31 %s [web-80] [] 10.0.0.1:80 5 0.001 200 4f2a`),
	"combined/apache":  started(`::1 - - [25/Mar/2024:13:00:%s +0100] "GET /\"q\" HTTP/1.1" 200 - %s000`),
	"combined/T-and-D": started(`::1 - - [25/Mar/2024:13:00:%s +0100] "GET / HTTP/1.1" 200 5 "-" "a \" b" 0/%s000`),
	"combined/traefik": started(`::1 - - [25/Mar/2024:12:00:%s +0000] "GET / HTTP/1.1" 200 5 "-" "-" 7 "web@docker" "http://10.0.0.1" %sms`),

	"haproxy/http": started(`[::1]:3317 [25/Mar/2024:12:00:%s] in~ web/s1 0/0/1/9/%s 200 2750 - - ---- 1/1/1/1/0 0/0 {a [b]} "GET https://x/ HTTP/2.0"`),
	"haproxy/clf":  started(`::1 - - [25/Mar/2024:12:00:%s +0000] "GET / HTTP/1.1" 200 2750 "" "" 3317 100 "in" "web" "s1" 0 0 1 9 %s ---- 1 1 1 1 0 0 0 "" ""`),
	"envoy/mixer":  started(`[2024-03-25T12:00:%sZ] "GET / HTTP/1.1" 200 - "-" "-" 0 135 %s 9 "-" "curl" "id" "shop:80" "10.0.0.1:80" inbound|80||shop - a:80 b:2 -`),
	"envoy-json/strings": started(`{"start_time":"2024-03-25T12:00:%sZ","upstream_service_time":"9","duration":"%s","method":"GET",` +
		`"response_code":"200","response_flags":"-","upstream_host":"10.0.0.1:80"}`),
	"envoy/text": started(`[2024-03-25T12:00:%sZ] "GET / HTTP/2" 200 - 154 0 %s 9 "10.0.0.2" "a"b" "id" "shop" "10.0.0.1:80"`),
	"envoy/istio": started(`[2024-03-25T12:00:%sZ] "GET / HTTP/1.1" 418 - via_upstream - "-" 0 135 %s - "-" "curl" "id" "shop:80" "10.0.0.1:80" ` +
		`outbound|80||shop 10.0.0.2:1 10.0.0.3:80 10.0.0.2:2 - default`),
	"envoy-json/istio": started(`{"duration":%[2]s,"start_time":"2024-03-25T12:00:%[1]sZ","response_code":200,"upstream_host":"10.0.0.1:80","protocol":"HTTP/2"}`),
	"alb/application": both(`https 2024-03-25T12:00:09.000000Z app/lb/50dc 192.0.2.1:2817 10.0.0.1:80 0.001 %s 0.001 200 200 0 57 "GET https://x:443/ HTTP/1.1" `+
		`"curl 8" AES TLSv1.2 arn:tg "Root=1" "x" "arn:cert" 1 2024-03-25T12:00:%s000Z "forward" "-" "-"`, []any{"0.398", "00.100"}, []any{"0.018", "01.350"}),
	"alb/more fields": both(`h2 2024-03-25T12:00:09.000000Z app/lb/50dc 192.0.2.1:2817 10.0.0.1:80 0.001 %s 0.001 200 200 0 57 "GET https://x:443/ HTTP/2.0" `+
		`"curl 8" AES TLSv1.3 arn:tg "Root=1" "x" "arn:cert" 1 2024-03-25T12:00:%s000Z "forward" "-" "-" "10.0.0.1:80" "200" "-" "-" TID_1 "-" "-" "-" 10.0.0.9 - -`,
		[]any{"0.398", "00.100"}, []any{"0.018", "01.350"}),
	"alb/classic": both(`2024-03-25T12:00:%s000Z lb 192.0.2.1:2817 10.0.0.1:80 0.000 %s 0.000 200 200 0 29 "GET http://x:80/ HTTP/1.1" "curl" - -`,
		[]any{"00.100", "0.4"}, []any{"01.350", "0.02"}),

	"jsonl/nested":      started(`{"@timestamp":"2024-03-25T12:00:%sZ","http":{"latencyMs":%s}}`),
	"jsonl/nginx":       ended(`{"time_iso8601":"2024-03-25T12:00:%sZ","request_time":"%s","agent":"\x22",}`),
	"jsonl/nginx-start": started(`{"start_time":"2024-03-25T12:00:%sZ","request_time":0.%03s,"remote_addr":"::1"}`),
	"jsonl/traefik-local": started(`{"ServiceAddr":"10.0.0.1:80","StartLocal":"2024-03-25T13:00:%s+01:00","Duration":%s000000,"DownstreamStatus":200,` +
		`"level":"info","msg":"","time":"2024-03-25T13:00:09+01:00"}`),
	"jsonl/traefik": started(`{"StartUTC":"2024-03-25T12:00:%sZ","Duration":%s000000,"DownstreamStatus":200,"level":"info","msg":"","time":"2024-03-25T12:00:09Z"}`),

	"haproxy-tcp/default": started(`10.0.1.2:3317 [25/Mar/2024:12:00:%s] in db/s1 0/1/%s 212 -- 1/1/0/0/0 0/0`),
	"haproxy-tcp/clf":     started(`::1 - - [25/Mar/2024:12:00:%s +0000] "TCP " 000 212 "" "" 3317 100 "in" "db" "s1" 0 0 1 %s 7 ---- 1 1 1 1 0 0 0 "" ""`),
	"heroku/router": ended(`2024-03-25T12:00:%s000+00:00 heroku[router]: at=info method=GET path="/a b=c" fwd="192.0.2.1" dyno=web.1 connect=1ms ` +
		`service=%ss status=200 bytes=`),
	"logfmt/program": started(`start=2024-03-25T12:00:%sZ level=info msg="said \"duration=9s\"" path=/ duration=%sms`),
	"logfmt/nginx":   ended(`time="2024-03-25 12:00:%s +0000" status=200 request_time=%s`),
	"ltsv/nginx":     ended("time:[25/Mar/2024:13:00:%s +0100]\treq:GET / HTTP/1.1\tua:a b:c\treqtime:%s\tapptime:0.001"),
	"ltsv/apache":    started("time:[25/Mar/2024:13:00:%s +0100]\tstatus:200\treqtime_microsec:%s000"),

	"logfmt/bars":       ended(`time=2024-03-25 12:00:%s +0000|request=GET /a?b=c HTTP/1.1|status=200|request_time=%s`),
	"logfmt/wide bars":  ended(`status=200 | time=2024-03-25 12:00:%s +0000 | agent=a b=c | request_time=%s`),
	"logfmt/semicolons": started(`start=2024-03-25T12:00:%sZ;path="/a;b";duration_ms=%s`),
	"logfmt/commas":     started(`start=2024-03-25T12:00:%sZ,agent=a (b, c),duration_ms=%s`),
	"logfmt/tabs":       started("start=25 Mar 2024 12:00:%s UTC\tpath=/\tduration=%s ms"),
	"logfmt/brackets":   ended(`time=[25/Mar/2024:13:00:%s +0100] status=200 request_time=%s`),
	"ltsv/bars":         ended(`time:[25/Mar/2024:13:00:%s +0100]|req:GET / HTTP/1.1|reqtime:%s`),
	"ltsv/commas":       started(`start: 2024-03-25 12:00:%sZ, path: /a, status: 200, duration: %s ms`),
	"ltsv/spaces":       ended(`time:[25/Mar/2024:13:00:%s +0100] req:"GET / HTTP/1.1" reqtime:%s`),

	"uwsgi/default": started(`[pid: 7|app: 0|req: 1/1] ::1 (a b) {30 vars in 400 bytes} [Mon Mar 25 12:00:%s 2024] GET /a => generated 20 bytes in %s msecs ` +
		`(HTTP/1.1 200) 2 headers in 80 bytes (1 switches on core 0)`),
	"uwsgi/micros": started(`{address space usage: 9 bytes/0MB} {rss usage: 9 bytes/0MB} [pid: 7|app: -1|req: -1/1] ::1 () {30 vars in 400 bytes} ` +
		`[Mon Mar 25 12:00:%s 2024] GET /a => generated 20 bytes in %s000 micros via sendfile() (HTTP/1.1 200) 2 headers in 80 bytes (0 switches on core 0)`),
	"haproxy/logasap":   started(`::1 [25/Mar/2024:12:00:%s] 200 +%s +512 "GET / HTTP/1.1"`),
	"haproxy/reordered": started(`::1 [25/Mar/2024:12:00:%s] "GET / HTTP/1.1" web/s1 3/3/1/1/0 200 0/0/1/9/%s`),

	"jsonl/nginx's timer":          ended(`{"time":"2024-03-25T12:00:%sZ","request_time":"%s"}`),
	"jsonl/ecs":                    started(`{"@timestamp":"2024-03-25T12:00:%sZ","ecs":{"version":"8.0.0"},"event":{"duration":%s000000}}`),
	"jsonl/begin and end":          spans(`{"call":{"begin_ns":%s000000,"end_ns":%s000000}}`),
	"jsonl/request_time as a date": started(`{"request_time":"2024-03-25T12:00:%sZ","latency_ms":%s}`),
	"jsonl/reqTime as a Unix time": unixStarted(`{"ts":%[1]s,"reqTime":%[1]s,"took":"%[2]sms"}`),
	"kong/file-log": unixStarted(`{"started_at":%s,"latencies":{"kong":1,"proxy":9,"request":%s},"request":{"uri":"/"},"response":{"status":200},` +
		`"service":{"created_at":1611368000,"read_timeout":60000}}`),
	"apisix/file-logger":   unixStarted(`{"start_time":%s,"latency":%s.0,"apisix_latency":1,"upstream_latency":9,"upstream":"10.0.0.1:80"}`),
	"aws-api-gateway/http": unixStarted(`{"requestTime":"25/Mar/2024:12:00:00 +0000","requestTimeEpoch":"%s","routeKey":"GET /","responseLatency":"%s"}`),
	"google-cloud/load balancer": started(`{"httpRequest":{"requestUrl":"https://x/","status":200,"latency":"0.%03[2]ss"},` +
		`"receiveTimestamp":"2024-03-25T12:00:09Z","timestamp":"2024-03-25T12:00:%[1]sZ"}`),
	"azure-front-door/access": ended(`{"time":"2024-03-25T12:00:%sZ","properties":{"trackingReference":"0a","timeToFirstByte":"0.001","timeTaken":"%s"}}`),
	"azure-gateway/v1":        started(`{"time":"2024-03-25T12:00:%sZ","properties":{"instanceId":"a","timeTaken":%s}}`),
	"azure-gateway/v2":        started(`{"timeStamp":"2024-03-25T12:00:%sZ","properties":{"instanceId":"a","timeTaken":0.%03s,"serverResponseLatency":"0.001"}}`),
	"cloudflare/logpush":      spans(`{"EdgeStartTimestamp":%s000000,"EdgeEndTimestamp":%s000000,"OriginResponseTime":1,"CacheCacheStatus":"miss"}`),
	"cloudfront/json":         ended(`{"date":"2024-03-25","time":"12:00:%s","x-edge-location":"FRA2","time-taken":"%s","x-edge-result-type":"Miss"}`),
	"akamai/datastream":       both(`{"reqTimeSec":"%s","turnAroundTimeMSec":"%s","reqEndTimeMSec":"3"}`, []any{"1711368000.100", "400"}, []any{"1711368001.350", "20"}),
	"fastly/streaming":        started(`{"timestamp":"2024-03-25T12:00:%sZ","time_elapsed":%s000,"is_tls":true}`),
	"k6/json":                 ended(`{"metric":"http_req_duration","type":"Point","data":{"time":"2024-03-25T12:00:%sZ","value":%se3}}`),
	"vegeta/json":             started(`{"attack":"","seq":0,"code":200,"timestamp":"2024-03-25T12:00:%sZ","latency":%s000000,"bytes_out":0,"bytes_in":5}`),
	"zipkin/span":             unixStarted(`{"traceId":"a","kind":"SERVER","timestamp":%s000,"duration":%s000,"localEndpoint":{"serviceName":"shop"}}`),
}

var tableSamples = map[string]string{
	"csv/plain":         "timestamp,duration_ms\n" + started("2024-03-25 12:00:%s,%s"),
	"csv/title":         "Requests, by time\nDate:,25 March\n\n,,\nTime,Latency (ms),Note\n" + started(`2024-03-25 12:00:%s, %s,"a,`+"\n"+`b"`) + ",,\n",
	"csv/semicolons":    "sep=;\nStart Time;Duration [s]\n25.03.2024 12:00:00,1;0,4\n25.03.2024 12:00:01,35;0,02\n",
	"csv/quoted commas": "ts,duration_s\n\"1711368000,1\",\"0,4\"\n\"1711368001,35\",\"0,02\"\n",
	"csv/date and time": "Date,Time,Elapsed\n" + started("3/25/2024,12:00:%s PM,%s ms"),
	"csv/start and end": "start,end\n1711368000100,1711368000500\n1711368001350,1711368001370\n",
	"csv/end only":      "finished_at,duration_seconds\n" + ended("2024-03-25T12:00:%sZ,%s"),
	"tsv/index":         "\tarrival\tservice_time_ms\tagent\n" + started("0\t2024-03-25T12:00:%sZ\t%s\t5\" tablet"),
	"jsonl/array":       `[{"start":1711368000.1,"duration_ms":400,"x":"}\"{"},{"start":1711368001.35,"duration_ms":20}]`,
	"jsonl/indented":    "{\n  \"start\": 1711368000.1,\n  \"duration_ms\": 400\n}\n{\n  \"start\": 1711368001.35,\n  \"duration_ms\": 20\n}\n",

	"w3c/iis": "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time cs-uri-stem time-taken\n" +
		lines("2024-03-25 12:00:00.500 /a 400", "2024-03-25 12:00:01.370 /a 20"),
	"w3c/changed fields": "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time\n" + lines(
		"#Fields: date time sc-bytes time-taken", "2024-03-25 12:00:00.500 7 400",
		"#Fields: date", "#Fields: time-taken date time sc-bytes", "20 2024-03-25 12:00:01.370 7", "#Fields: date time"),
	"w3c/tomcat":       "#Fields: date time cs-method cs(User-Agent) time-taken\n" + ended(`2024-03-25 12:00:%s GET "a ""b"" c" %s`),
	"w3c/tomcat 9":     "#Fields: date time cs-uri time-taken\n#Version: 2.0\n#Software: Apache Tomcat/9.0.99\n" + ended(`2024-03-25 12:00:%s /a %s`),
	"w3c/tomcat 10":    "#Fields: date time cs-uri time-taken\n#Version: 2.0\n#Software: Apache Tomcat/10.0.27\n" + started(`2024-03-25 12:00:%s /a 0.%03s`),
	"w3c/tomcat 11":    "#Fields: date time sc-status time-taken time-taken-ms\n#Software: Apache Tomcat/11.0.2\n" + started(`2024-03-25 12:00:%s 200 0 %s`),
	"w3c/fracsec":      "#Fields: date time cs-uri time-taken-fracsec\n" + started(`2024-03-25 12:00:%s /a 0.%03s`),
	"w3c/commas":       "#Fields: date-time,note,duration-ms\n" + started(`2024-03-25T12:00:%sZ,"a, b",%s`),
	"w3c/zeek":         "#separator \\x09\n#fields\tts\tuid\tid.orig_h\tduration\n1711368000.1\tC a\t\t0.4\n1711368001.35\tC\t::1\t0.02\n#close\tnow\n",
	"cloudfront/tabs":  "#Version: 1.0\n#Fields: date time x-edge-location time-taken time-to-first-byte\n" + ended("2024-03-25\t12:00:%s\tFRA2\t%s\t0.001"),
	"jmeter/csv":       "timeStamp,elapsed,label,responseCode,Latency\n" + unixStarted("%s,%s,home,200,1"),
	"jmeter/no header": unixStarted("%s,%s,home,200,OK,Group 1-1,text,true,512,1"),
	"jmeter/xml":       unixStarted(`<httpSample ts="%s" t="%s" lt="1" lb="home page" rc="200" rm="OK"/>`),
	"k6/csv":           "metric_name,timestamp,metric_value,check\n" + ended("http_req_duration,2024-03-25T12:00:%sZ,%se3,"),
	"vegeta/csv":       unixStarted("%s000000,200,%s000000,0,5,,,,0"),
	"gatling/3.3":      spans("REQUEST\t9\t\thome\t%s\t%s\tOK\t "),
	"gatling/3.5":      spans("REQUEST\t\t12\t%s\t%s\tKO\tstatus is 500"),
	"har/browser": `{"log":{"version":"1.2","pages":[{"startedDateTime":"2024-03-25T11:00:00Z"}],"entries":[` +
		strings.Replace(started(`{"startedDateTime":"2024-03-25T12:00:%sZ","time":%s,"request":{"url":"http://x/]}"},"timings":{"blocked":-1}}`), "\n", ",", 1) + "]}}",
	"otlp/collector": spans(`{"resourceSpans":[{"resource":{"attributes":[{"key":"service.name","value":{"stringValue":"shop"}}]},"scopeSpans":[{"spans":[` +
		`{"kind":"SPAN_KIND_SERVER","startTimeUnixNano":"%s000000","endTimeUnixNano":%s000000,"events":[{"name":"spans"}]}]}]}]}`),
	"azure-gateway/records": started(`{"records":[{"time":"2024-03-25T12:00:%sZ","properties":{"instanceId":"a","timeTaken":%s}}]}`),
	"envoy/CloudWatch":      started(`{"events":[{"message":"[2024-03-25T12:00:%sZ] \"GET / HTTP/2\" 200 - 1 0 %s 9 \"-\" \"a\" \"id\" \"shop\" \"10.0.0.1:80\""}]}`),
}

func checkSample(t *testing.T, name, text string) {
	t.Helper()
	s, requests := read(t, trace.Options{Strict: true}, text)
	if format, _, _ := strings.Cut(name, "/"); s.Format != format || !s.Start.Equal(sampleStart) || s.MeanDuration != 210*ms {
		t.Errorf("format %s, start %v, mean duration %v", s.Format, s.Start, s.MeanDuration)
	}
	wantRequests(t, requests, sampleRequests...)
}

func TestFormatsAreDetected(t *testing.T) {
	for _, samples := range []map[string]string{logSamples, tableSamples} {
		for name, text := range samples {
			t.Run(name, func(t *testing.T) { checkSample(t, name, text) })
		}
	}
}

func TestADetectedFormatCanBeNamed(t *testing.T) {
	for _, samples := range []map[string]string{logSamples, tableSamples} {
		for name, text := range samples {
			t.Run(name, func(t *testing.T) {
				format, _, _ := strings.Cut(name, "/")
				_, requests := read(t, trace.Options{Format: format}, text)
				wantRequests(t, requests, sampleRequests...)
			})
		}
	}
}

func TestTokensGiveServiceTimes(t *testing.T) {
	for format, text := range map[string]string{
		"azure-llm": "TIMESTAMP,ContextTokens,GeneratedTokens\r\n2023-11-16 18:17:03.9799600,\"4,000\",10\r\n2023-11-16 18:17:06.9799600,500,100",
		"mooncake":  lines(`{"timestamp": 0, "input_length": 4000, "output_length": 10}`, `{"timestamp": 3000, "input_length": 500, "output_length": 100}`),
		"burstgpt":  "Timestamp,Model,Request tokens,Response tokens,Total tokens,Log Type\n5.5,GPT-4,4000,10,4010,API log\n8.5,GPT-4,500,100,600,API log\n",
	} {
		s, requests := read(t, trace.Options{}, text)
		if s.Format != format || s.Timed != 0 || s.Replayed.Service != trace.ServiceTokens {
			t.Errorf("%s: %+v", format, s)
		}
		wantRequests(t, requests, request(0, 600*ms), request(3*time.Second, 2050*ms))
		wantNote(t, s, "100µs for each input token plus 20ms")

		_, requests = read(t, trace.Options{OutputTokenTime: ms}, text)
		wantRequests(t, requests, request(0, 10*ms), request(3*time.Second, 100*ms))
	}
}

func TestOptionsSettleWhatCannotBeDetected(t *testing.T) {
	berlin := time.FixedZone("", 3600)
	for text, options := range map[string]trace.Options{
		"sent,spent\n100,400\n1350,20\n":                                             {TimeColumn: "Sent", TimeUnit: ms, DurationColumn: "spent", DurationUnit: ms},
		"a;0,1;400\nb;1,35;20\n":                                                     {TimeColumn: "2", TimeUnit: time.Second, DurationColumn: "3", DurationUnit: ms},
		"sent_ms,start_city,end_city,took_ms\n100,a,b,400\n1350,a,b,20\n":            {TimeColumn: "sent_ms"},
		"time_s,took_ms\n0.5,400\n1.37,20\n":                                         {Stamped: "end"},
		"start_ms,took_ms\n100,400\n\"1,350\",20\n":                                  {DecimalMark: "point"},
		"start,took_ms\n" + started("01/02/24 12:00:%s,%s"):                          {DateOrder: "mdy"},
		"start,took_ms\n" + started("1 Feb 24 2:00:%s CET,%s"):                       {TimeZone: berlin},
		"start,took_ms\n" + started("Feb 1 12h00m%s,%s"):                             {TimeLayout: "Jan 2 15h04m05.000"},
		started(`::1 - - [2024-03-25T12:00:%sZ] "GET / HTTP/1.1" 200 5 77 %s`):       {DurationColumn: "2", DurationUnit: ms},
		started(`::1 - - [2024-03-25T12:00:%sZ] "GET / HTTP/1.1" 200 5 0.%03[2]s`):   {Format: "apache"},
		strings.ReplaceAll(logSamples["caddy/seconds"], `"ts"`, `"when"`):            {TimeColumn: "when"},
		ended(caddyLine(`"2024-03-25T12:00:%sZ"`, "9.5", "/", `,"upstream_sec":%s`)): {DurationColumn: "upstream_sec"},
	} {
		t.Run("", func(t *testing.T) {
			_, requests := read(t, options, text)
			wantRequests(t, requests, sampleRequests...)
		})
	}
}

func TestNanosecondsShowOnAReusedConnection(t *testing.T) {
	line := func(ts string) string {
		return strings.Replace(caddyLine(ts, "25000", "/", ""), `"method"`, `"proto":"HTTP/1.1","remote_port":"5","method"`, 1)
	}
	if s, _ := read(t, trace.Options{}, lines(line("1711368000.1"), line("1711368000.2"))); s.MeanDuration != 25*time.Microsecond {
		t.Errorf("mean duration %v", s.MeanDuration)
	}
}
