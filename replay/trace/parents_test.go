package trace_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dwaylb/dway/replay/trace"
)

// jmeterRows writes rows that are given as "start elapsed label thread", in a table and as XML.
func jmeterRows(rows ...string) (table, xml string) {
	var t, x strings.Builder
	t.WriteString("timeStamp,elapsed,label,responseCode,threadName\n")
	for _, row := range rows {
		var start, elapsed int64
		var label, thread string
		_, _ = fmt.Sscan(row, &start, &elapsed, &label, &thread)
		fmt.Fprintf(&t, "%d,%d,%s,200,%s\n", 1711368000100+start, elapsed, label, thread)
		fmt.Fprintf(&x, "<httpSample t=\"%d\" ts=\"%d\" lb=%q rc=\"200\" tn=%q>\n", elapsed, 1711368000100+start, label, thread)
	}
	return t.String(), x.String()
}

func TestJMetersPagesCountByTheirParts(t *testing.T) {
	for name, c := range map[string]struct {
		rows []string
		want []int64 // durations, by arrival
	}{
		"threads interleave": {[]string{"0 400 Home a", "5 90 Home b", "0 100 Home-0 a", "100 300 Home-1 a"}, []int64{100, 90, 300}},
		"a part has parts":   {[]string{"0 400 Home a", "0 100 Home-0 a", "100 300 Home-1 a", "100 50 Home-0 a", "150 250 Home-1 a"}, []int64{100, 50, 250}},
		"no renaming":        {[]string{"0 400 Home a", "0 100 /home a", "100 300 /a.css a", "100 300 /b.css a"}, []int64{100, 300, 300}},
		"stamped at the end": {[]string{"400 400 Home a", "100 100 Home-0 a", "400 300 Home-1 a"}, []int64{100, 300}},
		"only alike in name": {[]string{"0 400 step a", "400 100 step-0 a"}, []int64{400, 100}},
		"within a moment":    {[]string{"0 0 ping a", "0 0 ping a", "0 7 ping a"}, []int64{0, 0, 7}},
	} {
		table, xml := jmeterRows(c.rows...)
		for _, text := range []string{table, xml} {
			s, requests := read(t, trace.Options{}, text)
			var got []int64
			for _, r := range requests {
				got = append(got, r.Service.Milliseconds())
			}
			if !slices.Equal(got, c.want) || int(s.Records+s.SkippedLines()) != len(c.rows) {
				t.Errorf("%s: got %v from %+v", name, got, s)
			}
		}
	}
}

func TestAParentIsFoundAcrossBatches(t *testing.T) {
	const pages = 9000 // three rows each, so a batch ends at every place within a page
	var rows []string
	for i := range pages {
		rows = append(rows, fmt.Sprint(500*i, " 400 Home a"), fmt.Sprint(500*i, " 100 Home-0 a"), fmt.Sprint(500*i+100, " 300 Home-1 a"))
	}
	table, _ := jmeterRows(rows...)
	opened, err := trace.Open(t.Context(), files(t, table), trace.Options{Calls: true})
	if err != nil {
		t.Fatal(err)
	}
	defer opened.Close()
	cursor, counts := opened.Requests(), map[string]int{}
	for r, ok := cursor.Next(); ok; r, ok = cursor.Next() {
		counts[fmt.Sprint(cursor.Call().Path, " ", r.Service)]++
	}
	if len(counts) != 2 || counts["/Home-0 100ms"] != pages || counts["/Home-1 300ms"] != pages {
		t.Errorf("got %v", counts)
	}
}

func TestAnEntryThatOthersNameAsTheirParentIsNoRequest(t *testing.T) {
	const (
		worker = `{"EdgeStartTimestamp":1711368000100000000,"EdgeEndTimestamp":1711368000%d000000,"RayID":%q,"ParentRayID":%q,"OriginIP":%[2]q}`
		otlp   = `{"kind":2,"startTimeUnixNano":"1711368000100000000","endTimeUnixNano":"1711368000%d000000","spanId":%q,"parentSpanId":%q}`
		zipkin = `{"traceId":"t","kind":"SERVER","timestamp":1711368000100000,"duration":%d000,"id":%q,"parentId":%q,"localEndpoint":{"serviceName":"shop"}}`
	)
	for form, ends := range map[string][2]int{worker: {500, 900}, otlp: {500, 900}, zipkin: {400, 800}} {
		s, requests := read(t, trace.Options{}, lines(fmt.Sprintf(form, ends[0], "inner", "outer"), fmt.Sprintf(form, ends[1], "outer", "00")))
		if wantRequests(t, requests, request(0, 400*ms)); s.SkippedLines() != 1 || len(s.Upstreams) > 1 {
			t.Errorf("%+v", s)
		}
	}
	// In Zipkin, a server span shares its ID with the caller's span, so its parent is another service's request.
	caller := strings.Replace(fmt.Sprintf(zipkin, 800, "outer", ""), "shop", "front", 1)
	if s, _ := read(t, trace.Options{}, lines(fmt.Sprintf(zipkin, 400, "inner", "outer"), caller)); s.Records != 2 {
		t.Errorf("%+v", s)
	}
}
