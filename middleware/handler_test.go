package middleware_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
	"github.com/dwaylb/dway/priority"
)

func gate(config middleware.HandlerConfig, next http.HandlerFunc) *middleware.Handler {
	return must(middleware.NewHandler(next, config))
}

func depthPage(h *middleware.Handler) string {
	page := httptest.NewRecorder()
	h.ServeDepth(page, nil)
	return page.Body.String()
}

// arrive starts a request in a synctest bubble, and waits until it is blocked or answered.
func arrive(h http.Handler, r *http.Request) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	go h.ServeHTTP(w, r)
	synctest.Wait()
	return w
}

func depths(total, urgent, usual, background int) string {
	return fmt.Sprintf("TEXT named_metrics.depth=%d, named_metrics.depth_0=%d, named_metrics.depth_1=%d, named_metrics.depth_2=%d", total, urgent, usual, background)
}

func TestHandlerAdmitsTheMostUrgentFirstAndReportsTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var order string
		finish := make(chan struct{})
		h := gate(middleware.HandlerConfig{Workers: 1}, func(_ http.ResponseWriter, r *http.Request) {
			order += r.URL.Path
			<-finish
		})
		first := arrive(h, request(t.Context(), "/first", "Priority", "u=7"))
		last := arrive(h, request(t.Context(), "/background", "Priority", "u=6"))
		arrive(h, request(t.Context(), "/usual"))
		urgent := arrive(h, request(t.Context(), "/urgent", "Priority", "u=2"))
		arrive(h, request(t.Context(), "/later", "Priority", "u=0, i"))
		for range 5 {
			finish <- struct{}{}
			synctest.Wait()
		}
		if order != "/first/urgent/later/usual/background" {
			t.Errorf("served in the order %s", order)
		}
		for w, want := range map[*httptest.ResponseRecorder]string{first: depths(4, 2, 1, 1), urgent: depths(3, 1, 1, 1), last: depths(0, 0, 0, 0)} {
			if got := w.Header().Get(reportHeader); got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	})
}

func TestHandlerRefusalsArePromptAndCarryAReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		block := func(http.ResponseWriter, *http.Request) { <-t.Context().Done() }
		refused := func(w *httptest.ResponseRecorder, why, report string) {
			t.Helper()
			synctest.Wait()
			header := w.Result().Header
			if w.Code != http.StatusServiceUnavailable || header.Get("Retry-After") != "1" || header.Get(reportHeader) != report || !strings.Contains(w.Body.String(), why) {
				t.Errorf("got %d %v %q, want %q and %q", w.Code, header, w.Body, why, report)
			}
		}
		h := gate(middleware.HandlerConfig{Workers: 1, QueueLength: 1, QueueTimeout: time.Second}, block)
		arrive(h, request(t.Context(), "/"))
		background := arrive(h, request(t.Context(), "/", "Priority", "u=7"))
		urgent := arrive(h, request(t.Context(), "/", "Priority", "u=0"))
		refused(background, "full", depths(2, 1, 1, 0))
		time.Sleep(time.Second)
		refused(urgent, "timed out", depths(1, 0, 1, 0))

		ctx, leave := context.WithCancel(t.Context())
		left := arrive(h, request(ctx, "/"))
		leave()
		refused(left, "canceled", depths(1, 0, 1, 0))

		h = gate(middleware.HandlerConfig{Workers: 1, QueueLength: balancer.NoQueue, IgnorePriority: true}, block)
		arrive(h, request(t.Context(), "/"))
		refused(arrive(h, request(t.Context(), "/")), "full", "TEXT named_metrics.depth=1")
	})
}

func TestHandlerClasses(t *testing.T) {
	expect := func(config middleware.HandlerConfig, r *http.Request, want string) {
		t.Helper()
		var h *middleware.Handler
		var page string
		h = gate(config, func(http.ResponseWriter, *http.Request) { page = depthPage(h) })
		if h.ServeHTTP(httptest.NewRecorder(), r); !strings.Contains(page, "dway_gate_depth"+want+" 1\n") {
			t.Errorf("%+v with %v: want %s in\n%s", config, r.Header, want, page)
		}
	}
	browser := request(t.Context(), "/", "Priority", "u=1, i")
	expect(middleware.HandlerConfig{}, browser, `{class="0"}`)
	expect(middleware.HandlerConfig{Classes: 8}, browser, `{class="1"}`)
	expect(middleware.HandlerConfig{IgnorePriority: true}, browser, "")
	expect(middleware.HandlerConfig{IgnorePriority: true, Classes: 3}, browser, `{class="1"}`)
	expect(middleware.HandlerConfig{}, browser.WithContext(middleware.WithClass(t.Context(), 200)), `{class="2"}`)
	for _, unusable := range []string{"u=9", "u=-1", `u="1"`, "u=1.5", "i"} {
		r := request(t.Context(), "/", "Priority", unusable)
		expect(middleware.HandlerConfig{}, r, `{class="1"}`)
		expect(middleware.HandlerConfig{DefaultClass: new(priority.Class(2))}, r, `{class="2"}`)
	}
}

// However a handler answers, the response has our report alone, and the one worker comes back.
func TestHandlerReportsHoweverTheResponseIsWritten(t *testing.T) {
	long := strings.Repeat("x", 5000)
	for name, c := range map[string]struct {
		answer func(w http.ResponseWriter)
		body   string
	}{
		"nothing":        {func(http.ResponseWriter) {}, ""},
		"WriteHeader":    {func(w http.ResponseWriter) { w.WriteHeader(http.StatusTeapot) }, ""},
		"Write":          {func(w http.ResponseWriter) { fmt.Fprint(w, "x") }, "x"},
		"WriteString":    {func(w http.ResponseWriter) { must(io.WriteString(w, "x")) }, "x"},
		"short ReadFrom": {func(w http.ResponseWriter) { must(w.(io.ReaderFrom).ReadFrom(strings.NewReader("x"))) }, "x"},
		"long ReadFrom":  {func(w http.ResponseWriter) { fmt.Fprint(w, must(w.(io.ReaderFrom).ReadFrom(strings.NewReader(long)))) }, long + "5000"},
		"Flusher":        {func(w http.ResponseWriter) { w.(http.Flusher).Flush() }, ""},
		"panic":          {func(http.ResponseWriter) { panic("recovered") }, "recovered"},
		"controller": {func(w http.ResponseWriter) {
			c := http.NewResponseController(w)
			fmt.Fprint(w, c.SetWriteDeadline(time.Time{}), c.EnableFullDuplex(), c.Flush())
		}, "<nil> <nil> <nil>"},
	} {
		for _, http2 := range []bool{false, true} {
			h := gate(middleware.HandlerConfig{Workers: 1, IgnorePriority: true}, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set(reportHeader, "TEXT named_metrics.depth=99")
				w.Header().Set(reportHeader+"-Bin", "AA")
				c.answer(w)
			})
			server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				defer func() {
					if cause := recover(); cause != nil {
						fmt.Fprint(w, cause)
					}
				}()
				h.ServeHTTP(w, r)
			}))
			server.EnableHTTP2 = http2
			server.StartTLS()
			for range 2 {
				res := must(server.Client().Get(server.URL))
				if body := text(res); body != c.body || !slices.Equal(res.Header[reportHeader], []string{"TEXT named_metrics.depth=0"}) || res.Header.Get(reportHeader+"-Bin") != "" {
					t.Errorf("%s over %s: got %v and %.40q", name, res.Proto, res.Header, body)
				}
			}
			server.Close()
		}
	}
}

func TestHandlerReportsOnTheFinalHeaderAndNotOnEarlyHints(t *testing.T) {
	proceed := make(chan struct{})
	h := gate(middleware.HandlerConfig{}, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/hints" {
			w.WriteHeader(http.StatusEarlyHints)
			<-proceed
			return
		}
		close(proceed)
		<-r.Context().Done()
	})
	address := listen(t, h)
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, header textproto.MIMEHeader) error {
		if header.Get(reportHeader) != "" {
			t.Errorf("the hints carry %v", header)
		}
		go h.ServeHTTP(httptest.NewRecorder(), request(t.Context(), "/other"))
		return nil
	}})
	res := must(http.DefaultClient.Do(request(ctx, "http://"+address+"/hints")))
	if text(res); res.Header.Get(reportHeader) != depths(1, 0, 1, 0) {
		t.Errorf("got %v, want the request that came after the hints counted", res.Header)
	}
}

func TestHandlerCountsStreamsAndHijackedConnectionsUntilTheyEnd(t *testing.T) {
	for name, answer := range map[string]http.HandlerFunc{
		"stream": func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			<-w.(interface{ CloseNotify() <-chan bool }).CloseNotify()
			panic(http.ErrAbortHandler)
		},
		"hijack": func(w http.ResponseWriter, _ *http.Request) {
			conn, _, _ := w.(http.Hijacker).Hijack()
			defer conn.Close()
			fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\n%s: %s\r\n\r\n", reportHeader, w.Header().Get(reportHeader))
			_, _ = io.Copy(io.Discard, conn)
		},
	} {
		h := gate(middleware.HandlerConfig{IgnorePriority: true}, answer)
		conn := must(net.Dial("tcp", listen(t, h)))
		fmt.Fprint(conn, "GET / HTTP/1.1\r\nHost: a\r\n\r\n")
		res := must(http.ReadResponse(bufio.NewReader(conn), nil))
		if res.Header.Get(reportHeader) == "" || !strings.Contains(depthPage(h), "depth 1\n") {
			t.Errorf("%s: got %v and %s", name, res.Header, depthPage(h))
		}
		conn.Close()
		eventually(t, name+" is not counted", func() bool { return strings.Contains(depthPage(h), "depth 0\n") })
	}
}

func TestNewHandlerRefusesBadOptions(t *testing.T) {
	for want, config := range map[string]middleware.HandlerConfig{
		"workers is -1":      {Workers: -1},
		"queue length is -2": {Workers: 1, QueueLength: -2},
		"queue timeout":      {Workers: 1, QueueTimeout: -1},
		"number of workers":  {QueueLength: 5},
		"classes is 9":       {Classes: 9},
		"default class is 3": {DefaultClass: new(priority.Class(3))},
	} {
		if _, err := middleware.NewHandler(http.NotFoundHandler(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := middleware.NewHandler(nil, middleware.HandlerConfig{}); err == nil {
		t.Error("a nil handler was accepted")
	}
}
