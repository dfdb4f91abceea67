package e2e

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
)

// This file has the model's clients and servers. They tell it what they see through its events.

const firstLine = "begun\n"

// order tells a server what to do with a request that it holds.
type order struct {
	give   outcome // begun, served or failed
	report string
}

func (m *poolModel) post(event func()) {
	select {
	case m.events <- event:
	case <-m.t.Context().Done():
	}
}

// startServer returns the address of a server that holds each request until it gets an order.
// Its answer ends with the request's ID and body.
func (m *poolModel) startServer(s *modelServer) string {
	return serveH2C(m.t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id, err := strconv.Atoi(r.URL.Query().Get("id"))
		if err != nil {
			answerHealthCheck(w, r)
			return
		}
		body, _ := io.ReadAll(r.Body) // The client finds out if it is not whole.
		orders, out, gone := make(chan order, 2), io.Writer(w), r.Context().Done()
		m.post(func() { m.arrived(m.requests[id], s, orders) })
		for hasBegun := false; ; hasBegun = true {
			var next order
			select {
			case next = <-orders:
			case <-gone:
				return
			}
			if next.report != "" {
				w.Header().Set("Endpoint-Load-Metrics", next.report)
			}
			switch {
			case next.give == served:
				fmt.Fprint(out, id, string(body))
				return
			case next.give == failed && hasBegun:
				panic(http.ErrAbortHandler)
			case next.give == failed:
				w.WriteHeader(http.StatusBadGateway)
				return
			case r.Header.Get("Upgrade") == "":
				fmt.Fprint(w, firstLine)
				_ = http.NewResponseController(w).Flush()
			default:
				conn, _, err := http.NewResponseController(w).Hijack()
				check(err)
				defer conn.Close()
				closed := make(chan struct{})
				go func() {
					_, _ = io.Copy(io.Discard, conn)
					close(closed)
				}()
				out, gone = conn, closed
				fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"+firstLine)
			}
		}
	}))
}

func (m *poolModel) startClient(r *modelRequest) {
	method, body := http.MethodPost, "{}"
	if r.upgrade {
		method, body = http.MethodGet, ""
	} else if r.key != "" {
		body = fmt.Sprintf(`{"messages": [{"role": "user", "content": %q}]}`, r.key)
	}
	var ctx context.Context
	ctx, r.cancel = context.WithCancel(m.t.Context())
	req := must(http.NewRequestWithContext(ctx, method, fmt.Sprint("http://pool/?id=", r.id), strings.NewReader(body)))
	req.Header = http.Header{"Content-Type": {"application/json"}, "Priority": {fmt.Sprint("u=", r.urgency)}, "X-Key": {r.key}}
	if r.upgrade {
		req.Header.Set("Connection", "Upgrade")
		req.Header.Set("Upgrade", "websocket")
	}
	see := func(got outcome) { m.post(func() { m.answered(r, got) }) }
	go func() {
		defer func() {
			if cause := recover(); cause != nil { // The middleware runs on its caller's goroutine.
				see(outcome(fmt.Sprint("a panic: ", cause)))
			}
		}()
		res, err := m.subject.RoundTrip(req)
		if err != nil {
			see(outcomeOfError(err))
			return
		}
		context.AfterFunc(ctx, func() { res.Body.Close() }) // A tunnel does not end with its context.
		got := readOutcome(res, fmt.Sprint(r.id, body), func() { see(begun) })
		res.Body.Close()
		see(got)
	}()
}

func outcomeOfError(err error) outcome {
	switch {
	case errors.Is(err, priority.ErrShed):
		return shed
	case errors.Is(err, priority.ErrTimeout):
		return tooLate
	case errors.Is(err, balancer.ErrNoServer):
		return noServer
	case errors.Is(err, errUnreachable):
		return failed
	}
	return outcome(err.Error())
}

func readOutcome(res *http.Response, whole string, onBegin func()) outcome {
	lines := bufio.NewReader(res.Body)
	text, _ := lines.ReadString('\n')
	hasBegun := text == firstLine
	if hasBegun {
		onBegin()
		text, _ = lines.ReadString('\n')
	}
	switch refused := res.StatusCode == http.StatusServiceUnavailable; {
	case text == whole:
		return served
	case hasBegun:
		return cut
	case res.StatusCode == http.StatusBadGateway:
		return failed
	case refused && strings.Contains(text, priority.ErrShed.Error()):
		return shed
	case refused && strings.Contains(text, priority.ErrTimeout.Error()):
		return tooLate
	case refused && text == "":
		return noServer
	}
	return outcome(fmt.Sprintf("%s %q", res.Status, text))
}
