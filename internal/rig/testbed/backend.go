// Package testbed puts a proxy under a known load on loopback: simulated
// backends behind it, and a seeded open-loop driver in front.
//
// A request carries its own service time, as in /?work=20ms, so every policy is
// given the same work. Both ends speak HTTP/1.1 straight on their connections,
// without net/http's further goroutines, to leave the processor to the proxy.
// They can speak gRPC instead. A backend finishes work whose client has left.
package testbed

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/simplelru"
	"google.golang.org/grpc"
)

// BackendConfig describes a backend. The zero value has one worker at full speed.
type BackendConfig struct {
	// Workers is how many requests are in service at once. The rest wait in order of arrival.
	Workers int
	// Speed divides each request's work: at 0.5, service takes twice as long.
	Speed float64
	// Work is the service time of a request that states none.
	Work time.Duration
	// Report adds an ORCA header with the number of other requests held to each response.
	Report bool
	// CachedKeys, unless 0, is how many of the most recently used keys the backend
	// remembers. A request with any other key takes [MissCost] times as long.
	CachedKeys int
	// GRPC serves unary gRPC calls over HTTP/2 without TLS, in place of HTTP/1.1.
	GRPC bool
	// GRPCOptions, if not nil, gives further options for its gRPC server.
	GRPCOptions func() []grpc.ServerOption
}

// Fault is a way for a backend to fail.
type Fault uint8

// The faults.
const (
	Healthy     Fault = iota
	Unavailable       // answers 503, or gRPC's UNAVAILABLE, at once
	Refusing          // closes its port and its connections
	Hanging           // holds new requests until the client leaves or the fault ends
)

// Stats is what a backend has seen, apart from requests for its gauge.
type Stats struct {
	// Received counts requests that arrived, and Served those that were worked on to the end.
	Received, Served int
	// Depth is the number of requests waiting or in service, and Peak the most that it has been.
	Depth, Peak int
}

// Backend is a simulated HTTP server on loopback. It is safe for concurrent use.
type Backend struct {
	config  BackendConfig
	address string
	closed  chan struct{}
	running sync.WaitGroup

	mu       sync.Mutex
	listener net.Listener // nil while refusing, and once closed
	conns    map[net.Conn]struct{}
	fault    Fault
	freeAt   []time.Time // for each worker
	stats    Stats
	cache    *simplelru.LRU // nil without CachedKeys
	stopGRPC func()         // nil unless a gRPC server has the listener
}

// StartBackend starts a backend on a free port.
func StartBackend(config BackendConfig) (*Backend, error) {
	if config.Workers < 0 || config.Work < 0 || config.CachedKeys < 0 || !(config.Speed >= 0 && config.Speed < math.Inf(1)) {
		return nil, fmt.Errorf("backend is %+v: want workers, speed, work and cached keys that are finite and not negative", config)
	}
	config.Workers, config.Speed = cmp.Or(config.Workers, 1), cmp.Or(config.Speed, 1)
	b := &Backend{
		config: config,
		closed: make(chan struct{}),
		conns:  map[net.Conn]struct{}{},
		freeAt: make([]time.Time, config.Workers),
	}
	if config.CachedKeys > 0 {
		b.cache, _ = simplelru.NewLRU(config.CachedKeys, nil) // only a size below 1 fails
	}
	if err := b.listen("127.0.0.1:0"); err != nil {
		return nil, err
	}
	b.address = b.listener.Addr().String()
	return b, nil
}

// Address returns the backend's host and port.
func (b *Backend) Address() string { return b.address }

// Stats returns the counts so far.
func (b *Backend) Stats() Stats {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stats
}

// SetSpeed changes [BackendConfig.Speed], which must be above 0, for the requests that arrive from now on.
func (b *Backend) SetSpeed(speed float64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.config.Speed = speed
}

// SetFault starts a fault, or with [Healthy] ends it. It fails if the backend is
// closed, or if another program took its port while it was refusing.
func (b *Backend) SetFault(fault Fault) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.conns == nil:
		return net.ErrClosed
	case fault == Refusing:
		b.disconnect()
	case b.listener == nil:
		if err := b.listen(b.address); err != nil {
			return err
		}
	}
	b.fault = fault
	return nil
}

// Close drops the requests in progress, and waits for the backend's goroutines.
func (b *Backend) Close() {
	b.mu.Lock()
	if b.conns != nil {
		b.disconnect()
		b.conns = nil
		close(b.closed)
	}
	b.mu.Unlock()
	b.running.Wait()
}

func (b *Backend) listen(address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("backend: %w", err)
	}
	b.listener = listener
	if b.config.GRPC {
		b.stopGRPC = b.serveGRPC(listener)
	} else {
		b.running.Go(func() { b.accept(listener) })
	}
	return nil
}

func (b *Backend) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			b.sleep(10 * time.Millisecond) // out of descriptors, most likely
			continue
		}
		b.mu.Lock()
		if b.listener == listener {
			b.conns[conn] = struct{}{}
			b.running.Go(func() { b.serve(conn) })
		} else {
			conn.Close()
		}
		b.mu.Unlock()
	}
}

func (b *Backend) disconnect() {
	if b.listener != nil {
		b.listener.Close()
		b.listener = nil
	}
	if b.stopGRPC != nil {
		b.running.Go(b.stopGRPC) // it waits for calls, which need the lock that is held here
		b.stopGRPC = nil
	}
	for conn := range b.conns {
		conn.Close()
	}
}

// Pool is a set of backends.
type Pool []*Backend

// StartPool starts one backend for each config. For n alike, use [slices.Repeat].
func StartPool(configs ...BackendConfig) (Pool, error) {
	var pool Pool
	for _, config := range configs {
		backend, err := StartBackend(config)
		if err != nil {
			pool.Close()
			return nil, err
		}
		pool = append(pool, backend)
	}
	return pool, nil
}

// Addresses returns each backend's host and port.
func (p Pool) Addresses() []string {
	addresses := make([]string, len(p))
	for i, backend := range p {
		addresses[i] = backend.address
	}
	return addresses
}

// Close closes every backend.
func (p Pool) Close() {
	for _, backend := range p {
		backend.Close()
	}
}
