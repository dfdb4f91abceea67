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

// farm is a transport with servers in memory, for a synctest bubble.
type farm struct {
	*middleware.Transport
	t        *testing.T
	random   *rand.Rand
	received []atomic.Int64 // by server, for a behaviour to count in

	mu     sync.Mutex
	served []int
}

// behaviour answers a request at one server, or returns nil for the usual answer.
type behaviour func(f *farm, server int, r *http.Request) *http.Response

// newFarm has servers that answer with 200 in 10 to 50 ms, unless they behave otherwise.
func newFarm(t *testing.T, servers int, config balancer.Config, behave behaviour) *farm {
	f := &farm{t: t, random: rand.New(&seeded{source: rand.NewPCG(3, 4)}), served: make([]int, servers), received: make([]atomic.Int64, servers)}
	places := map[string]int{}
	var addresses []string
	for i := range servers {
		addresses = append(addresses, fmt.Sprintf("server%d:80", i))
		places[addresses[i]] = i
	}
	config.Rand = &seeded{source: rand.NewPCG(1, 2)}
	base := roundTripper(func(r *http.Request) (*http.Response, error) {
		server := places[r.URL.Host]
		f.mu.Lock()
		f.served[server]++
		f.mu.Unlock()
		res := behave(f, server, r)
		if res == nil {
			work(r, 10*time.Millisecond+time.Duration(f.random.Int64N(int64(40*time.Millisecond))))
			res = status(http.StatusOK)
		}
		if err := r.Context().Err(); err != nil {
			return nil, err
		}
		return res, nil
	})
	f.Transport = newTransport(t, middleware.TransportConfig{Servers: balancer.Servers(addresses...), Balancer: config, Base: base})
	return f
}

func status(code int) *http.Response {
	return &http.Response{StatusCode: code, Header: http.Header{}, Body: io.NopCloser(strings.NewReader("text"))}
}

// work takes a time, or less if the client leaves.
func work(r *http.Request, takes time.Duration) {
	select {
	case <-time.After(takes):
	case <-r.Context().Done():
	}
}

// get reports whether a request succeeded before its client left.
func (f *farm) get(path string, patience time.Duration) bool {
	ctx, leave := context.WithCancel(f.t.Context())
	defer leave()
	defer time.AfterFunc(patience, leave).Stop()
	res, err := f.RoundTrip(request(ctx, "http://pool"+path))
	if err != nil {
		return false
	}
	text(res)
	code := res.Header.Get("Grpc-Status") + res.Trailer.Get("Grpc-Status")
	return res.StatusCode == http.StatusOK && (code == "" || code == "0")
}

// load sends n requests at random times, at a rate for each second, or one after another
// if that is 0. Clients leave after 500 ms. It returns the part of them that failed.
func (f *farm) load(n int, rate float64) (failed float64) {
	var clients sync.WaitGroup
	for i := range n {
		clients.Go(func() {
			if !f.get(fmt.Sprint("/", i), 500*time.Millisecond) {
				f.mu.Lock()
				defer f.mu.Unlock()
				failed += 1 / float64(n)
			}
		})
		if rate == 0 {
			clients.Wait()
		} else {
			synctest.Wait() // The server draws its random number first, so that a seed gives one run.
			time.Sleep(time.Duration(f.random.ExpFloat64() / rate * float64(time.Second)))
		}
	}
	clients.Wait()
	return failed
}

// shares returns each server's requests since the last call, where an even share is 1.
func (f *farm) shares() (shares []float64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	total := 0
	for _, n := range f.served {
		total += n
	}
	for _, n := range f.served {
		shares = append(shares, float64(n*len(f.served))/float64(total))
	}
	clear(f.served)
	return shares
}
