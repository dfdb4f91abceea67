package e2e

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/heap"
)

var (
	soakReloads = flag.Int("soak.reloads", 40, "the soak's length, in reloads 200 ms apart")
	soakPolicy  = flag.String("soak.policy", "", "one of Caddy's own policies, to soak in place of dway")
)

const soakClients = 12 // against 6 or 8 slots, so that some always wait

func init() {
	caddy.RegisterModule(witness{})
	httpcaddyfile.RegisterHandlerDirective("witness", func(httpcaddyfile.Helper) (caddyhttp.MiddlewareHandler, error) { return witness{}, nil })
	httpcaddyfile.RegisterDirectiveOrder("witness", httpcaddyfile.Before, "reverse_proxy")
}

// witness notes each client's latest request to reach Caddy's handlers.
//
// Whatever the policy, a reload drops some requests before that: it closes the old
// listener with connections in its backlog, and kept-alive ones that are just being
// used. Run the soak with -soak.policy=random -v to see it. The clients send those
// again. A request that the witness has seen must be answered.
type witness struct{}

var witnessed [soakClients]atomic.Int64

func (witness) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.witness", New: func() caddy.Module { return new(witness) }}
}

func (witness) ServeHTTP(w http.ResponseWriter, r *http.Request, next caddyhttp.Handler) error {
	if id, err := strconv.ParseInt(r.URL.Query().Get("id"), 10, 64); err == nil {
		witnessed[id%soakClients].Store(id)
	}
	return next.ServeHTTP(w, r)
}

type soak struct {
	*proxy
	stop                    atomic.Bool
	answered, left, dropped atomic.Int64
}

// runClient sends requests one after another, and walks out on one in ten. Those have a class of
// their own, since the queue may learn from them to refuse others of their class early.
func (s *soak) runClient(client int) {
	random := rand.New(rand.NewPCG(1, uint64(client)))
	for id := int64(client + soakClients); !s.stop.Load() && !s.t.Failed(); id += soakClients {
		class := fmt.Sprint("Priority: u=", 4+random.IntN(4))
		if random.IntN(10) == 0 {
			ctx, leave := context.WithTimeout(s.t.Context(), time.Duration(random.IntN(20))*time.Millisecond)
			s.do(s.request(ctx, "/hold", "Priority: u=0"))
			leave()
			s.left.Add(1)
			continue
		}
		// A client does not resend a POST by itself, so no loss can go unseen.
		got := s.do(s.request(s.t.Context(), fmt.Sprint("POST /?id=", id), class))
		switch {
		case got.err == nil && got.status == http.StatusOK && got.body == "ok+body":
			s.answered.Add(1)
		case got.err != nil && witnessed[client].Load() != id:
			s.dropped.Add(1)
		default:
			s.t.Errorf("request %d got %+v", id, got)
		}
	}
}

func (s *soak) config(f *fleet, turn int) []string {
	upstreams := f.all[:3+turn%2] // the last comes and goes
	retries := "lb_retries 20\nlb_retry_match method GET POST\nrequest_buffers 1KB"
	if *soakPolicy != "" {
		return []string{"witness", block("reverse_proxy "+addresses(upstreams...), "lb_policy "+*soakPolicy+"\n"+retries)}
	}
	options := fmt.Sprintf("priority rfc9218; classes %d; max_in_flight 2; slow_start 100ms; poll /metrics 50ms depth", 2+turn%3)
	return []string{"witness", dway(addresses(upstreams...), options, retries)}
}

func (s *soak) run(f *fleet, reloads int) {
	s.reload(s.config(f, 0)...)
	var clients sync.WaitGroup
	defer clients.Wait()
	s.stop.Store(false)
	defer s.stop.Store(true)
	for client := range soakClients {
		clients.Go(func() { s.runClient(client) })
	}
	tick := time.Tick(200 * time.Millisecond)
	for turn := range reloads / 4 * 4 {
		<-tick
		s.MustLoad(s.site(s.config(f, turn)...))
		// Two backends take turns to be dead, for two reloads in every four.
		switch dying := f.all[turn/4%2]; turn % 4 {
		case 0:
			dying.stop()
		case 2:
			dying.start()
		}
		for len(f.arrivals) > 0 {
			<-f.arrivals
		}
	}
}

// rest waits for the counts, and closes idle connections at both ends.
func (s *soak) rest(f *fleet) {
	s.awaitRest()
	s.reload(dway(f, "")) // which stops the polls
	for _, b := range f.all {
		b.stop()
		b.start()
	}
	await(s.t, "connections", 0, func() int { return goroutinesIn("net/http.(*conn).serve") + goroutinesIn("net/http.(*persistConn)") })
}

func TestSoak(t *testing.T) {
	f := newFleet(t, 4)
	for _, b := range f.all {
		b.report("TEXT named_metrics.depth=1")
		b.publish("depth 1\n")
	}
	s := &soak{proxy: start(t)}
	s.rest(f)
	goroutines := runtime.NumGoroutine()
	s.run(f, 4) // so that what is made once is in the first measure of memory
	s.rest(f)
	heap := liveHeap()

	s.run(f, *soakReloads)
	s.rest(f)
	t.Logf("%d answered, %d clients left, %d dropped by Caddy before any handler", s.answered.Load(), s.left.Load(), s.dropped.Load())
	equal(t, "there was traffic", s.answered.Load() > int64(*soakReloads) && s.left.Load() > 0, true)
	caddyharness.Eventually(t, func() error {
		if now := runtime.NumGoroutine(); now > goroutines {
			return fmt.Errorf("goroutines rose from %d to %d:\n%s", goroutines, now, stacks())
		}
		if now := liveHeap(); now > heap+1<<20 {
			return fmt.Errorf("the heap rose from %d to %d bytes", heap, now)
		}
		return nil
	})
	t.Logf("goroutines went from %d to %d, and the heap from %d to %d bytes", goroutines, runtime.NumGoroutine(), heap, liveHeap())
}

func liveHeap() int {
	runtime.GC() // for sync.Pools, which take two
	return heap.Live()
}

func stacks() string {
	buffer := make([]byte, 8<<20)
	return string(buffer[:runtime.Stack(buffer, true)])
}

func goroutinesIn(function string) (n int) {
	for stack := range strings.SplitSeq(stacks(), "\n\n") {
		if strings.Contains(stack, function) {
			n++
		}
	}
	return n
}
