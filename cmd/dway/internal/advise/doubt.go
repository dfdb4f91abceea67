package advise

import (
	"context"
	"fmt"
	"slices"

	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

const (
	// fasterNetwork is the least that the real delays may be, as a multiple of the assumed ones.
	fasterNetwork = 0.25
	// moreWorkers is the most that there may be, as a multiple of a guess. By then nothing waits.
	moreWorkers = 4
)

// doubt is a figure that the user did not give, and how far the results move with it.
type doubt struct {
	// name is its name in JSON, and from and to are the values that were tried.
	name     string
	from, to float64
	sentence string
	// ends has the question for each of those values that is not the assumed one.
	ends []Question
	// advised and baseline have a trial for each end, and for the assumed value.
	advised, baseline []*trial
}

func (q Question) doubts() (doubts []doubt) {
	s := q.Scenario
	if s.RoundTripAssumed && s.Network.RoundTrip > 0 {
		faster, slower := q.withDelaysTimes(fasterNetwork), q.withDelaysTimes(slowerNetwork)
		from, to := faster.Scenario.Network.RoundTrip, slower.Scenario.Network.RoundTrip
		doubts = append(doubts, doubt{
			name: "round_trip_ms", from: comparereport.Milliseconds(from), to: comparereport.Milliseconds(to), ends: []Question{faster, slower},
			sentence: fmt.Sprintf("These are the ranges for a round trip of %v to %v. To narrow them, subtract the time that a server "+
				"logs for a request from the time that the proxy logs for it, and give that as --round-trip.", whatif.Round(from), whatif.Round(to)),
		})
	}
	if s.WorkersGuessed {
		from, more := max(s.Pool.Workers, 1), *s
		more.Pool.Workers = min(moreWorkers*from, replay.MaxWorkers)
		doubts = append(doubts, doubt{
			name: "workers", from: float64(from), to: float64(more.Pool.Workers), ends: []Question{{Scenario: &more, Given: q.Given}},
			sentence: fmt.Sprintf("These are the ranges for %d to %d workers in each server. To narrow them, look up how many "+
				"requests a server works on at once, such as its processes times its threads, and give that as --workers.", from, more.Pool.Workers),
		})
	}
	return doubts
}

// tryDoubts runs the advice and least_conn at the ends of each doubt.
func (a *Advice) tryDoubts(ctx context.Context) ([]doubt, error) {
	if !a.reproduces() {
		return nil, nil
	}
	doubts := a.Question.doubts()
	for i := range doubts {
		d := &doubts[i]
		d.advised, d.baseline = []*trial{a.advised}, []*trial{a.baseline}
		for _, end := range d.ends {
			advised, baseline, err := a.tryAside(ctx, end)
			if err != nil {
				return nil, err
			}
			d.advised, d.baseline = append(d.advised, advised), append(d.baseline, baseline)
		}
	}
	return doubts, nil
}

// spanDocument is the lowest and the highest figure, in ms. High is null if some run could not keep up.
type spanDocument struct {
	Low  float64  `json:"low"`
	High *float64 `json:"high"`
}

func spanOf(trials []*trial, measure func(*trial) series) (s spanDocument) {
	var all series
	for _, t := range trials {
		if t.overloaded == nil {
			all = append(all, measure(t)...)
		}
	}
	if len(all) > 0 {
		s.Low = milliseconds(slices.Min(all))
	}
	if !slices.ContainsFunc(trials, func(t *trial) bool { return t.overloaded != nil }) {
		s.High = new(milliseconds(slices.Max(all)))
	}
	return s
}

func (s spanDocument) cell() tabular.Cell {
	if s.High == nil {
		return number(fmt.Sprintf("%.1f or more", s.Low))
	}
	return number(fmt.Sprintf("%.1f to %.1f", s.Low, *s.High))
}

type rangeDocument struct {
	Measure     string       `json:"measure"`
	LeastConnMs spanDocument `json:"least_conn_ms"`
	DwayMs      spanDocument `json:"dway_ms"`
}

// ranges covers the mean, and each p99 that the advice sets out to lower.
func (a *Advice) ranges(d doubt) (ranges []rangeDocument) {
	add := func(name string, measure func(*trial) series) {
		ranges = append(ranges, rangeDocument{name, spanOf(d.baseline, measure), spanOf(d.advised, measure)})
	}
	goal := gain{name: "p99", class: a.tried[0].goalClass()}
	add("mean", func(t *trial) series { return t.mean })
	add(goal.label(), func(t *trial) series { return t.p99Of(goal.class) })
	for _, f := range a.flowGains() {
		if f.wins() {
			add("p99 of "+f.label(), func(t *trial) series { return t.flows[f.index].p99 })
		}
	}
	return ranges
}

func (a *Advice) doubtTable(d doubt) tabular.Table {
	table := tabular.Table{Header: []string{"latency in ms", "least_conn", "dway"}}
	for _, r := range a.ranges(d) {
		table.Add(tabular.Text(r.Measure), r.LeastConnMs.cell(), r.DwayMs.cell())
	}
	return table
}

type doubtDocument struct {
	From   float64         `json:"from"`
	To     float64         `json:"to"`
	Ranges []rangeDocument `json:"ranges"`
}

func (a *Advice) doubtDocuments() map[string]doubtDocument {
	documents := map[string]doubtDocument{}
	for _, d := range a.doubts {
		documents[d.name] = doubtDocument{d.from, d.to, a.ranges(d)}
	}
	return documents
}
