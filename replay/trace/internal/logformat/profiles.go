package logformat

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// profile describes the fields that some program writes. It holds in any syntax that
// names its fields: a table, JSON, logfmt, LTSV or a W3C log. Names are compared as
// normalize leaves them, and a nested field has dots in its name.
type profile struct {
	// name is the format's name. Without one, the file is named after its syntax.
	name string
	// has lists the fields that identify the profile, separated by spaces. A bar
	// separates alternatives. A W3C log also has "#" and its programName.
	has string
	// fields lists the fields for each role, the best first. If the file has none of
	// them, knownNames applies, unless the list ends in "none".
	fields fields

	timeUnit, durationUnit time.Duration
	// atEnd says that the stamp marks the end, and unsure that no documentation says.
	// A profile without a name is unsure, unless it has atEnd or atStart.
	atEnd, atStart, unsure bool
	// fineTimer names a field for the duration, for files whose start and end are whole seconds.
	fineTimer string
	// exact says that stamps in whole seconds are meant, and not rounded.
	exact bool
	// ifDecimal limits the profile to durations that have no known unit, come from a
	// field in has, and are written as seconds with up to three decimals.
	ifDecimal bool

	// isRequest judges the field in roleKind, in a file that holds other entries too.
	isRequest func(kind string) bool
	// isHit judges the field in roleCache. A request that a cache answered reached no server.
	isHit   func(status string) bool
	traefik bool

	// A table with no header is known by a first row that matches row. It gets header.
	row    *regexp.Regexp
	header string
}

type fields map[role]string

func oneOf(values ...string) func(string) bool {
	return func(value string) bool {
		return slices.ContainsFunc(values, func(v string) bool { return strings.EqualFold(v, plainStatus(value)) })
	}
}

func present(value string) bool { return !absent(value) }

// written also accepts a key with no value.
func written(value string) bool { return value != "" }

// isSampler tells JMeter's requests from its transactions, which sum several of them.
func isSampler(message string) bool {
	return !strings.HasPrefix(message, "Number of samples in transaction")
}

// edgeAnswered reports whether Cloudflare answered a request without the origin server. The
// cache status is unknown for a Worker's own answer, a firewall's block and a redirect rule.
// An origin status of 0 means no answer from the origin, which still had the request if it
// answered wrongly (520), took too long (524) or lost its client (499).
func edgeAnswered(c *cells) bool {
	if origin := plainStatus(c[roleOrigin]); !absent(origin) {
		return origin == "0" && !slices.Contains([]string{"499", "520", "524"}, plainStatus(c[roleStatus]))
	}
	return strings.EqualFold(c[roleCache], "unknown")
}

// tomcatTimers are the fields of Tomcat's extended log for the duration, the finest first.
const tomcatTimers = "time-taken-ns time-taken-us time-taken-ms time-taken-fracsec time-taken"

// profiles is searched in order, so a narrower profile comes before a wider one.
var profiles = []profile{
	// Published traces of LLM services.
	{name: "azure-llm", has: "TIMESTAMP ContextTokens GeneratedTokens"},
	{name: "burstgpt", has: "Timestamp Request_tokens Response_tokens", timeUnit: time.Second, durationUnit: time.Second},
	{name: "bailian", has: "timestamp input_length output_length chat_id parent_chat_id", timeUnit: time.Second},
	{name: "mooncake", has: "timestamp input_length output_length", timeUnit: time.Millisecond, exact: true},

	// Proxies.
	{name: "envoy-json", has: "start_time response_flags", durationUnit: time.Millisecond},
	{name: "envoy-json", has: "start_time response_code upstream_host", durationUnit: time.Millisecond},
	{has: "request_time time_local|time_iso8601|msec|remote_addr", durationUnit: time.Second, atEnd: true}, // NGINX
	{has: "StartUTC|StartLocal DownstreamStatus", durationUnit: time.Nanosecond, traefik: true},

	// API gateways and platforms.
	{
		name: "kong", has: "started_at latencies.request", durationUnit: time.Millisecond,
		fields: fields{roleTime: "started_at", roleDuration: "latencies.request", rolePath: "request.uri", roleStatus: "response.status"},
	},
	{
		name: "apisix", has: "start_time latency apisix_latency", durationUnit: time.Millisecond,
		fields: fields{roleDuration: "latency", rolePath: "request.uri", roleStatus: "response.status"},
	},
	{
		name: "aws-api-gateway", has: "requestTime|requestTimeEpoch routeKey|resourcePath|responseLatency|integrationLatency|extendedRequestId",
		durationUnit: time.Millisecond, fields: fields{
			roleTime: "requestTimeEpoch requestTime", roleDuration: "responseLatency integrationLatency latency none",
			rolePath: "path resourcePath routeKey", roleMethod: "httpMethod",
		},
	},
	{
		name: "heroku", has: "dyno service connect|wait", durationUnit: time.Millisecond, atEnd: true, isRequest: written,
		fields: fields{roleTime: prefixTime, roleDuration: "service", roleUpstream: "dyno", roleKind: "bytes fwd"},
	},

	// The clouds' load balancers.
	{
		name: "google-cloud", has: "timestamp httpRequest.requestUrl", isRequest: present, isHit: oneOf("true"), fields: fields{
			roleTime: "timestamp", roleDuration: "httpRequest.latency none", rolePath: "httpRequest.requestUrl", roleStatus: "httpRequest.status",
			roleServer: "httpRequest.serverIp", roleKind: "httpRequest.requestUrl", roleCache: "httpRequest.cacheHit",
		},
	},
	{
		name: "azure-front-door", has: "properties.timeTaken properties.trackingReference", durationUnit: time.Second, atEnd: true,
		isRequest: present, isHit: oneOf("HIT", "REMOTE_HIT"), fields: fields{
			roleTime: "time", roleDuration: "properties.timeTaken", roleStatus: "properties.httpStatusCode", roleKind: "properties.timeTaken",
			roleServer: "properties.originIp properties.backendHostname", roleCache: "properties.cacheStatus",
		},
	},
	{
		name: "azure-gateway", has: "properties.timeTaken properties.serverResponseLatency", // v2
		durationUnit: time.Second, ifDecimal: true, unsure: true, isRequest: present, fields: fields{
			roleDuration: "properties.timeTaken", roleStatus: "properties.httpStatus", roleUpstream: "properties.serverRouted", roleKind: "properties.timeTaken",
		},
	},
	{
		name: "azure-gateway", has: "properties.timeTaken properties.instanceId", // v1
		durationUnit: time.Millisecond, unsure: true, isRequest: present,
		fields: fields{roleDuration: "properties.timeTaken", roleStatus: "properties.httpStatus", roleKind: "properties.timeTaken"},
	},

	// CDNs.
	{
		name: "cloudflare", has: "EdgeStartTimestamp", fineTimer: "OriginResponseDurationMs",
		isHit: oneOf("hit", "stale", "updating", "stream_hit"), fields: fields{
			roleOrigin: "OriginResponseStatus", roleID: "RayID", roleParent: "ParentRayID",
			roleTime: "EdgeStartTimestamp", roleEnd: "EdgeEndTimestamp", rolePath: "ClientRequestURI ClientRequestPath",
			roleStatus: "EdgeResponseStatus", roleMethod: "ClientRequestMethod", roleServer: "OriginIP", roleCache: "CacheCacheStatus",
		},
	},
	{
		name: "cloudfront", has: "x-edge-location", durationUnit: time.Second, atEnd: true,
		isHit:  oneOf("Hit", "Redirect", "LimitExceeded", "CapacityExceeded"),
		fields: fields{roleTime: "timestamp(ms)", roleCache: "x-edge-result-type"},
		row:    regexp.MustCompile(`^\d{4}-\d\d-\d\d\t[\d:]{8}\t[A-Z]{3}\d[\w-]*\t\d+\t`),
		header: "date,time,x-edge-location,sc-bytes,c-ip,cs-method,cs(Host),cs-uri-stem,sc-status,cs(Referer),cs(User-Agent),cs-uri-query," +
			"cs(Cookie),x-edge-result-type,x-edge-request-id,x-host-header,cs-protocol,cs-bytes,time-taken",
	},
	{
		name: "akamai", has: "reqTimeSec cliIP|reqHost|turnAroundTimeMSec", durationUnit: time.Millisecond, isHit: oneOf("1"),
		fields: fields{roleTime: "reqTimeSec", roleDuration: "turnAroundTimeMSec none", rolePath: "reqPath", roleCache: "cacheStatus"},
	},
	{
		name: "fastly", has: "time_elapsed geo_city|is_tls|fastly_is_edge|fastly_server|response_state", durationUnit: time.Microsecond,
		isHit: oneOf("HIT", "HIT-CLUSTER", "HIT-STALE"), fields: fields{
			roleTime: "time_start timestamp", roleDuration: "time_elapsed", roleStatus: "response_status", roleCache: "response_state cache_status",
		},
	},

	// Load generators.
	{
		name: "jmeter", has: "timeStamp elapsed label responseCode|threadName|success", durationUnit: time.Millisecond, isRequest: isSampler,
		fields: fields{roleTime: "timeStamp", roleDuration: "elapsed", rolePath: "URL label", roleKind: "responseMessage", roleThread: "threadName", roleLabel: "label"},
		row:    regexp.MustCompile(`^\d{13},\d+,.*,(text|bin|),(true|false),`), header: "timeStamp,elapsed,label,responseCode,responseMessage,threadName",
	},
	{
		name: "jmeter", has: "t ts lb rc", durationUnit: time.Millisecond, isRequest: isSampler, // the attributes of its XML
		fields: fields{roleTime: "ts", roleDuration: "t", rolePath: "lb", roleStatus: "rc", roleKind: "rm", roleThread: "tn", roleLabel: "lb"},
	},
	{
		name: "k6", has: "metric type data.time data.value", durationUnit: time.Millisecond, atEnd: true, isRequest: oneOf("http_req_duration", "grpc_req_duration"),
		fields: fields{roleTime: "data.time", roleDuration: "data.value", roleKind: "metric"},
	},
	{
		name: "k6", has: "metric_name timestamp metric_value extra_tags|check", durationUnit: time.Millisecond, atEnd: true,
		isRequest: oneOf("http_req_duration", "grpc_req_duration"), fields: fields{roleDuration: "metric_value", roleKind: "metric_name"},
	},
	{
		name: "vegeta", has: "timestamp code latency bytes_out bytes_in", durationUnit: time.Nanosecond, fields: fields{roleStatus: "code"},
		row: regexp.MustCompile(`^\d{19},\d{1,3},\d+,\d+,\d+,`), header: "timestamp,code,latency,bytes_out,bytes_in,error,body,attack,seq,method,url,headers",
	},
	{name: "hey", has: "response-time DNS+dialup offset", timeUnit: time.Second, durationUnit: time.Second},
	{name: "oha", has: "request-start DNS+dialup request-duration", timeUnit: time.Second, durationUnit: time.Second},
	{name: "ab", has: "seconds ctime dtime ttime", durationUnit: time.Millisecond, fields: fields{roleTime: "seconds", roleDuration: "ttime"}},

	// Browsers and tracing.
	{
		name: "har", has: "startedDateTime time", durationUnit: time.Millisecond, isHit: present, fields: fields{
			roleTime: "startedDateTime", roleDuration: "time", roleWait: "timings.blocked", rolePath: "request.url", roleStatus: "response.status",
			rolePriority: "request.headers.priority none", roleServer: "serverIPAddress", roleCache: "_fromCache",
		},
	},
	{
		name: "otlp", has: "startTimeUnixNano endTimeUnixNano", isRequest: oneOf("2", "SPAN_KIND_SERVER"), fields: fields{
			roleTime: "startTimeUnixNano", roleEnd: "endTimeUnixNano", roleDuration: "none", roleKind: "kind", roleService: "service.name",
			roleStatus: "attributes.http.response.status_code attributes.http.status_code none", roleUpstream: "none",
			roleID: "spanId", roleParent: "parentSpanId",
			rolePath: "attributes.url.path attributes.http.target attributes.http.url attributes.http.route name",
		},
	},
	{
		name: "zipkin", has: "traceId timestamp duration localEndpoint.serviceName|localEndpoint.ipv4", durationUnit: time.Microsecond, isRequest: oneOf("SERVER"),
		fields: fields{roleDuration: "duration", roleKind: "kind", roleService: "localEndpoint.serviceName", roleID: "id", roleParent: "parentId"},
	},

	// Tomcat's extended log. Only the releases that stamp the start have timers with a suffix.
	{has: "#OldTomcat", durationUnit: time.Second, atEnd: true},
	{has: "#Tomcat|time-taken-fracsec", durationUnit: time.Second, atStart: true, fields: fields{roleDuration: tomcatTimers}},

	// The W3C's draft has time-taken in seconds, but IIS and ProxySG write milliseconds.
	{has: "time-taken #Microsoft|#IIS|#SGOS|sc-win32-status|sc-substatus|s-sitename", durationUnit: time.Millisecond, atEnd: true},
	{has: "TimeTakenMS sc-status", atEnd: true},
	{has: "time-taken #Netscaler", durationUnit: time.Second, atEnd: true},
	{has: "ts uid id.orig_h", durationUnit: time.Second, fields: fields{roleServer: "id.resp_h"}},                      // Zeek
	{has: "ecs.version event.duration", durationUnit: time.Nanosecond, fields: fields{roleDuration: "event.duration"}}, // Elastic Common Schema
	{has: "time-taken sc-status|cs-method|cs-uri|cs-uri-stem", durationUnit: time.Second, atEnd: true, ifDecimal: true},
	// NGINX's timers, under their own names and under LTSV's.
	{has: "request_time|upstream_response_time|reqtime|apptime", durationUnit: time.Second, atEnd: true, ifDecimal: true},
}
