package orca

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

const (
	// maxSize is the longest report in bytes: room for some 200 metrics, where
	// vLLM sends two.
	maxSize = 8 << 10
	// maxMetrics is the most metrics that can be summed.
	maxMetrics = 16
	// whole stands for a metric itself, where 0 to 7 stand for its figures by class.
	whole = priority.MaxClasses
	// decoded is the form of a protocol buffer that is not in base64. No header can name it, as it has a space.
	decoded = "BIN decoded"
)

// Reader finds a server's depth in its responses. It is safe for concurrent use.
type Reader struct {
	metrics     []string
	waitingOnly bool
}

// NewReader returns a reader that sums the metrics, or reads named_metrics.depth if
// there are none. Figures by class have a metric's name and a suffix from _0 to _7.
// waitingOnly says that the sum leaves out requests in service.
func NewReader(metrics []string, waitingOnly bool) (*Reader, error) {
	if len(metrics) == 0 {
		metrics = []string{depthMetric}
	}
	if len(metrics) > maxMetrics {
		return nil, fmt.Errorf("depth_metric has %d names: want at most %d", len(metrics), maxMetrics)
	}
	for i, name := range metrics {
		if err := validateName(name); err != nil {
			return nil, err
		}
		if slices.Contains(metrics[:i], name) {
			return nil, fmt.Errorf("depth_metric %q is listed twice: want each name once", name)
		}
	}
	return &Reader{metrics: slices.Clone(metrics), waitingOnly: waitingOnly}, nil
}

func validateName(name string) error {
	if strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r == ',' || r == '=' }) {
		return fmt.Errorf("depth_metric %q has a space, comma or equals sign: want separate names, such as %s", name, depthMetric)
	}
	table, key, _ := strings.Cut(name, ".")
	if scalars[name] != nil || tables[table] != nil && key != "" {
		return nil
	}
	return fmt.Errorf("depth_metric %q is not a field of an ORCA report: want named_metrics.<name> (as in %s), "+
		"utilization.<name>, request_cost.<name>, or one of %s",
		name, depthMetric, strings.Join(slices.Sorted(maps.Keys(scalars)), ", "))
}

// Present reports whether a header may have a report. Most have none, and this is quicker than [Reader.Read].
func Present(h http.Header) bool {
	return h[Header] != nil || h[HeaderBin] != nil || h[HeaderJSON] != nil
}

// Read returns the report in a response's header. It fails with [ErrAbsent], or
// with an error that [Reason] can name. For TEXT it allocates nothing.
func (r *Reader) Read(h http.Header) (staleness.Report, error) {
	return r.read("BIN", h[HeaderBin], h[Header], h[HeaderJSON])
}

// ReadMetadata is [Reader.Read] for a trailer as grpc-go gives it, with names in lower case and
// binary values decoded.
func (r *Reader) ReadMetadata(md map[string][]string) (staleness.Report, error) {
	return r.read(decoded, md["endpoint-load-metrics-bin"], md["endpoint-load-metrics"], md["endpoint-load-metrics-json"])
}

// read takes the lines of each of the three fields.
func (r *Reader) read(binaryForm string, binary, named, json []string) (staleness.Report, error) {
	var form, value string
	switch { // Of several lines, Envoy too takes the first.
	case len(binary) > 0:
		form, value = binaryForm, binary[0]
	case len(named) > 0:
		value = named[0]
	case len(json) > 0:
		form, value = "JSON", strings.TrimPrefix(json[0], "JSON ")
	default:
		return staleness.Report{}, ErrAbsent
	}
	if len(value) > maxSize {
		return staleness.Report{}, ErrOversized
	}
	if form == "" {
		form, value, _ = strings.Cut(value, " ")
	}
	sum := tally{metrics: r.metrics}
	err := ErrMalformed
	switch form {
	case "TEXT":
		err = sum.addText(value)
	case "JSON":
		err = sum.addJSON(value)
	case "BIN":
		err = sum.addBinary(value)
	case decoded:
		err = sum.addWire([]byte(value))
	}
	if err != nil {
		return staleness.Report{}, err
	}
	sum.report.WaitingOnly = r.waitingOnly
	return sum.finish()
}

// tally sums the wanted figures of one report.
type tally struct {
	metrics []string
	seen    [maxMetrics]uint16 // for each metric, a bit for each class and for whole
	report  staleness.Report
}

// addText reads a list of name=value, or of name:value as older servers write it.
// Only wanted values are parsed, so a NaN in another metric costs no report.
func (t *tally) addText(list string) error {
	for list != "" {
		var entry string
		entry, list, _ = strings.Cut(list, ",")
		// A name may hold colons, but a value never does.
		split := len(entry) - 1
		for split >= 0 && entry[split] != '=' && entry[split] != ':' {
			split--
		}
		if split < 0 {
			if strings.TrimSpace(entry) == "" {
				continue
			}
			return ErrMalformed
		}
		metric, class := t.find(strings.TrimSpace(entry[:split]))
		if metric < 0 {
			continue
		}
		value, err := strconv.ParseFloat(strings.TrimSpace(entry[split+1:]), 64)
		if err != nil && value == 0 { // out of range gives an infinity, which add rejects
			return ErrMalformed
		}
		if err := t.add(metric, class, value); err != nil {
			return err
		}
	}
	return nil
}

// find returns the wanted metric that a name belongs to, or -1, and its class or whole.
func (t *tally) find(name string) (metric, class int) {
	if metric = slices.Index(t.metrics, name); metric >= 0 {
		return metric, whole
	}
	if n := len(name); n > 2 && name[n-2] == '_' && name[n-1]-'0' < priority.MaxClasses {
		return slices.Index(t.metrics, name[:n-2]), int(name[n-1] - '0')
	}
	return -1, 0
}

// add sums a name that comes again, as it does once for each engine of a vLLM server.
func (t *tally) add(metric, class int, value float64) error {
	t.seen[metric] |= 1 << class
	if !(value >= 0) {
		return ErrBadValue
	}
	if class == whole {
		t.report.Depth += value
	} else {
		t.report.ByClass[class] += value
		t.report.Classes = max(t.report.Classes, class+1)
	}
	return nil
}

func (t *tally) finish() (staleness.Report, error) {
	if !t.report.Valid() {
		return staleness.Report{}, ErrBadValue
	}
	for _, seen := range t.seen[:len(t.metrics)] {
		if seen&(1<<whole) == 0 {
			return staleness.Report{}, ErrMissing
		}
		if seen == 1<<whole { // a split of only some metrics would not add up
			t.report.Classes, t.report.ByClass = 0, [priority.MaxClasses]float64{}
		}
	}
	return t.report, nil
}
