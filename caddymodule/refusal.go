package caddymodule

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp/reverseproxy"

	"github.com/dwaylb/dway/priority"
)

// refusedDial names the stand-in upstream of a refused request. It is never dialled.
const refusedDial = "dway-queue.invalid:0"

// refusal is why a request left the queue without a slot.
//
// A policy can refuse only by selecting nothing, and then Caddy polls it until
// lb_try_duration ends. So it selects a stand-in, for which its transport answers.
type refusal struct {
	cause  error
	writer http.ResponseWriter // nil under the header policy, which passes none
	times  int
}

func (s *selection) refuse(cause error, w http.ResponseWriter) *reverseproxy.Upstream {
	s.refusal = refusal{cause: cause, writer: w, times: s.refusal.times + 1}
	if s.policy.transport == nil {
		return nil
	}
	return &reverseproxy.Upstream{Host: new(reverseproxy.Host), Dial: refusedDial}
}

func (r *refusal) answer(req *http.Request) (*http.Response, error) {
	if !errors.Is(r.cause, priority.ErrShed) && !errors.Is(r.cause, priority.ErrTimeout) {
		return nil, r.cause // the client has left
	}
	text := "Service unavailable: " + r.cause.Error() + ".\n"
	header := http.Header{
		"Retry-After":    {"1"},
		"Content-Type":   {"text/plain; charset=utf-8"},
		"Content-Length": {strconv.Itoa(len(text))},
	}
	if r.times > 1 && r.writer != nil {
		// lb_retry_match has turned the 503 down, and would until the tries run out.
		// A cancellation is the one error on which Caddy stops and writes nothing more.
		maps.Copy(r.writer.Header(), header)
		r.writer.WriteHeader(http.StatusServiceUnavailable)
		_, _ = io.WriteString(r.writer, text) // a client that has left needs no answer
		return nil, context.Canceled
	}
	return &http.Response{
		Status: "503 Service Unavailable", StatusCode: http.StatusServiceUnavailable,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, Request: req,
		Header: header, ContentLength: int64(len(text)), Body: io.NopCloser(strings.NewReader(text)),
	}, nil
}
