package kubernetes

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-logr/logr"
	discoveryv1 "k8s.io/api/discovery/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/tools/cache"

	"github.com/dwaylb/dway/internal/safe"
)

const (
	// Changes that come within leastGap make one listing, which bounds the work of a large rollout.
	leastGap = 25 * time.Millisecond
	// recheckEvery is for what no event tells of: that a faulty Service is mended, or that a pod has waited enough.
	recheckEvery = 2 * time.Second
)

// follow runs an informer and publishes what it finds, until a list or a watch fails.
func (s *Source) follow(ctx context.Context) (err error) {
	defer safe.Recover("following a Service", &err)
	var informing sync.WaitGroup
	defer informing.Wait()
	// client-go would print to standard error what publish logs properly.
	ctx, fail := context.WithCancelCause(logr.NewContext(ctx, logr.Discard()))
	defer fail(nil)

	reader, changed := &sliceReader{client: s.client, fail: fail}, make(changes, 1)
	store, informer := cache.NewInformerWithOptions(cache.InformerOptions{
		ListerWatcher: cache.ToListWatcherWithWatchListSemantics(&cache.ListWatch{ListWithContextFunc: reader.list, WatchFuncWithContext: reader.watch}, reader),
		ObjectType:    new(discoveryv1.EndpointSlice), Handler: changed,
	})
	informing.Go(func() { informer.RunWithContext(ctx) })
	// A list without a watch, as when only that permission is missing, must not pass for success.
	cache.WaitForCacheSync(ctx.Done(), informer.HasSynced, reader.watching.Load)
	for ctx.Err() == nil {
		var all []*discoveryv1.EndpointSlice
		for _, slice := range store.List() {
			all = append(all, slice.(*discoveryv1.EndpointSlice))
		}
		matches, err := s.ports.find(ctx, s.client, all)
		if _, away := err.(unreachable); away { //nolint:errorlint // find does not wrap it
			return err
		}
		pods, waiting := s.twins.settled(podsOf(all, matches), all, time.Now())
		s.publish(endpointsOf(pods), err)
		var recheck <-chan time.Time
		if err != nil || waiting {
			recheck = time.After(recheckEvery)
		}
		time.Sleep(leastGap)
		select {
		case <-changed:
		case <-recheck:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// sliceReader makes an informer's requests, and ends it at the first that fails.
type sliceReader struct {
	client   *client
	fail     func(error)
	watching atomic.Bool
}

// IsWatchListSemanticsUnSupported has the informer begin with a list. It would otherwise try a
// kind of watch that older API servers answer with an error.
func (*sliceReader) IsWatchListSemanticsUnSupported() bool { return true }

func (r *sliceReader) list(ctx context.Context, _ metav1.ListOptions) (runtime.Object, error) {
	list, err := r.client.list(ctx)
	if err != nil {
		r.fail(err)
	}
	return list, err
}

func (r *sliceReader) watch(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	changes, err := r.client.watch(ctx, options)
	if err != nil {
		r.fail(err)
		return nil, err
	}
	r.watching.Store(true)
	return changes, nil
}

// changes is a [cache.ResourceEventHandler] that holds a token while some change has not been looked at.
type changes chan struct{}

func (c changes) OnAdd(any, bool)   { c.note() }
func (c changes) OnUpdate(_, _ any) { c.note() }
func (c changes) OnDelete(any)      { c.note() }

func (c changes) note() {
	select {
	case c <- struct{}{}:
	default:
	}
}
