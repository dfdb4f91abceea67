package telemetry

import (
	"errors"

	"go.opentelemetry.io/otel/metric"
)

// factory makes observable instruments, and keeps them and their errors.
type factory struct {
	meter metric.Meter
	made  []metric.Observable
	err   error
}

func (f *factory) keep(instrument metric.Observable, err error) {
	f.made, f.err = append(f.made, instrument), errors.Join(f.err, err)
}

func (f *factory) counter(name, unit, help string) metric.Int64Observable {
	instrument, err := f.meter.Int64ObservableCounter(name, metric.WithUnit(unit), metric.WithDescription(help))
	f.keep(instrument, err)
	return instrument
}

func (f *factory) level(name, unit, help string) metric.Int64Observable {
	instrument, err := f.meter.Int64ObservableUpDownCounter(name, metric.WithUnit(unit), metric.WithDescription(help))
	f.keep(instrument, err)
	return instrument
}

func (f *factory) floatLevel(name, unit, help string) metric.Float64Observable {
	instrument, err := f.meter.Float64ObservableUpDownCounter(name, metric.WithUnit(unit), metric.WithDescription(help))
	f.keep(instrument, err)
	return instrument
}

func (f *factory) gauge(name, unit, help string) metric.Int64Observable {
	instrument, err := f.meter.Int64ObservableGauge(name, metric.WithUnit(unit), metric.WithDescription(help))
	f.keep(instrument, err)
	return instrument
}

func (f *factory) floatGauge(name, unit, help string) metric.Float64Observable {
	instrument, err := f.meter.Float64ObservableGauge(name, metric.WithUnit(unit), metric.WithDescription(help))
	f.keep(instrument, err)
	return instrument
}
