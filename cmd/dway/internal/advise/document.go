package advise

import (
	"slices"

	"github.com/dwaylb/dway/cmd/dway/internal/comparereport"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

// document is the JSON form of advice, which dway advise --format json prints. Caddyfile has the
// advised block. A gain is the share by which a figure is lower, and low to high is its 95% interval.
type document struct {
	Version   int                           `json:"version"`
	Caddyfile string                        `json:"caddyfile"`
	Options   comparereport.OptionsDocument `json:"options"`
	// Better says that the advice clearly gains over least_conn.
	Better  bool           `json:"better"`
	Verdict string         `json:"verdict"`
	Gains   []gainDocument `json:"gains"`
	// Flows has the gains of each route and tenant, if the advice has fair.
	Flows []flowDocument `json:"flows,omitempty"`
	// AtLoggedRate is the gain in the goal without a trace's speed-up.
	AtLoggedRate *gainDocument `json:"at_logged_rate,omitempty"`
	// Log is missing unless the traffic is from a log of latencies.
	Log *logDocument `json:"log,omitempty"`
	// Unknown has, by name, each figure that the user did not give, and how the results vary with it.
	Unknown map[string]doubtDocument `json:"unknown"`
	// Upgrades has, by name, what each would gain over the advice.
	Upgrades map[string][]upgradeDocument `json:"upgrades"`
	// Lost is the share of requests that were not served, by policy.
	Lost       map[replay.Policy]float64      `json:"lost"`
	Target     *targetDocument                `json:"target,omitempty"`
	Conditions []string                       `json:"conditions"`
	Scenario   comparereport.ScenarioDocument `json:"scenario"`
}

type gainDocument struct {
	measureDocument
	LeastConnMs float64 `json:"least_conn_ms"`
	DwayMs      float64 `json:"dway_ms"`
}

type upgradeDocument struct {
	measureDocument
	WithoutMs float64 `json:"without_ms"`
	WithMs    float64 `json:"with_ms"`
}

type measureDocument struct {
	Measure string  `json:"measure"`
	Class   *int    `json:"class"`
	Gain    float64 `json:"gain"`
	Low     float64 `json:"low"`
	High    float64 `json:"high"`
}

func (g gain) measure() measureDocument {
	d := measureDocument{Measure: g.name, Gain: tabular.Round(g.share, 4), Low: tabular.Round(g.low, 4), High: tabular.Round(g.high, 4)}
	if g.class >= 0 {
		d.Class = &g.class
	}
	return d
}

func (g gain) document() gainDocument {
	return gainDocument{g.measure(), milliseconds(g.baseline), milliseconds(g.advised)}
}

type targetDocument struct {
	P99Ms        float64 `json:"p99_ms"`
	ServiceP99Ms float64 `json:"service_p99_ms"`
	// Servers is the fewest by policy, or null where none meet the target.
	Servers map[replay.Policy]*int `json:"servers"`
}

func milliseconds(s float64) float64 { return comparereport.Milliseconds(comparereport.Seconds(s)) }

func (a *Advice) document() document {
	d := document{
		Version: tabular.Version, Caddyfile: a.Caddyfile(), Better: a.Gains(), Verdict: a.Verdict(), Gains: []gainDocument{},
		Options: comparereport.OptionsDocument(a.settings(a.Options)),
		Lost:    map[replay.Policy]float64{}, Upgrades: map[string][]upgradeDocument{},
		Log: a.logFigures, Unknown: a.doubtDocuments(),
		Flows: a.flowDocuments(), Conditions: a.conditions(), Scenario: comparereport.NewScenarioDocument(a.Scenario),
	}
	for _, t := range []*trial{a.advised, a.baseline} {
		if t.overloaded == nil {
			d.Lost[t.policy] = tabular.Round(t.lostShare(), 7)
		}
	}
	for _, g := range a.gains() {
		d.Gains = append(d.Gains, g.document())
	}
	if a.atLoggedRate != nil {
		d.AtLoggedRate = new(a.atLoggedRate.document())
	}
	for _, addition := range a.additions {
		for _, g := range []gain{addition.mean, addition.goal} {
			d.Upgrades[addition.name] = append(d.Upgrades[addition.name], upgradeDocument{g.measure(), milliseconds(g.baseline), milliseconds(g.advised)})
		}
	}
	if a.sizing != nil {
		d.Target = &targetDocument{comparereport.Milliseconds(a.TargetP99), milliseconds(a.sizing.floor), map[replay.Policy]*int{}}
		for _, s := range a.sizing.sizes {
			if d.Target.Servers[s.policy] = nil; s.servers > 0 {
				d.Target.Servers[s.policy] = &s.servers
			}
		}
	}
	return d
}

// table has a row for each measure, with the advised options on every row.
func (d document) table() tabular.Table {
	first := []string{"choices", "view", "strategy", "max_in_flight"}
	measures := []string{"dway", "least_conn", "round_robin", "random", "gain", "low", "high"}
	others := comparereport.OtherOptions(first)
	table := tabular.Table{Header: slices.Concat(first, []string{"measure", "class"}, measures, others)}
	add := func(measure string, class tabular.Cell, figures ...tabular.Cell) {
		blanks := make([]tabular.Cell, len(measures)-len(figures))
		table.Add(slices.Concat(d.Options.Cells(first), []tabular.Cell{tabular.Text(measure), class}, figures, blanks, d.Options.Cells(others))...)
	}
	all := tabular.Text("all")
	for _, g := range d.Gains {
		class := all
		if g.Class != nil {
			class = tabular.Int(*g.Class)
		}
		add(g.Measure+"_ms", class, tabular.Float(g.DwayMs, -1), tabular.Float(g.LeastConnMs, -1), tabular.Cell{}, tabular.Cell{},
			tabular.Float(g.Gain, -1), tabular.Float(g.Low, -1), tabular.Float(g.High, -1))
	}
	lost, servers := make([]tabular.Cell, len(sizedPolicies)), make([]tabular.Cell, len(sizedPolicies))
	for i, policy := range sizedPolicies {
		if share, ok := d.Lost[policy]; ok {
			lost[i] = tabular.Float(share, -1)
		}
		if d.Target != nil && d.Target.Servers[policy] != nil {
			servers[i] = tabular.Int(*d.Target.Servers[policy])
		}
	}
	if add("lost", all, lost...); d.Target != nil {
		add("servers", all, servers...)
	}
	return table
}
