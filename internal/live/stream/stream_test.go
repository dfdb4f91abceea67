package stream

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/binary"
	"net/http"
	"slices"
	"strings"
	"testing"
)

const chunk = `data: {"id":"chatcmpl-8f1c","object":"chat.completion.chunk","created":1798715758,"model":"llama","choices":[{"index":0,"delta":{"content":" the"},"logprobs":null,"finish_reason":null}]}` + "\n\n"

const (
	sse     = "text/event-stream; charset=utf-8"
	proto   = "application/connect+proto"
	web     = "application/grpc-web+proto"
	webText = "application/grpc-web-text"
)

func frame(flags byte, message string) string {
	if flags&compressed != 0 {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write([]byte(message))
		w.Close()
		message = packed.String()
	}
	return string(binary.BigEndian.AppendUint32([]byte{flags}, uint32(len(message)))) + message
}

// flushed encodes each piece by itself, with its padding.
func flushed(pieces ...string) (text string) {
	for _, piece := range pieces {
		text += base64.StdEncoding.EncodeToString([]byte(piece))
	}
	return text
}

var bodies = map[string]struct {
	contentType, body string
	status            int
}{
	"a chat":               {sse, chunk + chunk + "data: [DONE]\n\n", 200},
	"vLLM's dead engine":   {sse, `data: {"error": {"message": "EngineCore encountered an issue.", "type": "InternalServerError", "param": null, "code": 500}}` + "\n\ndata: [DONE]\n\n", 500},
	"vLLM's bad request":   {sse, `data: {"error": {"message": "too long, \"code\": 500", "type": "BadRequestError", "param": null, "code": 400}}` + "\n\n", 400},
	"a long message":       {sse, `data: {"error": {"message": "` + strings.Repeat("x", 3000) + `", "code": 422}}` + "\n\n", 422},
	"SGLang's full queue":  {sse, `data: {"error": {"object": "error", "message": "The request queue is full.", "type": "SERVICE_UNAVAILABLE", "code": 503}}` + "\n\n" + chunk + "data: [DONE]\n\n", 503},
	"SGLang's /generate":   {sse, `data: {"error":{"message":"stopped"}}` + "\n\n", 500},
	"llama.cpp, midway":    {sse, chunk + `data: {"error":{"code":500,"message":"Compute error.","type":"server_error"}}` + "\n\n", 500},
	"an older llama.cpp":   {sse, `error: {"code":400,"message":"exceeds the context size","type":"invalid_request_error"}` + "\n\n", 400},
	"a named error":        {sse, "event: error\r\n" + `data: {"type":"error","error":{"type":"overloaded_error"}}` + "\r\n\r\n", 500},
	"a named bad request":  {sse, "event:error\r\n" + `data: {"type":"error","error":{"type":"invalid_request_error"}}` + "\r\n\r\n", 400},
	"a bare name":          {sse, "event: error\r\r" + strings.ReplaceAll(chunk, "\n", "\r"), 500},
	"a failed response":    {sse, "event: response.failed\n" + `data: {"response":{"error":{"code":"invalid_prompt"}}}` + "\n\n", 400},
	"an error as text":     {sse, `data:{ "error" : "out of memory"}` + "\n\n", 500},
	"an error by its type": {sse, `data: {"type":"error","error":{"type":"api_error"}}` + "\n\n", 500},
	"one by its object":    {sse, chunk + `data: {"object": "error", "code": 404}` + "\n\n", 404},
	"a byte order mark":    {sse, "\ufeff" + `data: {"error":{"code":503}}` + "\n\n", 503},
	"the word as text":     {sse, `data: {"text":"error"}` + "\n\n", 200},
	"text about an error":  {sse, `data: {"choices":[{"text":"\ndata: {\"error\": {\"code\": 500}}\nevent: error\n","error":{"code":500}}]}` + "\n\n", 200},
	"no error":             {sse, `data: {"error":null}` + "\n\n" + `data: {"error":{}}` + "\n\n" + `data: {"errors":{"a":1}}` + "\n\nevent: errors\n\n", 200},
	"a feed of logs":       {sse, `data: {"error":"disk full"}` + "\n\n" + strings.Repeat(chunk, 5), 200},

	"Connect":                   {proto, frame(0, `{"error":{"code":"internal"}}`) + frame(0, "") + frame(2, `{"metadata":{"error":["no"]}}`), 200},
	"Connect's unavailable":     {proto, frame(0, "a") + frame(2, `{"error":{"code":"unavailable"}}`), 503},
	"Connect's not_found":       {proto, frame(3, `{"metadata":{},"error":{"message":"m","code":"not_found"}}`), 404},
	"Connect's unauthenticated": {proto, frame(2, `{"error":{"code":"unauthenticated"}}`), 401},
	"Connect without an end":    {proto, frame(0, "a"), 0},
	"gRPC-Web":                  {web, frame(0, "grpc-status: 13\r\n") + frame(0x80, "grpc-status:0\r\n"), 200},
	"gRPC-Web's UNAVAILABLE":    {web, frame(1, "a") + frame(0x81, "Grpc-Message: m\r\nGrpc-Status: 14"), 503},
	"gRPC-Web without a status": {web, frame(0x80, ""), 500},
	"gRPC-Web in base64":        {webText, flushed(frame(0, strings.Repeat("a", 1001)), "\x80", frame(0x80, "grpc-status: 3\r\n")[1:]), 400},
	"not base64":                {webText, "<html>, it says", 200},
}

func scannerOf(contentType string) Scanner {
	return NewScanner(http.Header{"Content-Type": {contentType}, "Connect-Content-Encoding": {"gzip"}, "Grpc-Encoding": {"gzip"}})
}

func scan(contentType string, pieces ...[]byte) (reading Reading) {
	scanner := scannerOf(contentType)
	for _, piece := range pieces {
		reading = scanner.Scan(piece)
	}
	return reading
}

func TestTheOutcomeIsReadWhereverTheBodyIsSplit(t *testing.T) {
	for name, c := range bodies {
		body, want := []byte(c.body), Reading{Begun: true, Status: c.status}
		for at := range len(body) + 1 {
			if got := scan(c.contentType, body[:at], body[at:]); got != want {
				t.Fatalf("%s, split at %d: got %+v, want %+v", name, at, got, want)
			}
		}
		if got := scan(c.contentType, slices.Collect(slices.Chunk(body, 1))...); got != want || string(body) != c.body {
			t.Errorf("%s, byte by byte: got %+v and %q, want %+v", name, got, body, want)
		}
	}
}

func TestCommentsAreNoEvents(t *testing.T) {
	if scan(sse, []byte("\n: ping\n\n:"), []byte(" ping\r\n\r\n")).Begun {
		t.Error("the stream has begun")
	}
}

func TestCompressedAndOtherBodiesAreNotRead(t *testing.T) {
	for _, header := range []http.Header{{"Content-Type": {sse}, "Content-Encoding": {"gzip"}}, {"Content-Type": {"application/json"}}, {}} {
		if NewScanner(header) != nil {
			t.Errorf("%v is read", header)
		}
	}
	zstd := NewScanner(http.Header{"Content-Type": {proto}, "Connect-Content-Encoding": {"zstd"}})
	if got := zstd.Scan([]byte(frame(3, `{"error":{"code":"internal"}}`))).Status; got != http.StatusOK {
		t.Errorf("an end that cannot be read gave %d", got)
	}
}

func TestEventsAndEndlessLinesTakeNoMemory(t *testing.T) {
	letters := bytes.Repeat([]byte("x"), 2*maxKept)
	for _, c := range []struct {
		contentType, start string
		more               []byte
	}{
		{sse, "", []byte(chunk[100:] + chunk + chunk[:100])}, {sse, "data: ", letters}, {sse, `data: {"error":"`, letters},
		{proto, "\x00\xff\xff\xff\xff", letters}, {proto, "\x02\xff\xff\xff\xff", letters}, {webText, flushed("\x00\xff\xff\xff\xff"), letters},
	} {
		scanner := scannerOf(c.contentType)
		scanner.Scan([]byte(c.start))
		// With one run, the count is not rounded down. A first run, which fills the buffers, is left out.
		if allocations := testing.AllocsPerRun(1, func() {
			for range 50 {
				scanner.Scan(c.more)
			}
		}); allocations > 0 {
			t.Errorf("%s, after %q: %v allocations", c.contentType, c.start, allocations)
		}
	}
}

func FuzzScan(f *testing.F) {
	for _, c := range bodies {
		f.Add([]byte(c.body), uint8(7))
	}
	f.Fuzz(func(t *testing.T, body []byte, size uint8) {
		for _, contentType := range []string{sse, proto, web, webText} {
			before := string(body)
			whole := scan(contentType, body)
			split := scan(contentType, append(slices.Collect(slices.Chunk(body, int(size)+1)), nil)...)
			if whole != split || string(body) != before || whole.Status != 0 && whole.Status != 200 && (whole.Status < 400 || whole.Status > 599) {
				t.Errorf("%s: got %+v whole, and %+v in pieces", contentType, whole, split)
			}
		}
	})
}

func BenchmarkEvent(b *testing.B) {
	const events = 20
	scanner, body := scannerOf(sse), []byte(strings.Repeat(chunk, events))
	for b.Loop() {
		scanner.Scan(body)
	}
	b.ReportMetric(float64(b.Elapsed())/float64(b.N*events), "ns/event")
}
