// Package optionsample gives tests a value for each field of [balancer.Config], found
// by reflection, so that they fail when a new field is not handled.
package optionsample

import (
	"reflect"
	"slices"

	"github.com/dwaylb/dway/balancer"
)

// Sample is a configuration before and after one field was changed.
type Sample struct {
	Field         string
	Without, With balancer.Config
}

// All returns a sample for each field but Now and Rand, which are no options, and
// those of backups and zones, which each adapter reads along with its servers.
func All() (samples []Sample) {
	for field := range reflect.TypeFor[balancer.Config]().Fields() {
		if slices.Contains([]string{"Now", "Rand", "Backups", "Overflow", "Zone", "Zones"}, field.Name) {
			continue
		}
		sample := Sample{Field: field.Name}
		if field.Name == "QueueLength" || field.Name == "QueueTimeout" {
			sample.Without.MaxInFlight = 3 // There is a queue only behind a limit.
		}
		switch sample.With = sample.Without; field.Name {
		case "Fair":
			sample.With.Fair = balancer.Fairness{balancer.ByRoute}
		case "Reserve":
			sample.Without.MaxInFlight, sample.Without.Classes = 3, 3
			sample.With = sample.Without
			sample.With.Reserve[2] = 0.2
		case "RetryBudget":
			sample.With.RetryBudget = balancer.RetryBudget{Share: 0.07, PerSecond: balancer.ShareOnly}
		default:
			change(reflect.ValueOf(&sample.With).Elem().FieldByIndex(field.Index))
		}
		samples = append(samples, sample)
	}
	return samples
}

// change sets a zero value to one that is valid for every field of its kind.
func change(v reflect.Value) {
	switch {
	case v.Kind() == reflect.Bool:
		v.SetBool(true)
	case v.Kind() == reflect.Int64: // a duration
		v.SetInt(7e9)
	case v.CanInt():
		v.SetInt(2)
	case v.CanUint():
		v.SetUint(2)
	case v.CanFloat():
		v.SetFloat(1.5)
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		change(v.Index(0))
	default:
		panic("optionsample has no value of type " + v.Type().String())
	}
}
