package middleware

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/admit"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/internal/live/refuse"
	"github.com/dwaylb/dway/priority"
)

// HandlerConfig is a [Handler]'s options. With the zero HandlerConfig it counts and
// reports three classes, and holds no request back.
type HandlerConfig struct {
	// Workers is the most requests in service at once. Further requests wait, and
	// the most urgent goes first. 0 means no limit.
	Workers int
	// AutoWorkers finds that number from the handler's latency, in place of Workers. There is
	// no limit until the handler is seen to slow down under load.
	AutoWorkers bool
	// QueueLength is the most requests that may wait: 0 for 1024, or
	// [github.com/dwaylb/dway/balancer.NoQueue].
	QueueLength int
	// QueueTimeout is the longest that a request may wait: 0 for 30 s.
	QueueTimeout time.Duration

	// Fair shares the workers evenly among routes, or among the names from [WithFlow]. Without
	// Workers it implies AutoWorkers.
	Fair balancer.Fairness
	// Reserve gives less urgent classes a share of the workers when they want them.
	Reserve balancer.Reserves

	// IgnorePriority disregards the Priority header, in which a dway balancer passes
	// the class on. Set it where clients reach the server directly: they can write any.
	IgnorePriority bool
	// Classes is their number, at most 8. 0 means 3, or 1 with IgnorePriority.
	Classes int
	// DefaultClass is for a request that has no usable one. Nil means that of urgency 3.
	DefaultClass *priority.Class
}

// Handler stands before a server's own handler. It counts the requests that are
// waiting or in service, and reports them in each response's Endpoint-Load-Metrics
// header, in place of any report that the inner handler gives. A request that its
// queue refuses gets a 503 with Retry-After, or if it is a gRPC call, UNAVAILABLE. One whose
// own named flow asks for too much gets a 429, or RESOURCE_EXHAUSTED.
//
// A request counts, and keeps its worker, until the inner handler returns or panics. That handler
// can flush, hijack, send 1xx responses, and use [io.ReaderFrom] and [http.ResponseController].
// Middleware outside the Handler can set a request's class by [WithClass], and its flow by [WithFlow].
type Handler struct {
	next       http.Handler
	gate       *admit.Gate
	classifier *classify.Classifier
}

// NewHandler wraps next. Routes that share a server's capacity need one Handler
// around them all.
func NewHandler(next http.Handler, config HandlerConfig) (*Handler, error) {
	if next == nil {
		return nil, errors.New("dway: the handler to wrap is nil")
	}
	limits := admit.Limits{
		Workers: config.Workers, Auto: config.AutoWorkers, QueueLength: config.QueueLength, QueueTimeout: config.QueueTimeout,
		Fair: config.Fair, Reserve: config.Reserve,
	}
	classifier, err := newClassifier(config.Classes, !config.IgnorePriority, config.DefaultClass)
	if err == nil {
		err = limits.Validate(classifier.Classes())
	}
	if err != nil {
		return nil, fmt.Errorf("dway: %w", err)
	}
	return &Handler{next: next, gate: admit.New(limits), classifier: classifier}, nil
}

// ServeHTTP implements [http.Handler].
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := h.gate.Serve(w, r, h.classifier.Class(r), h.classifier.Classes(), func(w http.ResponseWriter) { h.next.ServeHTTP(w, r) }, marks.Flow(r.Context())...)
	if err != nil {
		refuse.Write(w, r, err)
	}
}

// ServeDepth answers with the gauge dway_gate_depth as Prometheus text, for
// balancers that poll. Route to it past the Handler, so that polls do not queue.
func (h *Handler) ServeDepth(w http.ResponseWriter, _ *http.Request) {
	h.gate.ServeDepth(w, h.classifier.Classes())
}
