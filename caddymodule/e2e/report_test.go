package e2e

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
)

func (p *proxy) awaitDepth(b *backend, depth float64) {
	p.t.Helper()
	await(p.t, "depth", depth, func() float64 {
		if upstream := p.upstream(b); upstream.ReportAgeMS != nil {
			return upstream.Depth
		}
		return -1
	})
}

func TestEachFormOfReportIsRead(t *testing.T) {
	const envoy = "CQAAAAAAAOA/MQAAAAAAAFlAOQAAAAAAAABAQg4KA3JpZhEAAAAAAAAQQA" // named_metrics.rif is 4
	padded := base64.StdEncoding.EncodeToString(must(base64.RawStdEncoding.DecodeString(envoy)))
	const plain, binary = "Endpoint-Load-Metrics", "Endpoint-Load-Metrics-Bin"
	f := newFleet(t, 1)
	b := f.all[0]
	p := start(t, dway(f, "view raw; depth_metric named_metrics.rif", "header_down -Endpoint-Load-Metrics*"))
	for _, header := range []http.Header{
		{plain: {"TEXT cpu_utilization=0.5, named_metrics.rif=4"}},
		{plain: {"TEXT named_metrics.rif:4"}},
		{plain: {`JSON {"named_metrics": {"rif": 4}}`}},
		{plain: {"BIN " + envoy}},
		{plain: {"BIN " + padded}},
		{binary: {envoy}},
		{binary: {padded}, plain: {"TEXT named_metrics.rif=9"}},
	} {
		t.Log(header)
		b.report("TEXT named_metrics.rif=1")
		p.get("/")
		p.awaitDepth(b, 1)
		b.header.Store(&header)
		got := p.get("/")
		p.awaitDepth(b, 4)
		equal(t, "reports that reach the client", got.header.Get(plain)+got.header.Get(binary), "")
	}
	equal(t, "rejections", len(p.pool().RejectedReports), 0)
}

func TestABadReportIsCountedAndFailsNoRequest(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, ""))
	for _, report := range []string{
		"TEXT depth", "JSON {", "BIN !", "XML <a/>",
		"TEXT named_metrics.depth=-1", "TEXT named_metrics.depth=NaN", "TEXT named_metrics.depth=Inf",
		"TEXT named_metrics.other=1",
		"TEXT named_metrics.depth=1" + strings.Repeat(", named_metrics.x=1", 1000),
	} {
		f.all[0].report(report)
		p.get("/")
	}
	equal(t, "rejections", fmt.Sprint(p.pool().RejectedReports), "map[bad_value:3 malformed:4 missing_metric:1 oversized:1]")
	equal(t, "report age", p.upstream(f.all[0]).ReportAgeMS, nil)
}

func TestTheViewDecidesWhetherReportsSteer(t *testing.T) {
	for view, bounds := range map[string][2]int{"raw": {0, 10}, "local": {20, 80}} {
		t.Run(view, func(t *testing.T) {
			f := newFleet(t, 2)
			f.all[0].report("TEXT named_metrics.depth=0")
			f.all[1].report("TEXT named_metrics.depth=50")
			p := start(t, dway(f, "view "+view))
			await(t, "both have answered", true, func() bool {
				p.get("/")
				return f.all[1].received.Load() > 0 && f.all[0].received.Load() > 0
			})
			between(t, "requests to the busy upstream", p.spread(100)[f.all[1].address], bounds[0], bounds[1])
		})
	}
}

func TestAnAgedReportStarvesNoUpstream(t *testing.T) {
	f := newFleet(t, 2)
	f.all[0].report("TEXT named_metrics.depth=0")
	f.all[1].report("TEXT named_metrics.depth=1000000")
	p := start(t, dway(f, ""))
	await(t, "has reported", true, func() bool { p.get("/"); return f.all[1].received.Load() > 0 })
	f.all[1].report("TEXT named_metrics.depth=0")
	await(t, "has its share", true, func() bool { return p.spread(40)[f.all[1].address] >= 15 })
}

func TestOurOwnRequestsAreSubtractedOnlyFromAReportThatCountsThem(t *testing.T) {
	for _, c := range []struct {
		options, report string
		depth           float64
	}{
		{"", "TEXT named_metrics.depth=5", 5},
		{"depth_counts waiting", "TEXT named_metrics.depth=5", 8},
		{"depth_metric named_metrics.num_requests_waiting", "TEXT named_metrics.num_requests_waiting=5.0", 8},
		{"depth_metric named_metrics.queue; depth_counts all", "TEXT named_metrics.queue=5", 5},
		{"depth_metric named_metrics.running named_metrics.waiting", "TEXT named_metrics.running=3, named_metrics.waiting=2", 5},
	} {
		t.Run(c.options, func(t *testing.T) {
			f := newFleet(t, 1)
			p := start(t, dway(f, "view raw;"+c.options))
			p.occupy(f, 3, "/hold")
			f.all[0].report(c.report)
			p.get("/")
			await(t, "in flight", 3, func() int { return p.pool().InFlight })
			equal(t, "depth", p.upstream(f.all[0]).Depth, c.depth)
		})
	}
}

func TestALongStreamsReportAgesFromItsHeader(t *testing.T) {
	f := newFleet(t, 1)
	b := f.all[0]
	p := start(t, dway(f, "view raw"))
	b.report("TEXT named_metrics.depth=7")
	sent := p.send("/stream")
	stream := f.next()
	p.awaitDepth(b, 8) // with the stream itself, which has not ended
	reported := time.Now()
	await(t, "the report ages", true, func() bool { return *p.upstream(b).ReportAgeMS > 50 })
	stream.finish()
	sent.want(http.StatusOK)
	p.awaitRest()
	since := float64(time.Since(reported).Milliseconds())
	equal(t, "the end of the stream leaves the report old", *p.upstream(b).ReportAgeMS >= since, true)

	// Nor does the end of a stream bring its report back over a newer one.
	b.report("TEXT named_metrics.depth=20")
	stream = p.occupy(f, 1, "/stream")[0]
	p.awaitDepth(b, 21)
	b.report("TEXT named_metrics.depth=3")
	p.get("/")
	stream.finish()
	p.awaitRest()
	equal(t, "depth", p.upstream(b).Depth, 2)
}
