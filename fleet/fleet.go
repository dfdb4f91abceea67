// Package fleet lets many proxies act as one, through a Valkey or Redis server.
//
// The balancers that have the same store and pool name count one another's requests in flight,
// keep one limit and one queue between them, and follow one another's drains and weights. No
// request waits for the store. While it is out of reach, each balancer goes by what it knows
// itself, and keeps to its part of the limit.
//
// A [Store] serves as the Share of a middleware.TransportConfig:
//
//	store, err := fleet.New(fleet.Config{URL: os.Getenv("VALKEY_URL")})
//	...
//	transport, err := middleware.NewTransport(middleware.TransportConfig{Name: "api", Servers: servers, Share: store})
//
// For a bare balancer, run [Store.Share] in a goroutine. The balancer's Status then has Fleet, and
// PeersInFlight for each server. Go programs and Caddy pools can be in one fleet, and only programs
// that import this package link the store's client.
//
// The store must be Redis 6.2 or later, or any Valkey, and not a Redis Cluster. CI tests Redis, and
// Valkey 9.1 has been tried too.
//
// # Drains and weights
//
// These apply at every balancer, usually within milliseconds, and are kept in the store for those
// that start later. A balancer does not hold requests back until it has read them. A drain applies
// only to the shared pool, though a Caddy applies it to all of its own.
//
// Of two changes to one setting, the one that reaches the store last holds. So a change that is made
// during an outage applies at its own balancer at once, and overrides the others when the store is
// back. Repeating a change does nothing while the store still has it.
//
// # Outages
//
// A store that is killed, frozen, or takes over 500 ms is given up within 1.3 s. A balancer's limit
// is then the fleet's divided by the number of balancers, rounded up. It tries to connect at least
// once a second, and keeps the limit divided for 2 s after it has, while the others return. One that
// is still connected to an old primary notices within 3 s that it has become a replica.
//
// docs/sharing.md is the operator's guide, and FORMAT.md, beside this file, gives the messages and keys.
package fleet

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/safe"
	"github.com/dwaylb/dway/internal/share"
)

const (
	// A lost store is tried again after 100 ms, and then at least once a second. That is well
	// within the 2 s for which those who are back first wait for the rest.
	firstRetry, lastRetry = 100 * time.Millisecond, time.Second
	// handOver is how long a balancer keeps its place for a new call of Share, as after a reload.
	handOver = time.Second
)

// Config describes a store.
type Config struct {
	// URL is redis://[user:password@]host[:port][/db], the same with rediss:// for TLS, or
	// unix://[user:password@]/path[?db=n]. valkey:// and valkeys:// mean the same as the first two.
	//
	// With TLS, the parameters tls_ca, tls_cert and tls_key name PEM files. Without tls_ca, the
	// system's authorities are trusted. With the parameter master_set, the host is a Sentinel, and
	// each addr parameter is a further one. Sentinels get the same user and password as the store.
	URL string
	// Logger is told when the store is joined, and of each new cause of trouble with it. Nil means [slog.Default].
	Logger *slog.Logger
}

// Store is a Valkey or Redis server through which balancers share. It holds no connection
// itself, and any number of pools can use it at once.
type Store struct {
	address address
	logger  *slog.Logger
}

// New checks the configuration, without connecting. Its errors never hold the password.
func New(config Config) (*Store, error) {
	address, err := parseAddress(config.URL)
	if err != nil {
		return nil, err
	}
	if config.Logger == nil {
		config.Logger = slog.Default()
	}
	return &Store{address: address, logger: config.Logger}, nil
}

// String names the store, without its user or password.
func (s *Store) String() string { return s.address.String() }

// Share keeps the balancer in the fleet of the named pool until ctx ends, and then returns
// without waiting for the store. It connects, and connects again, by itself. The balancer's
// Status tells how it stands.
//
// A second after Share has returned, the balancer is on its own again, with the drains and
// weights that it then has. If Share is called again before that, its peers notice no gap.
// The balancer must be on the system's clock.
func (s *Store) Share(ctx context.Context, pool string, b *balancer.Balancer) {
	// Channels are the same in every database, so the name has the number too.
	m := &member{
		address: &s.address, key: "dway:" + strconv.Itoa(s.address.db) + ":" + pool,
		troubles: troubles{logger: s.logger.With("pool", pool, "store", s.String())}, changed: make(chan struct{}, 1),
	}
	driver := &share.Driver{ID: newID(), Notify: func() { signal(m.changed) }}
	m.node = b.JoinFleet(s.String()+" "+m.key, driver)
	m.logged = m.node.State()
	var clock sync.WaitGroup
	clock.Go(func() { m.keepTime(ctx) })
	m.stayConnected(ctx)
	clock.Wait()
	time.AfterFunc(handOver, safe.Func("leaving a fleet", func() { m.node.Abandon(driver) }))
}

// newID starts with the time of day, so that the proxy which has run longest tends to lead.
// A wrong clock only changes which one does.
func newID() uint64 { return uint64(time.Now().Unix())<<32 | uint64(rand.Uint32()) | 1 }

// member drives one balancer's node.
type member struct {
	address *address
	// key names the pool's channel, and the hash that holds its orders.
	key       string
	node      *share.Node
	changed   chan struct{}
	connected atomic.Bool
	troubles
}

func (m *member) keepTime(ctx context.Context) {
	ticker := time.NewTicker(share.Heartbeat / share.TicksPerBeat)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			safe.Do("a fleet's clock", func() {
				// An attempt to connect ends with a more telling error, so the log waits for that.
				if m.node.Tick(); m.connected.Load() {
					m.noteState(errSlow)
				}
			})
		}
	}
}

func (m *member) stayConnected(ctx context.Context) {
	for wait := firstRetry; ; wait = min(2*wait, lastRetry) {
		start := time.Now()
		err := m.connect(ctx)
		if ctx.Err() != nil {
			return
		}
		safe.Do("a fleet's loss of its store", func() {
			m.node.Disconnected()
			m.noteState(err)
		})
		if time.Since(start) > storeTimeout+lastRetry {
			wait = firstRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait/2 + rand.N(wait/2)): // The proxies should not all come at once.
		}
	}
}

// signal leaves a token in a channel that has room for one.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
