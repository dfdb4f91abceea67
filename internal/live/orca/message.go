package orca

import (
	"encoding/base64"
	"strconv"
	"strings"

	orcapb "github.com/cncf/xds/go/xds/data/orca/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

type message = orcapb.OrcaLoadReport

// The fields of a report, by their names in TEXT form.
var (
	scalars = map[string]func(*message) float64{
		"application_utilization": (*message).GetApplicationUtilization,
		"cpu_utilization":         (*message).GetCpuUtilization,
		"eps":                     (*message).GetEps,
		"mem_utilization":         (*message).GetMemUtilization,
		"rps_fractional":          (*message).GetRpsFractional,
	}
	tables = map[string]func(*message) map[string]float64{
		"named_metrics": (*message).GetNamedMetrics,
		"request_cost":  (*message).GetRequestCost,
		"utilization":   (*message).GetUtilization,
	}
)

func (t *tally) addJSON(text string) error {
	var m message
	if (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal([]byte(text), &m) != nil {
		return ErrMalformed
	}
	return t.addMessage(&m)
}

func (t *tally) addBinary(text string) error {
	// gRPC leaves the padding out, and Envoy writes it.
	wire, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(text), "="))
	if err != nil {
		return ErrMalformed
	}
	return t.addWire(wire)
}

func (t *tally) addWire(wire []byte) error {
	var m message
	if proto.Unmarshal(wire, &m) != nil {
		return ErrMalformed
	}
	return t.addMessage(&m)
}

func (t *tally) addMessage(m *message) error {
	for i, metric := range t.metrics {
		for class := range whole + 1 {
			name := metric
			if class != whole {
				name += "_" + strconv.Itoa(class)
			}
			value, ok := field(m, name)
			if owner, _ := t.find(name); !ok || owner != i { // x_0 may be wanted in its own right
				continue
			}
			if err := t.add(i, class, value); err != nil {
				return err
			}
		}
	}
	return nil
}

// field finds every scalar, since a message leaves out those that are 0.
func field(m *message, name string) (value float64, ok bool) {
	if get := scalars[name]; get != nil {
		return get(m), true
	}
	table, key, _ := strings.Cut(name, ".")
	if get := tables[table]; get != nil {
		value, ok = get(m)[key]
	}
	return value, ok
}
