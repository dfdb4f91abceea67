package comparereport

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/htmlpage"
	"github.com/dwaylb/dway/replay"
)

// unit is a unit of time for an axis.
type unit struct {
	name   string
	length time.Duration
}

// unitFor returns the largest unit of which a duration has several.
func unitFor(d time.Duration) unit {
	const several = 5
	for _, u := range []unit{{"days", 24 * time.Hour}, {"h", time.Hour}, {"min", time.Minute}, {"s", time.Second}} {
		if d >= several*u.length {
			return u
		}
	}
	return unit{"ms", time.Millisecond}
}

func (u unit) of(d time.Duration) float64 { return float64(d) / float64(u.length) }

func (c Comparison) clock() unit { return unitFor(c.Scenario.Span) }

// latencyUnit is milliseconds, unless requests take seconds.
func (c Comparison) latencyUnit() unit {
	if c.Scenario.MeanService >= time.Second {
		return unit{"s", time.Second}
	}
	return unit{"ms", time.Millisecond}
}

// overTime returns an empty chart with the bursts and faults shaded.
func (c Comparison) overTime(title, quantity string) htmlpage.Lines {
	clock, first := c.clock(), &c.Outcomes[0]
	chart := htmlpage.Lines{Title: title, X: htmlpage.Axis{Label: "time (" + clock.name + ")"}, Y: htmlpage.Axis{Label: quantity}}
	for _, burst := range first.Bursts {
		chart.Bands = append(chart.Bands, htmlpage.Band{Name: "burst", From: clock.of(burst.Start), To: clock.of(burst.End)})
	}
	for _, fault := range c.Scenario.Faults {
		until := fault.Until
		if fault.Kind == replay.Misreport {
			until = fault.At + first.Span/200 // wide enough to see
		} else if until == 0 {
			until = first.Span
		}
		chart.Bands = append(chart.Bands, htmlpage.Band{Name: string(fault.Kind), From: clock.of(fault.At), To: clock.of(until)})
	}
	// The longest go underneath, where they hide no other.
	slices.SortStableFunc(chart.Bands, func(a, b htmlpage.Band) int { return cmp.Compare(b.To-b.From, a.To-a.From) })
	return chart
}

func (c Comparison) series(name string, steps []replay.Step, value func(replay.Step) float64) htmlpage.Series {
	series := htmlpage.Series{Name: name, Style: htmlpage.Steps}
	for _, step := range steps {
		series.Points = append(series.Points, htmlpage.Point{X: c.clock().of(step.Start), Y: value(step)})
	}
	return series
}

func (c Comparison) arrivals() htmlpage.Figure {
	chart := c.overTime("Arrival rate", "requests a second")
	rate := c.series("", c.Outcomes[0].Timeline, func(step replay.Step) float64 {
		return float64(step.Arrivals) / (step.End - step.Start).Seconds()
	})
	const black = 4 // so that it is not taken for the first policy
	rate.Look = black
	chart.Series = []htmlpage.Series{rate}
	return htmlpage.Figure{Chart: chart, Caption: "Every policy sees these arrivals."}
}

func (c Comparison) depths() htmlpage.Figure {
	chart := c.overTime("Average depth", "requests at a server")
	for label, o := range c.drawn {
		chart.Series = append(chart.Series, c.series(label, o.Timeline, func(step replay.Step) float64 {
			var held float64
			for _, depth := range step.Depths {
				held += float64(depth)
			}
			return held / float64(len(step.Depths))
		}))
	}
	return htmlpage.Figure{Chart: chart, Caption: "Depth counts the requests at a server, waiting or in service."}
}

func (c Comparison) queues() htmlpage.Figure {
	chart := c.overTime("Queued at the proxies", "requests")
	for label, o := range c.drawn {
		chart.Series = append(chart.Series, c.series(label, o.Timeline, func(step replay.Step) float64 { return step.Queued }))
	}
	return htmlpage.Figure{Chart: chart, Caption: "These requests wait behind max_in_flight, so they count in no server's depth."}
}

// withLosses names a run in a chart of latency, which cannot show the requests that it lost.
// Like the chart, it is of the first seed.
func withLosses(label string, o *whatif.Outcome) string {
	if o.Lost() == 0 {
		return label
	}
	return label + " (" + losses{float64(o.Requests), float64(o.Lost())}.text() + " lost)"
}

// tails draws each run's distribution, with the slowest requests spread out.
func (c Comparison) tails() htmlpage.Figure {
	// The curve stops where 10 requests are left, as single ones are only noise.
	const pointsPerDecade, fewest = 20, 10
	u := c.latencyUnit()
	chart := htmlpage.Lines{Title: "Latency distribution", X: htmlpage.Axis{Label: "latency (" + u.name + ")"}, Y: htmlpage.Axis{Label: "% of requests slower", Log: true}}
	for label, o := range c.drawn {
		series, count := htmlpage.Series{Name: withLosses(label, o)}, float64(o.Latency.Count())
		for i := 0.0; count > 0; i++ {
			slower := math.Pow(10, -i/pointsPerDecade)
			if slower < min(fewest/count, 0.1) {
				break
			}
			series.Points = append(series.Points, htmlpage.Point{X: u.of(o.Latency.Quantile(1 - slower)), Y: 100 * slower})
		}
		chart.Series = append(chart.Series, series)
	}
	return htmlpage.Figure{Chart: chart, Caption: "Further left is better. A curve is at 1% at its p99. It ends at the 10 slowest requests, so that of a short run ends sooner."}
}

// percentiles compares the runs' p99 by class, or with one class several percentiles.
func (c Comparison) percentiles() htmlpage.Figure {
	u := c.latencyUnit()
	chart := htmlpage.Bars{Title: "Latency", Axis: htmlpage.Axis{Label: "latency (" + u.name + ")"}, Categories: []string{"mean", "p50", "p90", "p99"}}
	figure := htmlpage.Figure{}
	if c.Scenario.Classes > 1 {
		chart.Title, chart.Categories, figure.Caption = "p99 by class", nil, "Class 0 is the most urgent."
		for class := range c.Scenario.Classes {
			chart.Categories = append(chart.Categories, fmt.Sprint("class ", class))
		}
	}
	for label, o := range c.drawn {
		group := htmlpage.Group{Name: withLosses(label, o)}
		add := func(l replay.Latency, d time.Duration) {
			if l.Count() == 0 {
				group.Values = append(group.Values, math.NaN())
			} else {
				group.Values = append(group.Values, u.of(d))
			}
		}
		if c.Scenario.Classes > 1 {
			for _, class := range o.Classes {
				add(class.Latency, class.Latency.Quantile(0.99))
			}
		} else {
			for _, d := range []time.Duration{o.Latency.Mean(), o.Latency.Quantile(0.5), o.Latency.Quantile(0.9), o.Latency.Quantile(0.99)} {
				add(o.Latency, d)
			}
		}
		chart.Groups = append(chart.Groups, group)
	}
	figure.Chart = chart
	return figure
}
