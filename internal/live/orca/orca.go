// Package orca reads and writes servers' depths in ORCA load reports, the response
// header that Envoy, gRPC and vLLM speak.
package orca

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/staleness"
)

const (
	// Header carries a report after the name of its form: TEXT, JSON or BIN.
	Header = "Endpoint-Load-Metrics"
	// HeaderBin carries a report as a protocol buffer in base64, and wins over [Header].
	HeaderBin = "Endpoint-Load-Metrics-Bin"
	// HeaderJSON carries a report in JSON, with or without the name of that form. The other two win over it.
	HeaderJSON = "Endpoint-Load-Metrics-Json"

	depthMetric = "named_metrics.depth"
)

// ErrAbsent means that a response carries no report, which is no fault.
var ErrAbsent = errors.New("no load report")

// Why a report is rejected, whether it came on a response or from a poll.
var (
	ErrMalformed = errors.New("the load report is malformed")
	ErrOversized = errors.New("the load report is too large")
	ErrBadValue  = errors.New("the load report has a depth that is not a number from 0 to 1e9")
	ErrMissing   = errors.New("the load report lacks a metric")
)

// IsRejection tells an error about a report's content from one of getting the report.
func IsRejection(err error) bool {
	return errors.Is(err, ErrMalformed) || Reason(err) != "malformed"
}

// Reason returns a label for the error that rejected a report: "oversized",
// "bad_value", "missing_metric" or "malformed".
func Reason(err error) string {
	switch {
	case errors.Is(err, ErrOversized):
		return "oversized"
	case errors.Is(err, ErrBadValue):
		return "bad_value"
	case errors.Is(err, ErrMissing):
		return "missing_metric"
	default:
		return "malformed"
	}
}

// Remove deletes any report from a response's header or trailer.
func Remove(fields http.Header) {
	delete(fields, Header)
	delete(fields, HeaderBin)
	delete(fields, HeaderJSON)
}

// Format returns the value of [Header] for a report, in TEXT form.
func Format(report staleness.Report) string {
	text := make([]byte, 0, 256) // holds 8 classes with depths under 1,000
	text = append(text, "TEXT "+depthMetric+"="...)
	text = appendDepth(text, report.Depth)
	for class, depth := range report.ByClass[:report.Classes] {
		text = append(text, ", "+depthMetric+"_"...)
		text = append(text, '0'+byte(class), '=')
		text = appendDepth(text, depth)
	}
	return string(text)
}

func appendDepth(text []byte, depth float64) []byte {
	if whole := int64(depth); float64(whole) == depth { // several times faster
		return strconv.AppendInt(text, whole, 10)
	}
	return strconv.AppendFloat(text, depth, 'g', -1, 64)
}

var queuedWords = []string{"waiting", "queue", "pending", "deferred"}

// WaitingOnly reports whether the names, of ORCA or Prometheus metrics, all say
// that they count queued requests and not those in service.
func WaitingOnly(metrics []string) bool {
	for _, name := range metrics {
		name, _, _ = strings.Cut(strings.ToLower(name), "{") // a label such as queue="api" says nothing of that
		queued := slices.ContainsFunc(queuedWords, func(word string) bool { return strings.Contains(name, word) })
		if !queued || strings.Contains(name, "running") {
			return false
		}
	}
	return len(metrics) > 0
}
