package comparereport

import (
	"fmt"
	"slices"
	"time"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// seeds returns the number of seeds that each run had.
func (c Comparison) seeds() int {
	if len(c.Outcomes) == 0 {
		return 0
	}
	return max(len(c.Outcomes[0].Spread.Mean), 1)
}

// spreadCaption introduces the table of spreads, or says that there is none.
func (c Comparison) spreadCaption() string {
	first := c.Scenario.Seed
	if c.seeds() < 2 {
		return "These figures come from one seed. --seeds 10 shows how much they vary."
	}
	return fmt.Sprintf("Those are the figures of seed %d. On seeds %d to %d, latency in ms had this spread:", first, first, first+uint64(c.seeds()-1))
}

// spreads has a row for each run, if there were several seeds.
func (c Comparison) spreads() (table tabular.Table) {
	if c.seeds() < 2 {
		return table
	}
	table.Header = []string{"policy"}
	measures := c.measures()
	if c.slowRoute() != "" {
		measures = slices.Insert(measures, 1, p99Latency)
	}
	for _, m := range measures {
		table.Header = append(table.Header, m.name)
	}
	for label, o := range c.runs {
		row := []tabular.Cell{tabular.Text(label)}
		for _, m := range measures {
			row = append(row, tabular.Cell{Text: extent(m.of(o), func(s float64) string { return MillisecondsCell(Seconds(s), c.Scenario).Text }), Numeric: true})
		}
		table.Add(row...)
	}
	return table
}

// extent gives the lowest and highest figure in a format, or a dash if a seed has none.
func extent(s whatif.Series, format func(seconds float64) string) string {
	if !s.Positive() {
		return "-"
	}
	low, high := format(slices.Min(s)), format(slices.Max(s))
	if low == high {
		return low
	}
	return low + " to " + high
}

// spreadDocument is the JSON form of a [whatif.Spread].
type spreadDocument struct {
	// These have a figure for each seed, from the scenario's on. It is 0 if no request was served.
	MeanMs []float64 `json:"mean_ms"`
	P99Ms  []float64 `json:"p99_ms"`
}

func newSpreadDocument(s whatif.Spread) (d spreadDocument) {
	for i := range s.Mean {
		d.MeanMs, d.P99Ms = append(d.MeanMs, Milliseconds(Seconds(s.Mean[i]))), append(d.P99Ms, Milliseconds(Seconds(s.P99[i])))
	}
	return d
}

var spreadColumns = []string{"seeds", "mean_ms_low", "mean_ms_high", "p99_ms_low", "p99_ms_high"}

// cells returns the values of spreadColumns.
func (d spreadDocument) cells() []tabular.Cell {
	cells := []tabular.Cell{tabular.Int(max(len(d.MeanMs), 1))}
	for _, figures := range []whatif.Series{d.MeanMs, d.P99Ms} {
		var low, high tabular.Cell
		if figures.Positive() {
			low, high = tabular.Float(slices.Min(figures), -1), tabular.Float(slices.Max(figures), -1)
		}
		cells = append(cells, low, high)
	}
	return cells
}

// Seconds returns so many seconds as a duration.
func Seconds(s float64) time.Duration { return time.Duration(s*float64(time.Second) + 0.5) }
