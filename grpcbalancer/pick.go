package grpcbalancer

import (
	"errors"

	grpclb "google.golang.org/grpc/balancer"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/refuse"
)

// Pick implements [grpclb.Picker]. It never blocks: where it returns ErrNoSubConnAvailable, a new
// picker is sure to follow, and gRPC then asks again.
func (p *pool) Pick(info grpclb.PickInfo) (grpclb.PickResult, error) {
	changes, serving := p.changes.Load(), p.serving.Load()
	if serving == nil || len(serving.ready) == 0 {
		return grpclb.PickResult{}, grpclb.ErrNoSubConnAvailable
	}
	var a *attempt
	var err error
	if c := p.callOf(info.Ctx); c != nil {
		a, err = c.next(p, serving, info)
	} else {
		a, err = p.pickAlone(info)
	}
	if errors.Is(err, balancer.ErrNoServer) && (changes%2 == 1 || changes != p.changes.Load()) {
		err = grpclb.ErrNoSubConnAvailable
	}
	if refuse.Cause(err) != nil {
		a.annotate(info.Ctx, err)
		err = refusal{err}
	}
	if err != nil {
		return grpclb.PickResult{}, err
	}
	var result grpclb.PickResult
	if connection := p.connection(a); connection == nil {
		err = grpclb.ErrNoSubConnAvailable
	} else {
		result, err = connection.Pick(info)
	}
	if err != nil {
		a.done(grpclb.DoneInfo{})
		return result, err
	}
	a.begin(info.Ctx)
	// The child is a pick_first, whose results have nothing but the connection.
	return grpclb.PickResult{SubConn: result.SubConn, Done: a.done, Metadata: a.options.PassedOn(a.lease.Class())}, nil
}

// connection returns the picker of an attempt's server, or nil if that is no longer ready.
func (p *pool) connection(a *attempt) grpclb.Picker {
	if serving := p.serving.Load(); serving != nil && a.pool == p {
		return serving.ready[a.lease.Address()]
	}
	return nil
}

// pickAlone is for a call that no interceptor has seen.
func (p *pool) pickAlone(info grpclb.PickInfo) (*attempt, error) {
	a := &attempt{pool: p, options: p.options.Load(), stream: isStream(info.FullMethodName)}
	if option := a.options.NeedsInterceptor; option != "" {
		return nil, status.Errorf(codes.Internal, "dway: the option %s needs interceptors: give grpc.NewClient "+
			"grpc.WithChainUnaryInterceptor(grpcbalancer.UnaryInterceptor) and grpc.WithChainStreamInterceptor(grpcbalancer.StreamInterceptor)", option)
	}
	var request balancer.Request
	err := a.pick(info.Ctx, info.FullMethodName, &request)
	if errors.Is(err, balancer.ErrBusy) { // A config with a limit is being put in force.
		err = grpclb.ErrNoSubConnAvailable
	}
	return a, err
}

// refusal is why a call got no server or no slot. It has the status that a proxy would give it.
type refusal struct{ cause error }

func (r refusal) Error() string { return r.GRPCStatus().Err().Error() }

func (r refusal) Unwrap() error { return r.cause }

// GRPCStatus makes the error a call's result, which gRPC does not retry.
func (r refusal) GRPCStatus() *status.Status {
	code := codes.Unavailable
	if errors.Is(r.cause, balancer.ErrOverShare) {
		code = codes.ResourceExhausted
	}
	return status.New(code, "dway: "+refuse.Text(refuse.Cause(r.cause)))
}
