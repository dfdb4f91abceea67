package e2e

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
)

// scraped is dway's metric families.
type scraped map[string]*dto.MetricFamily

// scrape reads base's /metrics, of which promtool's checks must pass dway's part.
func (p *proxy) scrape(base string) scraped {
	p.t.Helper()
	req := must(http.NewRequest(http.MethodGet, base+"/metrics", nil))
	req.Close = true
	res := must(p.client.Do(req))
	defer res.Body.Close()
	page := must(io.ReadAll(res.Body))
	if res.StatusCode != http.StatusOK {
		p.t.Fatalf("the scrape got %d %s", res.StatusCode, page)
	}
	for _, problem := range must(promlint.New(bytes.NewReader(page)).Lint()) {
		if strings.HasPrefix(problem.Metric, "dway") {
			p.t.Errorf("promlint: %v", problem)
		}
	}
	parser := expfmt.NewTextParser(model.LegacyValidation)
	return must(parser.TextToMetricFamilies(bytes.NewReader(page)))
}

// series returns those of a family that have the labels, given as names and values.
func (s scraped) series(name string, labels ...string) []*dto.Metric {
	return slices.DeleteFunc(slices.Clone(s[name].GetMetric()), func(m *dto.Metric) bool {
		for pair := range slices.Chunk(labels, 2) {
			if !slices.ContainsFunc(m.Label, func(l *dto.LabelPair) bool { return l.GetName() == pair[0] && l.GetValue() == pair[1] }) {
				return true
			}
		}
		return false
	})
}

// sum adds up values, or a histogram's count. It is -1 if there is no such series.
func (s scraped) sum(name string, labels ...string) (sum float64) {
	series := s.series(name, labels...)
	if len(series) == 0 {
		return -1
	}
	for _, m := range series {
		sum += m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
	}
	return sum
}

func (s scraped) withLabel(name, value string) (families []string) {
	for family := range s {
		if strings.HasPrefix(family, "dway") && len(s.series(family, name, value)) > 0 {
			families = append(families, family)
		}
	}
	return families
}

func TestMetricsMatchTheTrafficAfterAReload(t *testing.T) {
	f := newFleet(t, 2)
	config := []string{"metrics /metrics", dway(f, "name api; priority rfc9218; max_in_flight 1; queue 1")}
	p := start(t, config...)
	counts := p.spread(20, urgent)
	p.reload(config...)
	for address, n := range p.spread(10, urgent) {
		counts[address] += n
	}
	p.send("/?status=500").want(http.StatusInternalServerError)
	for _, report := range []string{"TEXT nonsense", "TEXT named_metrics.depth=0"} {
		f.all[0].report(report)
		f.all[1].report(report)
		p.get("/")
	}
	p.awaitRest()
	p.occupy(f, 2, "/hold", background)
	p.enqueue("/")
	wantRefusal(t, p.send("/", background), "full")

	for _, base := range []string{p.Admin, p.url} {
		got := p.scrape(base)
		for _, b := range f.all {
			equal(t, "urgent picks", got.sum("dway_upstream_picks_total", "pool", "api", "upstream", b.address, "class", "0"), float64(counts[b.address]))
			equal(t, "in flight", got.sum("dway_upstream_in_flight", "upstream", b.address, "class", "2"), 1)
		}
		for name, want := range map[string]float64{
			"dway_upstream_picks_total": 35, "dway_upstream_in_flight": 2, "dway_upstream_depth": 2,
			"dway_upstream_failures_total": 1, "dway_upstream_available": 2, "dway_report_rejections_total": 1,
			"dway_queue_length": 1, "dway_queue_sheds_total": 1, "dway_pool_fallbacks_total": 0,
		} {
			equal(t, name, got.sum(name), want)
		}
		equal(t, "waits of the shed request's class", got.sum("dway_queue_wait_seconds", "class", "2"), 1)
		equal(t, "series of report age", len(got.series("dway_report_age_seconds")), 1)
	}
}

func TestDepartedSeriesVanish(t *testing.T) {
	f := newFleet(t, 2)
	p := start(t, "metrics /metrics", dway(f, "name api; max_in_flight 1; queue 0"))
	calls := p.occupy(f, 2, "/hold")
	wantRefusal(t, p.send("/"), "full")
	equal(t, "has series", len(p.scrape(p.Admin).withLabel("upstream", f.all[1].address)) > 0, true)

	p.reload("metrics /metrics", dway(f.all[0], "name web"))
	finishAll(calls)
	for _, base := range []string{p.Admin, p.url} {
		got := p.scrape(base)
		equal(t, "families with the departed upstream", len(got.withLabel("upstream", f.all[1].address)), 0)
		equal(t, "families with the old name", len(got.withLabel("pool", "api")), 0)
		equal(t, "picks", got.sum("dway_upstream_picks_total", "pool", "web"), 1)
	}
}

func TestSeriesOfAnUpstreamThatLeavesDNSVanish(t *testing.T) {
	f, names := newHosts(t, 2), newNameServer(t)
	p := start(t, dway("", "", names.source("a", "app", f, "1ns")))
	for i, b := range f.all {
		names.set("app", b)
		p.get("/")
		got := p.scrape(p.Admin)
		equal(t, "picks", got.sum("dway_upstream_picks_total", "upstream", b.address), 1)
		equal(t, "families with the other upstream", len(got.withLabel("upstream", f.all[1-i].address)), 0)
	}
}
