// Package replay sends traffic through real balancers to simulated servers, in
// continuous virtual time.
//
// Each request goes to a uniformly random balancer. Balancers share nothing but
// their servers' reports, unless [Config.Share] is set. A run depends on its [Config] alone, so runs that differ
// only in policy see the same requests at the same balancers.
package replay

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// ErrOverloaded means that requests piled up beyond what a run keeps in memory:
// half a million, or 200 for each server and 2 for each worker if that is more.
var ErrOverloaded = errors.New("the servers cannot keep up")

// Run replays the traffic, and follows every request to its end. Its memory
// depends on the servers, the balancers and the requests that they hold at once,
// and not on the length of the traffic. It uses one core.
func Run(ctx context.Context, config Config) (Result, error) {
	if err := config.Validate(); err != nil {
		return Result{}, err
	}
	e, err := newEngine(ctx, config.withDefaults())
	if err != nil {
		return Result{}, err
	}
	for request, err := range config.Traffic.Requests {
		if err != nil {
			return Result{}, err
		}
		if err := e.check(request); err != nil {
			return Result{}, err
		}
		if err := e.advance(ctx, request.At); err != nil {
			return Result{}, err
		}
		e.arrive(request)
	}
	e.meter.stop(e.clock.Now)
	if err := e.drain(ctx); err != nil {
		return Result{}, err
	}
	result := e.meter.result(e.policy.choices())
	if e.store != nil {
		result.Messages = e.store.sent
	}
	return result, nil
}

func (e *engine) check(r Request) error {
	switch {
	case r.At < e.clock.Now:
		return fmt.Errorf("a request arrives at %v, when the time is already %v: want them in order, and none before the warm-up", r.At, e.clock.Now)
	case r.At > horizon || r.Service < 0:
		return fmt.Errorf("a request arrives at %v and takes %v: want an arrival within %s, and a time of 0 or more", r.At, r.Service, horizonText)
	case r.Call.idle() < 0 || r.Call.idle() > horizon:
		return validateDuration("a stream's idle time", r.Call.Idle)
	case int(r.Class) >= e.config.Traffic.Classes:
		return fmt.Errorf("a request has class %d: want less than the traffic's %d classes", r.Class, e.config.Traffic.Classes)
	case e.attempts.inUse >= e.maxHeld:
		return fmt.Errorf("%w: %d requests are waiting after %v; lower the load, or bound the wait with a timeout or max_in_flight",
			ErrOverloaded, e.attempts.inUse, e.elapsed().Round(time.Millisecond))
	}
	return nil
}

// Each use of chance has its own stream, so that changing one thing leaves the rest as it was.
// The balancers take all the streams from firstBalancerStream up, so a new use goes below 0.
const (
	flowStream = iota - 3
	keyStream
	faultStream
	arrivalStream
	serviceStream
	classStream
	routeStream
	pollStream
	firstBalancerStream
)

func newSource(seed uint64, stream int) *rand.PCG {
	// PCG's outputs for neighbouring states are related, so the state is drawn and not counted.
	mixer := rand.NewPCG(seed^0x9e3779b97f4a7c15, uint64(stream)*0xbf58476d1ce4e5b9+1)
	return rand.NewPCG(mixer.Uint64(), mixer.Uint64())
}

func newRandom(seed uint64, stream int) *rand.Rand { return rand.New(newSource(seed, stream)) }
