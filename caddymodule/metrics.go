package caddymodule

import (
	"context"
	"errors"
	"fmt"

	"github.com/prometheus/client_golang/prometheus"
	exporter "go.opentelemetry.io/otel/exporters/prometheus"
	sdk "go.opentelemetry.io/otel/sdk/metric"

	"github.com/dwaylb/dway/internal/telemetry"
)

// metrics shows the OpenTelemetry instruments in one config's Prometheus registry.
// A nil *metrics shows nothing.
type metrics struct {
	provider    *sdk.MeterProvider
	instruments *telemetry.Instruments
}

func newMetrics(registry *prometheus.Registry) (*metrics, error) {
	reader, err := exporter.New(exporter.WithRegisterer(registry), exporter.WithoutTargetInfo(), exporter.WithoutScopeInfo())
	if err != nil {
		return nil, fmt.Errorf("exporting metrics: %w", err)
	}
	// The pools bound the series. The SDK's own limit would merge those of a large pool.
	m := &metrics{provider: sdk.NewMeterProvider(sdk.WithReader(reader), sdk.WithCardinalityLimit(0))}
	if m.instruments, err = telemetry.Register(m.provider, currentSources); err != nil {
		return nil, fmt.Errorf("registering metrics: %w", err)
	}
	return m, nil
}

func currentSources() []telemetry.Source {
	routes := currentRoutes()
	sources := make([]telemetry.Source, len(routes))
	for i, r := range routes {
		sources[i] = r.pool.Source()
	}
	return sources
}

func (m *metrics) recorder() *telemetry.Instruments {
	if m == nil {
		return nil
	}
	return m.instruments
}

func (m *metrics) close() error {
	if m == nil {
		return nil
	}
	return errors.Join(m.instruments.Unregister(), m.provider.Shutdown(context.Background()))
}
