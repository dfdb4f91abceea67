package testbed

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
)

const (
	grpcMethod = "/testbed.Backend/Work"
	// workHeader carries a call's service time, since gRPC has no query.
	workHeader = "X-Work"
)

// serveGRPC answers calls to any method, until the function that it returns is called.
func (b *Backend) serveGRPC(listener net.Listener) (stop func()) {
	handler := func(_ any, stream grpc.ServerStream) error { return b.answerGRPC(stream) }
	options := []grpc.ServerOption{grpc.UnknownServiceHandler(handler), grpc.WaitForHandlers(true)}
	if b.config.GRPCOptions != nil {
		options = append(options, b.config.GRPCOptions()...)
	}
	server := grpc.NewServer(options...)
	b.running.Go(func() { _ = server.Serve(listener) }) // it ends when the listener is closed
	return server.Stop
}

// answerGRPC fails a call before it sends a header, which makes a trailers-only response.
func (b *Backend) answerGRPC(stream grpc.ServerStream) error {
	ctx := stream.Context()
	header := func(name string) string { return strings.Join(metadata.ValueFromIncomingContext(ctx, name), ",") }
	work, err := b.parseWork(header(workHeader))
	if err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	if err := stream.RecvMsg(new(emptypb.Empty)); err != nil {
		return err
	}
	done := b.perform(work, header(KeyHeader), func() bool { return SleepUntil(ctx, time.Now().Add(hangCheck)) })
	if b.config.Report {
		stream.SetTrailer(metadata.Pairs(reportHeader, done.report()))
	}
	if done.hit {
		stream.SetTrailer(metadata.Pairs(hitHeader, "1"))
	}
	if err := ctx.Err(); err != nil {
		// The call's deadline may pass here a moment before it does at the client.
		return status.FromContextError(err).Err()
	}
	if !done.served {
		return status.Error(codes.Unavailable, "the backend is unavailable")
	}
	return stream.SendMsg(new(emptypb.Empty))
}

// grpcClient sends all calls to its target on one connection, until its context ends.
type grpcClient struct {
	ctx  context.Context
	conn *grpc.ClientConn
}

func newGRPCClient(ctx context.Context, target string) (*grpcClient, error) {
	conn, err := grpc.NewClient("passthrough:///"+target, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	return &grpcClient{ctx, conn}, nil
}

func (c *grpcClient) call(r request, deadline time.Time) reply {
	ctx, cancel := context.WithDeadline(c.ctx, deadline)
	defer cancel()
	ctx = metadata.AppendToOutgoingContext(ctx, append(r.headers(), workHeader, fmt.Sprint(r.Work.Microseconds(), "us"))...)
	var trailer metadata.MD
	switch status.Code(c.conn.Invoke(ctx, grpcMethod+strings.ReplaceAll(r.Path, "/", "_"), new(emptypb.Empty), new(emptypb.Empty), grpc.Trailer(&trailer))) {
	case codes.OK:
		return reply{status: http.StatusOK, hit: len(trailer.Get(hitHeader)) > 0}
	case codes.DeadlineExceeded, codes.Canceled:
		return reply{}
	default:
		return reply{status: http.StatusServiceUnavailable}
	}
}
