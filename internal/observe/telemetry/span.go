package telemetry

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/priority"
)

// Decision is why a request went where it did.
type Decision struct {
	Pool, Upstream string
	// Reason is the word for why it has that upstream, or none.
	Reason string
	Class  priority.Class
	// ShowNames says that the names in Flow are no secret.
	ShowNames bool
	Flow      balancer.Flow
	// Estimate is the upstream's depth at the pick, without this request.
	Estimate float64
	// ReportAge is negative if the upstream had not reported. Wait is the time in the queue.
	ReportAge, Wait time.Duration
}

// Describe fills in what a lease tells right after its pick. refusal is the pick's error.
func (d *Decision) Describe(lease *balancer.Lease, refusal error) {
	if d.Estimate, d.ReportAge = lease.Estimate(); refusal != nil {
		d.Reason = balancer.ReasonOf(refusal)
	} else {
		d.Reason = lease.Reason()
	}
}

// Recording reports whether [Annotate] would do anything.
func Recording(ctx context.Context) bool { return trace.SpanFromContext(ctx).IsRecording() }

// Annotate adds the decision to the context's span, if that is recording. With no
// upstream, as for a request that was shed, it adds the pool, class, wait and reason alone.
func Annotate(ctx context.Context, d *Decision) {
	span := trace.SpanFromContext(ctx)
	if !span.IsRecording() {
		return
	}
	attributes := append(make([]attribute.KeyValue, 0, 8),
		attribute.String("dway.pool", d.Pool),
		attribute.Int("dway.class", int(d.Class)),
		attribute.String("dway.reason", d.Reason),
		attribute.Float64("dway.wait", d.Wait.Seconds()))
	if flow := d.Flow.Label(d.ShowNames); flow != "" {
		attributes = append(attributes, attribute.String("dway.flow", strings.ToValidUTF8(flow, "\uFFFD")))
	}
	if d.Upstream != "" {
		attributes = append(attributes, attribute.String("dway.upstream", d.Upstream), attribute.Float64("dway.estimate", d.Estimate))
		if d.ReportAge >= 0 {
			attributes = append(attributes, attribute.Float64("dway.report_age", d.ReportAge.Seconds()))
		}
	}
	span.SetAttributes(attributes...)
}
