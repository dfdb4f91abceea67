package testbed

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Protocol is the form in which requests are sent.
type Protocol uint8

// The protocols.
const (
	// HTTP sends a GET.
	HTTP Protocol = iota
	// Chat posts an OpenAI-style chat completion. Each key is a conversation that grows
	// with every request, and is also in [KeyHeader], for proxies that read no bodies.
	Chat
	// GRPC makes a unary call, to backends that have [BackendConfig.GRPC].
	GRPC
)

// TenantHeader names the tenant of a request.
const TenantHeader = "X-Tenant"

// longestChat is the number of turns after which a conversation starts over, which bounds its body.
const longestChat = 8

// systemPrompt has about 2 kB and is the same in all conversations, so that their first bytes do not tell them apart.
var systemPrompt = strings.Repeat("Answer briefly, and say when you are unsure. ", 45)

type request struct {
	Arrival
	classes int
	// turn counts the earlier requests with the same key.
	turn int
}

// Urgency returns the first of RFC 9218's 8 urgencies that maps to the class.
func Urgency(class, classes int) int { return (class*8 + classes - 1) / classes }

// headers returns names and values in turn.
func (r request) headers() (pairs []string) {
	if r.classes > 1 {
		pairs = append(pairs, "Priority", "u="+strconv.Itoa(Urgency(r.Class, r.classes)))
	}
	if r.Key != 0 {
		pairs = append(pairs, KeyHeader, "conversation-"+strconv.Itoa(r.Key))
	}
	if r.Tenant != "" {
		pairs = append(pairs, TenantHeader, r.Tenant)
	}
	return pairs
}

// wire returns the request in HTTP/1.1.
func (r request) wire(host string, chat bool) []byte {
	line, headers := "GET "+cmp.Or(r.Path, "/"), r.headers()
	var body []byte
	if chat {
		line, body = "POST /v1/chat/completions", r.chatBody()
		headers = append(headers, "Content-Type", "application/json", "Content-Length", strconv.Itoa(len(body)))
	}
	wire := fmt.Appendf(make([]byte, 0, 256+len(body)), "%s?work=%dus HTTP/1.1\r\nHost: %s\r\n", line, r.Work.Microseconds(), host)
	for i := 0; i < len(headers); i += 2 {
		wire = fmt.Appendf(wire, "%s: %s\r\n", headers[i], headers[i+1])
	}
	return append(append(wire, "\r\n"...), body...)
}

func (r request) chatBody() []byte {
	body := fmt.Appendf(nil, `{"model":"testbed","messages":[{"role":"system","content":"%s"},`+
		`{"role":"user","content":"Tell me about topic %d."}`, systemPrompt, r.Key)
	for turn := range r.turn % longestChat {
		body = fmt.Appendf(body, `,{"role":"assistant","content":"Here is part %d."},{"role":"user","content":"Go on."}`, turn+1)
	}
	return append(body, "]}"...)
}
