package main

import (
	"math"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/orca"
)

// meterMemory is the time over which a server averages its rates.
const meterMemory = 5 * time.Second

// reporting has a server report in each trailer all that any contestant reads: its depth, its
// workers' utilization, and its calls and errors a second.
func reporting(workers int) []grpc.ServerOption {
	m := &meter{workers: workers, at: time.Now()}
	// The testbed serves every method as a stream.
	report := func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
		m.begin()
		err := handle(server, stream)
		m.end(err != nil, orca.CallMetricsRecorderFromContext(stream.Context()))
		return err
	}
	return []grpc.ServerOption{orca.CallMetricsServerOption(nil), grpc.ChainStreamInterceptor(report)}
}

// meter keeps sums that fade.
type meter struct {
	mu                           sync.Mutex
	workers, depth               int
	at                           time.Time
	seconds, busy, calls, errors float64
}

func (m *meter) advance() {
	now := time.Now()
	passed := now.Sub(m.at).Seconds()
	kept := math.Exp(-passed / meterMemory.Seconds())
	m.at, m.seconds, m.calls, m.errors = now, kept*m.seconds+passed, kept*m.calls, kept*m.errors
	m.busy = kept*m.busy + passed*float64(min(m.depth, m.workers))/float64(m.workers)
}

func (m *meter) begin() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance()
	m.depth++
}

func (m *meter) end(failed bool, report orca.CallMetricsRecorder) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.advance()
	if m.depth, m.calls = m.depth-1, m.calls+1; failed {
		m.errors++
	}
	report.SetNamedMetric("depth", float64(m.depth))
	report.SetApplicationUtilization(m.busy / m.seconds)
	report.SetQPS(m.calls / m.seconds)
	report.SetEPS(m.errors / m.seconds)
}
