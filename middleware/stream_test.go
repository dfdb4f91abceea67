package middleware_test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/middleware"
)

const (
	eventStream = "text/event-stream"
	token       = `data: {"choices":[{"delta":{"content":"an \"error\": {"}}]}` + "\n\n"
	done        = "data: [DONE]\n\n"
)

// piece is a part of a body, and the time that its server takes before it.
type piece struct {
	after time.Duration
	text  string
}

type pacedBody struct {
	request *http.Request
	pieces  []piece
}

func (b *pacedBody) Read(p []byte) (int, error) {
	if len(b.pieces) == 0 {
		return 0, io.EOF
	}
	next := b.pieces[0]
	if work(b.request, next.after); b.request.Context().Err() != nil {
		return 0, b.request.Context().Err()
	}
	b.pieces = b.pieces[1:]
	return copy(p, next.text), nil
}

// streamed has its header at once.
func streamed(r *http.Request, contentType string, pieces ...piece) *http.Response {
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {contentType}}, Body: io.NopCloser(&pacedBody{r, pieces})}
}

func (f *farm) reply(r *http.Request, contentType string) *http.Response {
	first := 20*time.Millisecond + time.Duration(f.random.Int64N(int64(60*time.Millisecond)))
	return streamed(r, contentType, piece{first, token}, piece{200 * time.Millisecond, token + done})
}

// chat reports whether a stream came to its end, without an error, before its client left.
func (f *farm) chat(path, key string, patience time.Duration) bool {
	ctx, leave := context.WithCancel(middleware.WithKey(f.t.Context(), key))
	defer leave()
	defer time.AfterFunc(patience, leave).Stop()
	res, err := f.RoundTrip(request(ctx, "http://pool"+path))
	if err != nil {
		return false
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	return err == nil && strings.HasSuffix(string(body), token+done)
}

// chats sends 1,000 at a rate for each second, with so many keys, and returns the part that failed.
func (f *farm) chats(rate float64, keys int) float64 {
	const n = 1000
	var clients sync.WaitGroup
	var failed atomic.Int64
	for range n {
		key := ""
		if keys > 0 {
			key = fmt.Sprint(f.random.IntN(keys))
		}
		clients.Go(func() {
			if !f.chat("/v1/chat", key, time.Second) {
				failed.Add(1)
			}
		})
		synctest.Wait()
		time.Sleep(time.Duration(f.random.ExpFloat64() / rate * float64(time.Second)))
	}
	clients.Wait()
	return float64(failed.Load()) / n
}

func TestAServerThatFailsWithinItsStreamsIsAvoided(t *testing.T) {
	says := func(text string) func(*http.Request) *http.Response {
		return func(r *http.Request) *http.Response { return streamed(r, eventStream, piece{0, text}) }
	}
	hangs := func(contentType string, pieces ...piece) func(*http.Request) *http.Response {
		return func(r *http.Request) *http.Response {
			return streamed(r, contentType, append(pieces, piece{after: time.Hour})...)
		}
	}
	for name, c := range map[string]struct {
		servers     int
		contentType string
		fault       func(*http.Request) *http.Response
		isFailure   bool
	}{
		"a dead engine":               {5, eventStream, says(`data: {"error": {"message": "dead", "code": 500}}` + "\n\n" + done), true},
		"one that blames the request": {5, eventStream, says(`data: {"error": {"message": "dead", "code": 400}}` + "\n\n" + done), false},
		"no end to its line":          {5, eventStream, says(`data: {"error": {"code": 500}}`), true},
		"a header and no event":       {3, eventStream, hangs(eventStream), true},
		"only comments":               {3, eventStream, hangs(eventStream, piece{0, ": ping\n\n"}), true},
		"a header and no JSON":        {3, "application/json", hangs("application/json"), true},
		"no header":                   {3, eventStream, func(r *http.Request) *http.Response { work(r, time.Hour); return nil }, true},
	} {
		for _, rate := range []float64{2, 20} {
			for _, keys := range []int{0, 6, 1000} {
				// A few keys each find the fault by their own runs of failures, and their probes are many among few requests.
				if keys == 6 && (rate == 2 || !c.isFailure) {
					continue
				}
				t.Run(fmt.Sprintf("%s at %v with %d keys", name, rate, keys), func(t *testing.T) {
					worst := 0.0
					for seed := range uint64(4) {
						synctest.Test(t, func(t *testing.T) {
							f := newFarm(t, c.servers, balancer.Config{}, func(f *farm, server int, r *http.Request) *http.Response {
								if server == 0 {
									return c.fault(r)
								}
								return f.reply(r, c.contentType)
							})
							f.random = rand.New(&seeded{source: rand.NewPCG(seed, 4)})
							worst = max(worst, f.chats(rate, keys))
							if ours := f.Status().Servers[0].Failures; ours != failures(f.Transport) || keys != 6 && (ours > 0) != c.isFailure {
								t.Errorf("it has %d of %d failures", ours, failures(f.Transport))
							}
						})
					}
					if t.Logf("%.1f%% failed", 100*worst); worst == 0 || worst >= 0.03 {
						t.Error("want some, and under 3%")
					}
				})
			}
		}
	}
}

func wantNoBlame(t *testing.T, f *farm) {
	t.Helper()
	for _, server := range f.Status().Servers {
		if server.Failures > 0 || server.Penalty > 0 {
			t.Fatalf("a server is blamed: %+v", server)
		}
	}
}

func TestStreamsThatAreIdleAtEveryServerBlameNone(t *testing.T) {
	for name, idleShare := range map[string]float64{"all": 1, "most": 0.9, "half": 0.5} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFarm(t, 3, balancer.Config{}, func(f *farm, _ int, r *http.Request) *http.Response {
					switch {
					case r.URL.Path != "/feed":
						return nil
					case f.random.Float64() < idleShare:
						return streamed(r, eventStream, piece{after: time.Hour})
					}
					return f.reply(r, eventStream)
				})
				var clients sync.WaitGroup
				for range 600 {
					clients.Go(func() { f.chat("/feed", "", 10*time.Second) })
					synctest.Wait()
					f.load(4, 50)
					wantNoBlame(t, f)
				}
				clients.Wait()
				for _, share := range f.shares() {
					if share < 0.8 {
						t.Errorf("a server had %.2f of its share", share)
					}
				}
			})
		})
	}
}

func TestStreamsThatGoQuietAtEveryServerBlameNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var quiet atomic.Bool
		f := newFarm(t, 3, balancer.Config{Backups: []string{"server2:80"}}, func(f *farm, _ int, r *http.Request) *http.Response {
			if quiet.Load() {
				return streamed(r, eventStream, piece{after: time.Hour})
			}
			return f.reply(r, eventStream)
		})
		time.AfterFunc(10*time.Second, func() { quiet.Store(true) })
		f.chats(20, 6)
		if wantNoBlame(t, f); f.shares()[2] > 0 || f.Status().Affinity.Other > 100 {
			t.Errorf("requests have moved: %+v", f.Status())
		}
	})
}

func TestOneClientAtATimeFindsAHangAfterTheHeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, 3, balancer.Config{}, func(f *farm, server int, r *http.Request) *http.Response {
			if server == 0 {
				return streamed(r, eventStream, piece{after: time.Hour})
			}
			return f.reply(r, eventStream)
		})
		for i := range 1000 { // One client in ten leaves at once, which must not pass for an idle stream.
			f.chat("/v1/chat", "", []time.Duration{10 * time.Millisecond, time.Second}[min(i%10, 1)])
		}
		if share := f.shares()[0] / 3; share >= 0.03 || failures(f.Transport) == 0 {
			t.Errorf("it had %.1f%% of the requests, and %d failures", 100*share, failures(f.Transport))
		}
	})
}

func TestLeavingAPlainRequestAmongStreamsIsNoFailure(t *testing.T) {
	for _, plain := range []string{"/v1/chat?plain", "/v1/embeddings?plain"} {
		synctest.Test(t, func(t *testing.T) {
			f := newFarm(t, 3, balancer.Config{}, func(_ *farm, _ int, r *http.Request) *http.Response {
				if r.URL.RawQuery == "plain" {
					work(r, 2*time.Second)
					return nil
				}
				return streamed(r, eventStream, piece{time.Millisecond, token + done})
			})
			for i := range 400 {
				if f.chat("/v1/chat", "", time.Second); i%20 == 19 {
					f.get(plain, 100*time.Millisecond)
					wantNoBlame(t, f)
				}
			}
		})
	}
}

func TestAStreamIsTimedToItsFirstEvent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFarm(t, 1, balancer.Config{}, func(_ *farm, _ int, r *http.Request) *http.Response {
			work(r, 5*time.Millisecond)
			return streamed(r, eventStream, piece{10 * time.Millisecond, ": ping\n\n"}, piece{85 * time.Millisecond, token}, piece{time.Minute, done})
		})
		res := hold(t, f)
		time.Sleep(time.Second) // A caller that is not ready for the body is not the server's doing.
		if body := text(res); body != ": ping\n\n"+token+done {
			t.Errorf("the body is %q", body)
		}
		if got := f.Status().Servers[0].Latency; got != 100*time.Millisecond {
			t.Errorf("learned a latency of %v", got)
		}
	})
}
