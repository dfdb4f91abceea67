package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
)

// startNGINXsReplacement runs the migration guide's Caddyfile, with some more of its text replaced.
func startNGINXsReplacement(t *testing.T, f *fleet, replacements ...string) *proxy {
	recipe := regexp.MustCompile("(?s)```caddyfile\n:80 \\{(.*?)\\}\n```").FindStringSubmatch(string(must(os.ReadFile("../../docs/migrating.md"))))[1]
	for i, b := range f.all {
		replacements = append(replacements, fmt.Sprintf("10.0.0.%d:8080", i+1), b.address)
	}
	return start(t, strings.NewReplacer(replacements...).Replace(recipe))
}

func TestTheReplacementForNGINXEndsABodyThatStalls(t *testing.T) {
	f := newFleet(t, 3)
	p := startNGINXsReplacement(t, f, "60s", "500ms")
	sent := p.send("/stream")
	stalled := f.next().backend
	equal(t, "the response was cut off", sent.reply().err != nil, true)
	await(t, "failures", true, func() bool { return p.upstream(stalled).Failures > 0 })
}

func TestUnderTheReplacementForNGINXASlowClientHoldsNoSlot(t *testing.T) {
	f := newFleet(t, 3)
	p := startNGINXsReplacement(t, f)
	conn := must(net.Dial("tcp", p.address))
	defer conn.Close()
	responses, body := bufio.NewReader(conn), strings.Repeat("x", 900_000)
	fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(body))
	equal(t, "Caddy has begun to read", must(http.ReadResponse(responses, nil)).StatusCode, http.StatusContinue)
	equal(t, "slots during the upload", p.pool().InFlight, 0)
	fmt.Fprint(conn, body)
	for must(http.ReadResponse(responses, nil)).StatusCode != http.StatusOK { //nolint:revive // The server sends a 100 of its own.
	}
	equal(t, "slots before the client has read the body", p.pool().InFlight, 0)
}
