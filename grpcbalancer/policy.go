package grpcbalancer

import (
	"fmt"
	"sync"

	grpclb "google.golang.org/grpc/balancer"
	"google.golang.org/grpc/balancer/endpointsharding"
	"google.golang.org/grpc/balancer/pickfirst"
	"google.golang.org/grpc/connectivity"

	"github.com/dwaylb/dway/grpcbalancer/internal/config"
)

// policy stands between a channel and the children that keep its connections, one for each
// endpoint. It tells the pool of their states, and gives the channel the pool as its picker.
type policy struct {
	grpclb.Balancer // the children, to which the channel's other calls go as they are
	pool            *pool

	mu      sync.Mutex // orders updates, which come from the channel, the children and parked calls
	channel grpclb.ClientConn
	state   grpclb.State
	closed  bool
}

// childChannel is the channel as the children see it.
type childChannel struct {
	grpclb.ClientConn
	policy *policy
}

func (c childChannel) UpdateState(state grpclb.State) { c.policy.childrenChanged(state) }

func newPolicy(channel grpclb.ClientConn, options grpclb.BuildOptions) *policy {
	p := &policy{channel: channel}
	p.pool = newPool(options.Target, p.repick)
	p.Balancer = endpointsharding.NewBalancer(childChannel{channel, p}, options, grpclb.Get(pickfirst.Name).Build, endpointsharding.Options{})
	return p
}

// UpdateClientConnState takes a resolver's addresses and the options.
func (p *policy) UpdateClientConnState(update grpclb.ClientConnState) error {
	options, ok := update.BalancerConfig.(*config.Config)
	if !ok {
		return fmt.Errorf("dway: the config is a %T, and not one that the policy has parsed: %w", update.BalancerConfig, grpclb.ErrBadResolverState)
	}
	if err := p.pool.configure(options); err != nil {
		return err
	}
	return p.Balancer.UpdateClientConnState(grpclb.ClientConnState{ResolverState: pickfirst.EnableHealthListener(update.ResolverState)})
}

func (p *policy) childrenChanged(state grpclb.State) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return
	}
	p.pool.setServers(endpointsharding.ChildStatesFromPicker(state.Picker))
	// While nothing is ready, the children's own picker has calls wait, or fails them with the cause.
	if state.ConnectivityState == connectivity.Ready {
		state.Picker = p.pool
	}
	p.state = state
	p.channel.UpdateState(state)
}

// repick has the channel pick again for the calls that it holds back.
func (p *policy) repick() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.channel.UpdateState(p.state)
	}
}

// Close is also called when the channel has been idle for long.
func (p *policy) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.Balancer.Close()
	p.pool.close()
}
