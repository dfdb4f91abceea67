package exchange

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
)

// scene is an attempt whose context has a minute to live.
type scene struct {
	*Attempt
	leave func()
}

func (s scene) answer(status int, body io.ReadCloser) io.ReadCloser {
	return answer(s.Attempt, status, body, nil).Body
}

// failAfter sends a request that a function has changed, and fails it.
func (s scene) failAfter(change func(*http.Request), wait time.Duration) {
	req := newRequest(nil)
	change(req)
	_, _ = s.RoundTrip(link(func(*http.Request) (*http.Response, error) {
		time.Sleep(wait)
		return nil, errBroken
	}), req)
}

// call makes a gRPC call that has a second to live, and returns its response's body.
func (s scene) call(takes time.Duration, contentType, inHeader, inTrailer string) io.ReadCloser {
	req := newRequest(nil)
	withinASecond(req)
	return must(s.RoundTrip(link(func(*http.Request) (*http.Response, error) {
		time.Sleep(takes)
		return &http.Response{
			StatusCode: http.StatusOK, Body: text(),
			Header:  http.Header{"Content-Type": {contentType}, "Grpc-Status": strings.Fields(inHeader)},
			Trailer: http.Header{"Grpc-Status": strings.Fields(inTrailer)},
		}, nil
	}), req)).Body
}

func withinASecond(req *http.Request) { req.Header.Set("Grpc-Timeout", "1S") }
func drainUpload(req *http.Request)   { drain(req.Body) }

// onRead is a body that does something when it is read, and then ends.
type onRead func()

func (f onRead) Read([]byte) (int, error) { f(); return 0, io.EOF }

const grpc = "application/grpc"

var endings = map[balancer.Outcome]map[string]func(s scene){
	balancer.Success: {
		"no body":                       func(s scene) { s.answer(204, http.NoBody) },
		"a nil body":                    func(s scene) { s.answer(302, nil) },
		"read to the end":               func(s scene) { drain(s.answer(200, text())) },
		"closed early":                  func(s scene) { s.answer(200, text()).Close() },
		"read after close":              func(s scene) { body := s.answer(200, broken()); body.Close(); drain(body) },
		"gRPC OK":                       func(s scene) { drain(s.call(0, grpc, "", "0")) },
		"gRPC-Web with an HTTP trailer": func(s scene) { drain(s.call(0, grpc+"-web", "", "0")) },
	},
	balancer.Failure: {
		"429":                   func(s scene) { s.answer(429, nil) },
		"500":                   func(s scene) { s.answer(500, text()).Close() },
		"500, then left":        func(s scene) { s.answer(500, text()); s.leave() },
		"body breaks":           func(s scene) { drain(s.answer(200, broken())) },
		"transport error":       func(s scene) { s.failAfter(nothing, 0) },
		"fails after an upload": func(s scene) { fail(s.Attempt, text(), drainUpload, errBroken) },
		"fails in an upload": func(s scene) {
			fail(s.Attempt, broken(), func(r *http.Request) { r.Body.Close(); drain(r.Body) }, errBroken)
		},
		"gRPC UNAVAILABLE in the header":     func(s scene) { s.call(0, grpc, "14", "").Close() },
		"gRPC INTERNAL in the trailer":       func(s scene) { drain(s.call(0, grpc, "", "13")) },
		"gRPC-Web UNAVAILABLE":               func(s scene) { drain(s.call(0, grpc+"-web", "14", "")) },
		"gRPC-Web without a status":          func(s scene) { drain(s.call(0, grpc+"-web", "", "")) },
		"gRPC without a status":              func(s scene) { drain(s.call(0, grpc, "", "")) },
		"gRPC DEADLINE_EXCEEDED, of its own": func(s scene) { drain(s.call(time.Second/2, grpc, "4", "")) },
		"gRPC reset before the deadline":     func(s scene) { s.failAfter(withinASecond, time.Second/2) },
	},
	balancer.Declined: {
		"404":                           func(s scene) { s.answer(404, nil) },
		"404, then left":                func(s scene) { s.answer(404, text()); s.leave() },
		"gRPC NOT_FOUND in the header":  func(s scene) { drain(s.call(0, grpc, "5", "")) },
		"gRPC NOT_FOUND in the trailer": func(s scene) { drain(s.call(0, grpc, "", "5")) },
	},
	balancer.Unanswered: {
		"left while waiting":   func(s scene) { fail(s.Attempt, nil, func(*http.Request) { s.leave() }, errBroken) },
		"left after an upload": func(s scene) { fail(s.Attempt, text(), func(r *http.Request) { drain(r.Body); s.leave() }, errBroken) },
		"left while the server did not read": func(s scene) {
			fail(s.Attempt, text(), func(r *http.Request) { _, _ = r.Body.Read(make([]byte, 1)); s.leave() }, errBroken)
		},
		"deadline":                             func(s scene) { s.failAfter(nothing, time.Hour) },
		"an error at the moment of a deadline": func(s scene) { s.failAfter(nothing, time.Minute) },
		"gRPC reset at the deadline":           func(s scene) { s.failAfter(withinASecond, time.Second) },
		"gRPC DEADLINE_EXCEEDED, the caller's": func(s scene) { drain(s.call(time.Second, grpc, "4", "")) },
	},
	balancer.Abandoned: {
		"abandoned":            func(s scene) { s.Abandon() },
		"never sent":           func(scene) { expire() },
		"left before sending":  func(s scene) { s.leave(); s.failAfter(nothing, 0) },
		"left in the body":     func(s scene) { s.answer(200, text()); s.leave() },
		"deadline in the body": func(s scene) { s.answer(200, text()); expire() },
		"left in its upload":   func(s scene) { fail(s.Attempt, onRead(expire), drainUpload, errBroken) },
		"upload is too large":  func(s scene) { fail(s.Attempt, nil, nothing, &http.MaxBytesError{}) },
		"upload breaks":        func(s scene) { fail(s.Attempt, broken(), drainUpload, errBroken) },
		"upload is short of its length": func(s scene) {
			req := newRequest(text())
			req.ContentLength = 100
			_, _ = s.RoundTrip(link(func(r *http.Request) (*http.Response, error) { drain(r.Body); return nil, errBroken }), req)
		},
		"newline in a header":  func(s scene) { s.failAfter(func(r *http.Request) { r.Header.Set("A", "b\nc") }, 0) },
		"bad header name":      func(s scene) { s.failAfter(func(r *http.Request) { r.Header.Set("A b", "c") }, 0) },
		"bad method":           func(s scene) { s.failAfter(func(r *http.Request) { r.Method = "G T" }, 0) },
		"bad host":             func(s scene) { s.failAfter(func(r *http.Request) { r.Host = "a b" }, 0) },
		"newline in a query":   func(s scene) { s.failAfter(func(r *http.Request) { r.URL.RawQuery = "a\n" }, 0) },
		"the transport panics": func(s scene) { fail(s.Attempt, nil, func(*http.Request) { panic("broken") }, nil) },
		"no response or error": func(s scene) { fail(s.Attempt, nil, nothing, nil) },

		"gRPC closed before its status":     func(s scene) { s.call(0, grpc, "", "14").Close() },
		"gRPC stream outlives its deadline": func(s scene) { body := s.call(0, grpc, "", "4"); time.Sleep(time.Second); drain(body) },
	},
}

func TestEachEndingFreesTheSlotOnceAndHasItsOutcome(t *testing.T) {
	for want, scenes := range endings {
		for name, run := range scenes {
			t.Run(name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p := newPool(balancer.Config{})
					ctx, leave := context.WithTimeout(t.Context(), time.Minute)
					a := must(p.acquireIn(ctx, balancer.Request{}))
					run(scene{a, leave})
					for range 2 {
						if p.wantInFlight(t, 0); a.outcome != want {
							t.Errorf("got the outcome %d, want %d", a.outcome, want)
						}
						a.Abandon()
						leave()
					}
				})
			})
		}
	}
}

func TestRetryAfterInEachForm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		inAMinute, past := time.Now().Add(time.Minute).UTC().Format(http.TimeFormat), "Sun, 06 Nov 1994 08:49:37 GMT"
		for value, want := range map[string]time.Duration{"60": time.Minute, inAMinute: time.Minute, past: 0, "-1": 0, "soon": 0, "": 0} {
			if got := retryAfter(http.Header{"Retry-After": {value}}); got != want {
				t.Errorf("%q: got %v, want %v", value, got, want)
			}
		}
		if got := retryAfter(http.Header{"Grpc-Retry-Pushback-Ms": {"1500"}}); got != 1500*time.Millisecond {
			t.Errorf("gRPC's pushback: got %v", got)
		}
	})
}

func FuzzRetryAfter(f *testing.F) {
	f.Add("4294967295")
	f.Add("Fri, 31 Dec 9999 23:59:59 GMT")
	f.Fuzz(func(t *testing.T, value string) {
		if got := retryAfter(http.Header{"Retry-After": {value}}); got < 0 {
			t.Fatalf("got %v", got)
		}
	})
}
