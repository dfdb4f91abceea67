package grpcbalancer

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// mostMethods bounds the methods that are remembered, since a proxy's clients can make up names.
const mostMethods = 4096

var (
	streamsByMethod sync.Map
	methods         atomic.Int64
)

// isStream tells a pick whether its call is a stream, which gRPC does not. It looks once for each method.
func isStream(method string) bool {
	if known, ok := streamsByMethod.Load(method); ok {
		return known == true
	}
	stream := !withinInvoke()
	if methods.Add(1) <= mostMethods {
		streamsByMethod.Store(method, stream)
	}
	return stream
}

// withinInvoke reports whether gRPC has come to this pick from ClientConn.Invoke, as it does for
// unary calls with any codec. The registry of protobuf descriptors would know only generated code.
// Where the stack does not show it, the call passes for a stream, which costs no more than its timing.
func withinInvoke() bool {
	var callers [128]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers[:])])
	for {
		switch frame, more := frames.Next(); {
		case frame.Function == "google.golang.org/grpc.(*ClientConn).Invoke":
			return true
		case frame.Function == "google.golang.org/grpc.(*ClientConn).NewStream", !more:
			return false
		}
	}
}
