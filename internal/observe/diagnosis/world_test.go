package diagnosis_test

import (
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/observe/diagnosis"
)

// world is a real balancer before simulated servers, in virtual time. It is observed each second.
type world struct {
	*balancer.Balancer
	t       *testing.T
	random  *rand.Rand
	elapsed time.Duration
	events  events
	watcher diagnosis.Watcher
	log     strings.Builder
	// report is the latest, and each is called with every one.
	report *diagnosis.Report
	each   func()

	servers  map[string]*server
	rate     float64 // requests a second
	request  func() (path string, work time.Duration)
	key      func() balancer.Key
	patience time.Duration
}

// server takes its requests in order.
type server struct {
	freeAt          []time.Duration // of each worker
	slowness, fails float64
	declines, hangs bool
	retryAfter      time.Duration
}

func newWorld(t *testing.T, seed uint64, config balancer.Config, servers, workers int) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 1)), servers: map[string]*server{}, patience: time.Minute}
	var addresses []string
	for i := range servers {
		addresses = append(addresses, fmt.Sprint(i))
		w.servers[addresses[i]] = &server{freeAt: make([]time.Duration, workers), slowness: 1}
	}
	config.Now, config.Rand = w.now, rand.NewPCG(seed, 2)
	var err error
	if w.Balancer, err = balancer.New(config, balancer.Servers(addresses...)); err != nil {
		t.Fatal(err)
	}
	w.request, w.key, w.each = w.exponential(50*time.Millisecond), func() balancer.Key { return 0 }, func() {}
	w.every(diagnosis.Interval, func() {
		w.report = w.watcher.Observe(&diagnosis.Pool{Name: "api", Balancer: w.Balancer, Logger: slog.New(slog.NewTextHandler(&w.log, nil))}, w.now())
		w.each()
	})
	if config.Limited() {
		w.every(10*time.Millisecond, w.Wake)
	}
	w.after(0, w.arrive)
	return w
}

func (w *world) now() time.Time { return time.Unix(1e9, 0).Add(w.elapsed) }

func constant(work time.Duration) func() (string, time.Duration) {
	return func() (string, time.Duration) { return "/", work }
}

func (w *world) exponential(mean time.Duration) func() (string, time.Duration) {
	return func() (string, time.Duration) { return "/", time.Duration(w.random.ExpFloat64() * float64(mean)) }
}

// mixed has a share of exports, which take about the given time, among requests of 5 ms and 50 ms.
func (w *world) mixed(exports float64, export time.Duration) func() (string, time.Duration) {
	return func() (path string, work time.Duration) {
		switch chance := w.random.Float64(); {
		case chance < exports:
			path, work = "/export", export
		case chance < 0.5:
			path, work = "/search", 50*time.Millisecond
		default:
			path, work = "/item", 5*time.Millisecond
		}
		return path, time.Duration(float64(work) * (0.5 + w.random.Float64()))
	}
}

func (w *world) arrive() {
	if w.rate == 0 {
		w.after(100*time.Millisecond, w.arrive)
		return
	}
	w.after(time.Duration(w.random.ExpFloat64()/w.rate*float64(time.Second)), w.arrive)
	path, work := w.request()
	request, leaves := balancer.Request{Route: w.RouteOf("GET", path), Key: w.key()}, w.elapsed+w.patience
	send := func(lease balancer.Lease, err error) {
		if err == nil {
			w.serve(&lease, work, leaves)
		}
	}
	lease, err := w.Pick(request)
	if send(lease, err); errors.Is(err, balancer.ErrBusy) {
		expire := w.Enqueue(request, send)
		w.after(min(w.patience, w.Config().QueueTimeout), func() { expire() })
	}
}

func (w *world) serve(lease *balancer.Lease, work, leaves time.Duration) {
	s, outcome, ends := w.servers[lease.Address()], balancer.Success, w.elapsed+time.Millisecond
	switch {
	case s.hangs:
		ends = leaves + 1
	case w.random.Float64() >= s.fails:
		worker := slices.Index(s.freeAt, slices.Min(s.freeAt))
		s.freeAt[worker] = max(s.freeAt[worker], w.elapsed) + time.Duration(s.slowness*float64(work))
		ends = s.freeAt[worker]
	case s.declines:
		outcome = balancer.Declined
	default:
		outcome = balancer.Failure
		lease.RetryAfter(s.retryAfter)
	}
	if ends > leaves {
		ends, outcome = leaves, balancer.Unanswered
	}
	w.after(ends-w.elapsed, func() { lease.End(outcome) })
}

func (w *world) run(d time.Duration) {
	until := w.elapsed + d
	for w.events[0].at <= until {
		next := heap.Pop(&w.events).(event)
		w.elapsed = next.at
		next.do()
	}
	w.elapsed = until
}

func (w *world) after(d time.Duration, do func()) {
	heap.Push(&w.events, event{w.elapsed + max(d, 0), do})
}

func (w *world) every(d time.Duration, do func()) {
	w.after(d, func() {
		do()
		w.every(d, do)
	})
}

func (w *world) lines() []string { return slices.Collect(strings.Lines(w.log.String())) }

type event struct {
	at time.Duration
	do func()
}

type events []event

func (e events) Len() int           { return len(e) }
func (e events) Less(i, j int) bool { return cmp.Less(e[i].at, e[j].at) }
func (e events) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)        { *e = append(*e, x.(event)) }

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
