package testbed

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
)

const (
	// DefaultTimeout is how long after it was due a request is given up, unless configured.
	DefaultTimeout = 30 * time.Second
	// MaxDuration bounds the time in which a run sends.
	MaxDuration = 24 * time.Hour
	// MaxOutstanding bounds the requests in progress. One that would exceed it is
	// not sent, and counts as failed. It is a third of Linux's ephemeral ports.
	MaxOutstanding = 9000
)

// Load is an open-loop run: each request is sent when it is due, whatever became of the others.
type Load struct {
	// Targets are loopback addresses such as 127.0.0.1:8080. Each request goes to one at random.
	Targets []string
	// Channels, if there are any, take the place of Targets, for clients that balance by themselves.
	// They must lead to backends that have [BackendConfig.GRPC].
	Channels []*grpc.ClientConn
	Schedule Schedule
	Protocol Protocol
	// TargetsByClass, if set, has for each class the indexes of the only targets that it goes to.
	TargetsByClass [][]int
	// Classes, if above 1, adds a Priority header with the first urgency of the request's class.
	Classes int
	// Timeout is the client's patience: it leaves this long after its request was due. 0 means [DefaultTimeout].
	Timeout time.Duration
	// Seed decides which request goes to which target.
	Seed uint64
	// Observe, if set, is given each result as it comes, from many goroutines at once.
	Observe func(Result)
}

// Drive sends the load and waits for the answers. If ctx ends first, it returns
// the results of what was sent, with the context's error.
func Drive(ctx context.Context, load Load) (Results, error) {
	if err := cmp.Or(load.Schedule.validate(), load.validateTargetsByClass()); err != nil {
		return nil, err
	}
	running, closeAll := context.WithCancel(ctx)
	defer closeAll()
	clients, err := load.clients(running)
	if err != nil {
		return nil, err
	}
	var (
		random      = rand.New(rand.NewPCG(load.Seed, 1))
		results     = make(Results, 0, len(load.Schedule))
		turns       = map[int]int{} // by key
		requests    sync.WaitGroup
		outstanding atomic.Int64
		start       = time.Now()
	)
	for _, arrival := range load.Schedule {
		due := start.Add(arrival.Due)
		if !SleepUntil(ctx, due) {
			break
		}
		results = append(results, Result{Arrival: arrival})
		result, target := &results[len(results)-1], clients[load.target(arrival.Class, len(clients), random)]
		r := request{Arrival: arrival, classes: load.Classes, turn: turns[arrival.Key]}
		turns[arrival.Key]++
		requests.Go(func() {
			result.Late = time.Since(due)
			if outstanding.Add(1) <= MaxOutstanding {
				got := target.call(r, due.Add(cmp.Or(load.Timeout, DefaultTimeout)))
				result.Status, result.Hit, result.Backend = got.status, got.hit, got.backend
			}
			outstanding.Add(-1)
			result.Latency = time.Since(due)
			if load.Observe != nil {
				load.Observe(*result)
			}
		})
	}
	requests.Wait()
	return results, ctx.Err()
}

func (l Load) clients(ctx context.Context) (clients []caller, _ error) {
	if len(l.Channels) == 0 {
		return newClients(ctx, l.Targets, l.Protocol)
	}
	for _, channel := range l.Channels {
		clients = append(clients, &grpcClient{ctx, channel})
	}
	return clients, nil
}

func (l Load) target(class, targets int, random *rand.Rand) int {
	if l.TargetsByClass == nil {
		return random.IntN(targets)
	}
	return l.TargetsByClass[class][random.IntN(len(l.TargetsByClass[class]))]
}

func (l Load) validateTargetsByClass() error {
	if l.TargetsByClass == nil {
		return nil
	}
	for class, indexes := range l.TargetsByClass {
		if len(indexes) == 0 || slices.Min(indexes) < 0 || slices.Max(indexes) >= len(l.Targets) {
			return fmt.Errorf("class %d goes to the targets %v: want one or more from 0 to %d", class, indexes, len(l.Targets)-1)
		}
	}
	for _, arrival := range l.Schedule {
		if arrival.Class < 0 || arrival.Class >= len(l.TargetsByClass) {
			return fmt.Errorf("class %d has no targets: want a list of them for every class", arrival.Class)
		}
	}
	return nil
}

func (s Schedule) validate() error {
	if !slices.IsSortedFunc(s, func(a, b Arrival) int { return cmp.Compare(a.Due, b.Due) }) {
		return fmt.Errorf("the schedule's %d arrivals are out of order: want them sorted by when they are due", len(s))
	}
	if len(s) > MaxRequests || (len(s) > 0 && s[len(s)-1].Due > MaxDuration) {
		return fmt.Errorf("the schedule has %d requests over %v: want at most %d over %v", len(s), s[len(s)-1].Due, MaxRequests, MaxDuration)
	}
	return nil
}

// SleepUntil returns false if ctx ends before the time comes.
func SleepUntil(ctx context.Context, t time.Time) bool {
	if wait := time.Until(t); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// Throughput is the outcome of [Saturate].
type Throughput struct {
	Succeeded, Failed int
	Elapsed           time.Duration
}

// Saturate is a closed loop: each connection sends a request for no work as soon as
// its last is answered, until the duration has passed or [MaxRequests] were sent.
func Saturate(ctx context.Context, target string, connections int, duration time.Duration) (Throughput, error) {
	if connections < 1 || connections > MaxOutstanding || duration <= 0 || duration > MaxDuration {
		return Throughput{}, fmt.Errorf("%d connections for %v: want 1 to %d, for up to %v", connections, duration, MaxOutstanding, MaxDuration)
	}
	running, closeAll := context.WithCancel(ctx)
	defer closeAll()
	clients, err := newClients(running, []string{target}, HTTP)
	if err != nil {
		return Throughput{}, err
	}
	var (
		loops             sync.WaitGroup
		succeeded, failed atomic.Int64
		start             = time.Now()
	)
	for range connections {
		loops.Go(func() {
			for time.Since(start) < duration && ctx.Err() == nil && succeeded.Load()+failed.Load() < MaxRequests {
				if clients[0].call(request{}, start.Add(duration+DefaultTimeout)).status == http.StatusOK {
					succeeded.Add(1)
				} else {
					failed.Add(1)
				}
			}
		})
	}
	loops.Wait()
	return Throughput{int(succeeded.Load()), int(failed.Load()), time.Since(start)}, ctx.Err()
}
