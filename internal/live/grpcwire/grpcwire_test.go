package grpcwire

import (
	"fmt"
	"math"
	"net/http"
	"testing"
	"time"
)

func Example() {
	response := http.Header{}
	SetRefusal(response, http.Header{"Content-Type": {"application/grpc+proto"}}, false, "the queue is full", time.Second)
	fmt.Println(Status(response))
	fmt.Println(Pushback(response))
	// Output:
	// 503 true
	// 1s true
}

func TestProtocolOf(t *testing.T) {
	for contentType, want := range map[string]Protocol{
		"application/grpc": Native, "application/grpc+json": Native, "application/grpc;v=1": Native,
		"application/grpc-web+proto": Web, "application/grpc-web-text": Web,
		"application/grpcx": None, "application/json": None, "": None,
	} {
		if got := ProtocolOf(http.Header{"Content-Type": {contentType}}); got != want {
			t.Errorf("%q: got %d, want %d", contentType, got, want)
		}
	}
}

func TestStatus(t *testing.T) {
	for code, want := range map[string]int{"": 0, "0": 200, "5": 404, "8": 429, "14": 503, "16": 401, "17": 500, "-1": 500, "OK": 500} {
		if got, ok := Status(http.Header{statusField: {code}}); got != want || ok != (want != 0) {
			t.Errorf("%q: got %d and %v, want %d", code, got, ok, want)
		}
	}
}

func TestTimeout(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"2H": 2 * time.Hour, "3M": 3 * time.Minute, "4S": 4 * time.Second, "5m": 5 * time.Millisecond, "6u": 6 * time.Microsecond, "7n": 7,
		"99999999H": time.Duration(math.MaxInt64).Truncate(time.Hour),
		"":          0, "m": 0, "5": 0, "5s": 0, "-5m": 0, "1.5S": 0,
	} {
		if got, ok := Timeout(http.Header{"Grpc-Timeout": {text}}); got != want || ok != (want != 0) {
			t.Errorf("%q: got %v and %v, want %v", text, got, ok, want)
		}
	}
}

func FuzzFields(f *testing.F) {
	f.Add("14")
	f.Add("9223372036854775807H")
	f.Fuzz(func(t *testing.T, text string) {
		fields := http.Header{statusField: {text}, pushbackField: {text}, "Grpc-Timeout": {text}}
		status, ok := Status(fields)
		timeout, _ := Timeout(fields)
		pause, _ := Pushback(fields)
		if ok && (status < 200 || status > 599) || timeout < 0 || pause < 0 {
			t.Fatalf("got the status %d, a timeout of %v and a pause of %v", status, timeout, pause)
		}
	})
}

func TestConnectsTimeoutIsReadAndRoundedUp(t *testing.T) {
	header := http.Header{"Connect-Timeout-Ms": {"1500"}}
	if got, _ := Timeout(header); got != 1500*time.Millisecond {
		t.Errorf("got %v", got)
	}
	if SetTimeout(header, time.Microsecond); len(header) != 1 || header.Get("Connect-Timeout-Ms") != "1" {
		t.Errorf("got %v", header)
	}
}
