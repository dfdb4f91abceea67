// Package kubernetes follows the pods of a Service through its EndpointSlices, and gives them to
// dway as servers, with their zones. Pass a [Source] to middleware.TransportConfig. For Caddy,
// import this package's caddymodule instead.
//
//	pods, err := kubernetes.Watch(ctx, kubernetes.Config{Service: "app", Port: "http"})
//	if err != nil {
//		return err
//	}
//	defer pods.Close()
//	pool, err := middleware.NewTransport(middleware.TransportConfig{
//		Source:   pods,
//		Balancer: balancer.Config{Zone: os.Getenv("ZONE")},
//	})
//
// The package links no Caddy code. docs/kubernetes.md is the operator's guide.
//
// # Permissions
//
// The program needs list and watch on EndpointSlices, and get on Services. Without the last, give the
// port by its name or by the pods' own number. A number is looked up again only when the pods' ports change.
//
// # Pods
//
// The Service need not be headless. One that has no pods is no error, and one that is deleted empties
// the pool. Slices of the type FQDN are ignored.
//
// A pod is one server, however many slices list it. One that has both kinds of address is reached by
// IPv4, so in a dual-stack Service a new pod that has only an IPv6 address waits 2 s for the other.
// A pod that is not ready gets no new requests. Nor does one that is terminating, unless it still
// serves and no ready pod is left.
//
// # Outages
//
// While the API server is away, the pods stay as they were, and the log says so once. The source tries
// again every 2 to 4 s at most, and notices within a minute if a connection goes silent without closing.
package kubernetes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dwaylb/dway/balancer"
)

const (
	// startPatience is how long Watch waits for an API server that does not answer. A new pod's
	// network can take some seconds to come up.
	startPatience = 10 * time.Second
	// The pause before another attempt doubles between these. Up to as much again is added at random,
	// so that a fleet does not come back to its API server all at once.
	shortestPause, longestPause = 100 * time.Millisecond, 2 * time.Second
)

// Source is a running watch. It is safe for concurrent use, and may feed several pools.
type Source struct {
	client *client
	ports  portFinder
	twins  twins
	logger *slog.Logger

	listing atomic.Pointer[balancer.Listing]
	changed chan struct{} // of that listing
	started atomic.Bool   // Until then, errors go to the caller and not to the log.
	stop    context.CancelFunc
	stopped chan struct{}
}

var _ balancer.Source = (*Source)(nil)

// Watch starts to follow a Service, and returns once it has the pods. It fails at once if the
// Service, the port or a permission is missing, and after 10 s if the API server cannot be reached.
// ctx bounds only that wait. The watch runs until [Source.Close].
func Watch(ctx context.Context, config Config) (*Source, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	server, namespace, err := config.locate()
	if err != nil {
		return nil, err
	}
	s := &Source{ports: portFinder{wanted: config.Port}, logger: cmp.Or(config.Logger, slog.Default()), changed: make(chan struct{}), stopped: make(chan struct{})}
	if s.client, err = newClient(server, namespace, config.Service); err != nil {
		return nil, fmt.Errorf("connecting to the API server at %s: %w", server.Host, err)
	}
	silence := unreachable{fmt.Errorf("%v: the API server at %s has not answered", s.client, server.Host)}
	s.listing.Store(&balancer.Listing{Err: silence, Since: time.Now(), Changed: s.changed})
	running, stop := context.WithCancel(context.Background())
	s.stop = stop
	go s.run(running)

	err = s.awaitFirst(ctx)
	s.started.Store(true)
	if err != nil && !config.Optional {
		s.Close()
		return nil, err
	} else if err != nil {
		s.logger.Error("cannot follow the Service yet", "error", err)
	}
	return s, nil
}

func (s *Source) awaitFirst(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	for {
		listing := s.Listing()
		if _, mayPass := errors.AsType[unreachable](listing.Err); !mayPass {
			return listing.Err
		}
		select {
		case <-listing.Changed:
		case <-ctx.Done():
			return listing.Err
		}
	}
}

// Listing returns the pods, with those that may get requests first. While the API server is away
// they are the last that were known, and the listing has an error.
func (s *Source) Listing() balancer.Listing { return *s.listing.Load() }

// Close ends the watch. Pools keep the pods that they have.
func (s *Source) Close() {
	s.stop()
	<-s.stopped
}

// run starts a new informer after each failure. One that was left to retry by itself would wait
// for up to a minute, and say nothing of most errors.
func (s *Source) run(ctx context.Context) {
	defer close(s.stopped)
	for pause := shortestPause; ; pause = min(2*pause, longestPause) {
		began := time.Now()
		err := s.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		if s.publish(s.Listing().Endpoints, err); time.Since(began) > requestTimeout {
			pause = shortestPause
		}
		select {
		case <-time.After(pause + rand.N(pause)):
		case <-ctx.Done():
			return
		}
	}
}

// publish is called only by run's goroutine.
func (s *Source) publish(endpoints []balancer.Endpoint, err error) {
	before := s.Listing()
	if fmt.Sprint(err) == fmt.Sprint(before.Err) && slices.Equal(endpoints, before.Endpoints) {
		return
	}
	outdated := s.changed
	s.changed = make(chan struct{})
	next := &balancer.Listing{Endpoints: endpoints, Err: err, Changed: s.changed}
	if err != nil {
		next.Since = cmp.Or(before.Since, time.Now())
	}
	if s.started.Load() {
		s.logChange(before, *next)
	}
	s.listing.Store(next)
	close(outdated)
}

// logChange tells of an outage once, though its errors vary, and of each fault that an operator must mend.
func (s *Source) logChange(before, after balancer.Listing) {
	_, wasAway := errors.AsType[unreachable](before.Err)
	_, isAway := errors.AsType[unreachable](after.Err)
	switch {
	case fmt.Sprint(before.Err) == fmt.Sprint(after.Err), wasAway && isAway:
	case after.Err == nil:
		s.logger.Info("following the Service again", "service", s.client.namespace+"/"+s.client.service, "pods", len(after.Endpoints))
	case len(after.Endpoints) > 0:
		s.logger.Warn("cannot follow the Service; keeping its last pods", "pods", len(after.Endpoints), "error", after.Err)
	default:
		s.logger.Error("cannot follow the Service; there are no pods to use", "error", after.Err)
	}
}
