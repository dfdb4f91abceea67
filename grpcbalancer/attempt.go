package grpcbalancer

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	grpclb "google.golang.org/grpc/balancer"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/grpcwire"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/internal/live/orca"
	"github.com/dwaylb/dway/internal/live/verdict"
	"github.com/dwaylb/dway/internal/observe/telemetry"
	"github.com/dwaylb/dway/priority"
)

// attempt is one call's try at one server.
type attempt struct {
	lease   balancer.Lease
	pool    *pool
	options *options
	ctx     context.Context // gRPC's for this try
	call    *call           // nil without an interceptor
	flow    balancer.Flow
	waited  time.Duration
	class   priority.Class
	stream  bool
}

// pick fills in the request, and leases a server for it without waiting.
func (a *attempt) pick(ctx context.Context, method string, request *balancer.Request) (err error) {
	a.pool.KeepWatch()
	a.options.Describe(ctx, method, a.pool.Balancer, request)
	a.class, a.flow, request.Host = request.Class, request.Flow, a.pool
	a.lease, err = a.pool.Balancer.Pick(*request)
	return err
}

// await follows a pick that found the pool busy. It also ends if no server is in service any more.
func (a *attempt) await(ctx context.Context, serving *serving, request balancer.Request) (err error) {
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	defer context.AfterFunc(serving.lasts, stop)()
	start := time.Now()
	a.lease, err = a.pool.Balancer.Acquire(waiting, request)
	a.waited = time.Since(start)
	pools.recordWait(ctx, a.options.name, a.class, a.waited)
	if err != nil && ctx.Err() != nil && errors.Is(err, ctx.Err()) { // No pick follows.
		a.annotate(ctx, err)
	}
	return err
}

// begin is for an attempt that gRPC is about to send.
func (a *attempt) begin(ctx context.Context) {
	a.ctx = ctx
	if a.annotate(ctx, nil); !a.stream {
		a.lease.Uploaded() // The timer of a lease that was held starts only now.
		return
	}
	// gRPC tells a policy nothing between a stream's start and its end, and its length says
	// nothing of a server's speed. So it is never timed.
	if a.lease.Uploading(); a.options.Balancer.Limited() {
		a.lease.Answered() // An automatic limit allows for streams, which may rightly stay silent.
	}
}

// annotate tells the try's span and its caller of the choice or the refusal, if either wants to know.
func (a *attempt) annotate(ctx context.Context, refusal error) {
	tell := marks.Reasons(ctx)
	if tell == nil && !telemetry.Recording(ctx) {
		return
	}
	d := telemetry.Decision{
		Pool: a.options.name, Upstream: a.lease.Address(), Class: a.class, Wait: a.waited, Flow: a.flow, ShowNames: a.options.Settings.ShowNames,
	}
	d.Describe(&a.lease, refusal)
	if telemetry.Annotate(ctx, &d); tell != nil {
		tell(d.Upstream, d.Reason)
	}
}

// errUntold stands for a stream's status where gRPC may have left it out. gRPC reports no error to a
// policy if a stream has failed by the time that its client sends, as it has at a server that fails fast.
var errUntold = status.Error(codes.Unavailable, "dway: the stream has ended without an answer")

// done ends the lease. gRPC calls it once for each pick.
func (a *attempt) done(info grpclb.DoneInfo) {
	if a.stream && info.Err == nil && (!info.BytesReceived || len(info.Trailer["content-type"]) > 0) { // no answer, or trailers only
		info.Err = errUntold
	}
	ending := a.ending(&info)
	if a.call != nil && info.Err != nil && ending.Cause != verdict.Ours {
		a.call.failed(a.lease.Address(), info.Err, ending.Cause)
	}
	if len(info.Trailer) > 0 {
		a.readTrailer(info.Trailer)
	}
	a.lease.End(ending.Outcome())
}

func (a *attempt) ending(info *grpclb.DoneInfo) verdict.Ending {
	switch {
	case !info.BytesSent: // Its error may well be nil, as when the connection was lost just after the pick.
		return verdict.Ending{Cause: verdict.Ours}
	case info.Err == nil:
		return verdict.Ending{Status: http.StatusOK}
	}
	switch s := status.Convert(info.Err); {
	case verdict.HasLeft(a.ctx): // Any status then only echoes that.
		// A stream may rightly have nothing to say, and is cancelled when it is no longer wanted.
		return verdict.Ending{Cause: verdict.CallerLeft, Awaited: !a.stream || !info.BytesReceived && s.Code() == codes.DeadlineExceeded}
	case info.BytesReceived && errors.Is(info.Err, errUntold):
		// It may be a good stream of no messages. As with a 4xx, what counts is having more of them than other servers.
		return verdict.Ending{Status: http.StatusBadRequest}
	case strings.Contains(s.Message(), "larger than max"): // gRPC's bound on a message, which holds at any server
		return verdict.Ending{Cause: verdict.Ours}
	case info.BytesReceived:
		return verdict.Ending{Status: grpcwire.StatusOfCode(uint32(s.Code()))}
	case s.Code() == codes.Unavailable, strings.Contains(s.Message(), "RST_STREAM"): // Only the text shows a reset.
		return verdict.Ending{Cause: verdict.Broken}
	default: // The message could not be encoded, or the channel was closed.
		return verdict.Ending{Cause: verdict.Ours}
	}
}

// readTrailer does not use DoneInfo.ServerLoad, which lacks the reports in text and hides those that are malformed.
func (a *attempt) readTrailer(trailer metadata.MD) {
	if report, err := a.options.Settings.Reports.ReadMetadata(trailer); err == nil {
		a.lease.Report(report)
	} else if !errors.Is(err, orca.ErrAbsent) {
		a.pool.Counters.RejectReport(orca.Reason(err))
	}
	if pause, ok := grpcwire.PushbackInMetadata(trailer); ok {
		a.lease.RetryAfter(pause)
	}
}
