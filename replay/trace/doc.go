// Package trace reads access logs and request tables as arrivals to replay.
//
// [Open] reads its inputs once, in any order of lines and in bounded memory. A long
// trace is kept in a temporary file, at 16 bytes a request. The rules below name each
// of the [Options] by its flag in the dway command.
//
// # Files
//
// A file may be compressed with gzip, zstd or bzip2. It may be in UTF-8, UTF-16, UTF-32
// or a legacy code page, with any line ends and with a terminal's colour codes. Each line
// may have a prefix from syslog, a CRI runtime, kubectl or Compose, or the JSON wrapper
// of Docker or journalctl. The entries may be inside the records of Azure Monitor or the
// events of CloudWatch Logs. In those two, and in HAR, OTLP, JSON arrays and indented
// JSON, a line number in a message counts objects.
//
// A line that a runtime has split, a JSON entry with text after it, and a last line that
// is cut off are skipped and counted. A compressed file that is cut off is an error. So is
// a file with at least 10 lines that cannot be read, and more of those than requests.
// Entries that are known to be of another kind do not count towards that, and neither do
// start-up messages in the first 100 lines.
//
// # Logs with fixed fields
//
//   - caddy and caddy-console stamp the end, with any time_format and duration_format.
//   - combined is the common or combined log with any added fields. NGINX stamps the end,
//     and Apache and Traefik the start. Apache's %{end:...}t needs --stamped end or --log-format.
//   - haproxy is option httplog, httplog clf or httpslog. It stamps the start, and the
//     duration is Ta. Another log-format is guessed, with a warning, if it has HAProxy's
//     stamp in brackets and a quoted request line.
//   - haproxy-tcp is option tcplog. Each connection is one request that lasts Tt. If a file
//     also has HTTP lines, only those are read, unless --trace-format says haproxy-tcp.
//   - envoy, uwsgi and gatling are those programs' default text logs, and stamp the start.
//   - alb is the log of AWS's Application or Classic Load Balancer. The duration is the sum
//     of the three timers, which end at the response's headers. If one is -1, ALB's two stamps
//     give the duration, and a Classic Load Balancer's request has none.
//
// A combined log has no standard place for the duration. Among the fields after the response
// size, the first of these that most lines have is taken: rt=0.123, request_time=0.123 or a
// bare 0.123, in seconds; a number with its unit, or Apache's %T/%D; and a lone whole number
// with a median of 1,000 or more, as Apache's %D. The server is the field upstream_addr, or
// ua, upstream or upstream_host if it holds an address. An address without a key is read
// only in the formats of ingress-nginx and Traefik. The class is the field dway_class.
//
// # Logs with named fields
//
// A table may have a title above its header, empty rows, semicolons or bars as separators,
// and decimal commas. JSON fields may be nested three deep. A W3C log's fields may change
// within a file. Pairs are called logfmt if they have equals signs, and ltsv if they have
// colons. If no key holds the time, the stamp before the pairs is used.
//
// Names match in any letter case and with any punctuation, and they may end in a unit, as
// "Latency (s)" does. Of two fields for one purpose, the one with the better name is used,
// unless half of the requests lack it and more have the other. A request that lacks the
// chosen timer is given another of its timers, if that has a known unit. Without a timer,
// the duration is the end less the start.
//
// A program that [Formats] names is known by its fields, in any of those syntaxes. So are
// NGINX, Traefik, IIS, Tomcat, ProxySG, NetScaler, Zeek and the Elastic Common Schema, whose
// files keep the name of their syntax. The notes in [Summary] say which fields were used, and
// in what unit. NGINX, IIS, Heroku, Azure Front Door, CloudFront, k6 and Tomcat before release
// 10 stamp the end. Akamai's duration ends at the response's first byte. The tables of JMeter,
// Vegeta and CloudFront need no header. BurstGPT's "Elapsed time" is used in place of its
// tokens, unless --duration-column is none, and its failed requests are replayed too.
//
// # Time
//
// Where the stamp marks the end, a request's arrival is its stamp less its duration. Stamps
// in whole seconds or minutes would make false bursts, so each is moved to a random moment
// within its second or minute. Mooncake's batches are real, and are kept. Stamps without a
// zone cannot tell apart the two passes through the hour that repeats when clocks go back.
// A stretch in which no request arrives or runs is cut to a second, if it is longer than
// both a minute and about 30 times the median gap.
//
// # Service times
//
// A request's service time is its duration, less any logged wait: HAProxy's TR and Tw, a
// HAR's "blocked", or dway_wait_ms in a Caddy log or among named fields. In a Caddy log, the
// wait is not taken off a duration that --duration-column names. A request without a
// duration gets the mean of the others. A request that was retried counts for its last
// server, and HAProxy's servers are named backend/server.
//
// # Requests that are not replayed
//
// A WebSocket or tunnel is known by status 101, a successful CONNECT, ALB's ws and wss,
// Traefik's status 0, or being a TCP connection of Envoy or a Classic Load Balancer.
//
// A request reached no server if:
//
//   - the log has no upstream for it, unless AWS answered 504;
//   - NGINX answered 502 and names only its upstream block;
//   - HAProxy's Tc is -1, or Envoy answered 503 with the flag UF;
//   - a CDN's or a browser's cache answered it, or Cloudflare's OriginResponseStatus is 0
//     for another reason than the origin's failure;
//   - its request line is malformed; or
//   - Caddy logged NOP, or made the redirect, the 502 or the 503 itself.
//
// An entry that sums up others is skipped: JMeter's transactions and pages, a request to a
// Cloudflare Worker that made subrequests, and a server span around another of its service.
// It is found only if its parts are logged nearby, within about 500 KiB.
//
// # Classes
//
// A request takes its class from --class-path, or else from its Priority header or class
// column. That column may hold a number from 0 to 7, a header such as "u=1", or a word that
// --class-name maps. Any other request gets the class of urgency 3, which is class 1 of three.
// There are as many classes as the highest one needs, and at least three if they come from
// paths or headers.
//
// # Limits
//
//   - A line may have 4 MiB. One that does not end within 32 MiB is an error, except for the
//     zeros that rotation can leave at the start of an uncompressed log.
//   - In HAR, OTLP and other nested documents, an entry must end within every 32 MiB, and only
//     the first 8 KiB of each string is read.
//   - A header or a first #Fields line must be within the first 50 lines, and may name 1,000
//     fields. A file may have 100 different #Fields lines.
//   - The first request must be within the first 50,000 lines and 16 MiB.
//   - Each distinct method, path and tenant is stored, up to 4 KiB of each.
//   - The first [MaxUpstreams] servers are named.
package trace
