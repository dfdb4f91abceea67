// Package balancer sends each request to the least loaded of d sampled servers.
//
// A pick returns a [Lease], which counts against its server until it is ended
// with the request's outcome. Picking and ending take no lock unless requests
// are waiting for a slot, the limit is automatic or the queue is fair. They allocate nothing,
// apart from a record at a server's first error and those of a limit or a flow. The package knows
// nothing of HTTP, and its clock and random source can be passed in, so replay runs the
// same code as the proxy.
//
// It opens no connection, so it can balance database queries, jobs or any other protocol. For HTTP,
// package middleware does all that follows for you.
//
// # A lease for each request
//
// Make one balancer for each pool. The zero [Config] is a good default, and an address can be any text:
//
//	pool, err := balancer.New(balancer.Config{}, balancer.Servers("10.0.0.1:7000", "10.0.0.2:7000"))
//
// Take a lease for each request, send the request to its address, and end it with the [Outcome].
// A lease that is never ended counts against its server for ever. Here send and errNotFound stand
// for your own client:
//
//	lease, err := pool.Acquire(ctx, balancer.Request{})
//	if err != nil {
//		return nil, err
//	}
//	defer lease.End(balancer.Abandoned) // for a panic; only the first End counts
//
//	value, err := send(ctx, lease.Address(), key)
//	switch {
//	case err == nil:
//		lease.End(balancer.Success)
//	case errors.Is(err, errNotFound):
//		lease.End(balancer.Declined)
//	case ctx.Err() != nil:
//		lease.End(balancer.Unanswered)
//	default:
//		lease.End(balancer.Failure)
//	}
//	return value, err
//
// [Balancer.Acquire] waits if every server is at its limit, and [Balancer.Pick] never does. The
// balancer does not retry by itself. Ask [Balancer.Retry] whether the budget allows it, and take a
// new lease with [Request.Tried] set.
//
// # Telling it more
//
// A server is timed until its lease ends. Call [Lease.Answered] when a streamed answer begins, and
// [Lease.Uploading] while the server waits for the client. If servers tell how many requests they
// hold, pass that to [Lease.Report], or for a poll to [Balancer.Observe]. Package fleet lets several
// balancers share their counts instead.
//
// # Changing and watching the pool
//
// [Balancer.SetServers], [Balancer.SetWeight], [Balancer.SetDraining] and [Balancer.Configure] are
// safe while requests run, and keep what has been learned of the servers that stay. Use
// [Balancer.Discover] for a list from DNS. [Balancer.Status] gives the state of the pool,
// [Lease.Reason] says why a request got its server, and [Balancer.Explain] why the others would lose.
package balancer

import (
	"sync"
	"sync/atomic"

	"github.com/dwaylb/dway/balancer/internal/dispatch"
	"github.com/dwaylb/dway/balancer/internal/peers"
	"github.com/dwaylb/dway/balancer/internal/pool"
	"github.com/dwaylb/dway/internal/share"
)

// Balancer is a pool of servers. It is safe for concurrent use.
type Balancer struct {
	core        dispatch.Dispatcher
	configuring sync.Mutex // keeps config and the pool's options in step
	config      atomic.Pointer[Config]
}

// New returns a balancer over the servers, of which there may be none yet.
func New(config Config, servers []Server) (*Balancer, error) {
	b := new(Balancer)
	b.core.Init(config.Now, config.Rand)
	if err := b.Configure(config, servers); err != nil {
		return nil, err
	}
	return b, nil
}

// Configure changes the options and the servers in one step, or on an error
// nothing. Leases, waiters and what has been learned all carry over. The clock
// and the random source stay those given to [New].
func (b *Balancer) Configure(config Config, servers []Server) error {
	if err := config.Validate(); err != nil {
		return err
	}
	list, err := listings(servers)
	if err != nil {
		return err
	}
	b.setConfig(config, func(options *pool.Options) { b.core.Pool.Replace(options, list, nil) })
	return nil
}

// SetConfig is [Balancer.Configure] for the options alone.
func (b *Balancer) SetConfig(config Config) error {
	err := config.Validate()
	if err == nil {
		b.setConfig(config, b.core.Pool.SetOptions)
	}
	return err
}

func (b *Balancer) setConfig(config Config, publish func(*pool.Options)) {
	config = config.withDefaults()
	b.configuring.Lock()
	defer b.configuring.Unlock()
	b.config.Store(&config)
	b.core.Reserve(config.Reserve)
	publish(config.options())
}

// Config returns the options in force, with defaults filled in.
func (b *Balancer) Config() Config { return b.config.Load().withDefaults() }

// ForgetSite lifts what a site holds against the servers: its penalties, and its [Host]'s
// verdicts. Call it for a site that sends no more requests, since only those would.
func (b *Balancer) ForgetSite(site int) {
	for _, m := range b.core.Pool.Plan().Members {
		m.Sites.At(siteOf(site)).Forget()
	}
}

// Drains is how package caddymodule drains an address in all of its pools. Other programs have no
// use for it: they call [Balancer.SetDraining] on each of theirs.
func (b *Balancer) Drains() *pool.Drains { return b.core.Pool.Drains() }

// JoinFleet is how package fleet and replay connect a balancer to its peers. Other programs
// have no use for it: they call fleet's Store.Share.
//
// A balancer that is in the named fleet already keeps its place there, so a new driver can
// take over without anything being counted twice.
func (b *Balancer) JoinFleet(name string, driver *share.Driver) *share.Node {
	return peers.Join(&b.core.Pool, &b.core, name, driver)
}
