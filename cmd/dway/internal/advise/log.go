package advise

import (
	"fmt"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay"
)

// reproduces is false if there is a log, and replay does not agree with it.
func (a *Advice) reproduces() bool { return a.log == nil || a.log.Agrees }

// logDocument is a log beside its replay.
type logDocument struct {
	Reproduced bool   `json:"reproduced"`
	Policy     string `json:"policy"`
	// Figures begins with the mean of all requests.
	Figures []loggedFigure `json:"figures"`
}

type loggedFigure struct {
	Measure  string  `json:"measure"`
	LogMs    float64 `json:"log_ms"`
	ReplayMs float64 `json:"replay_ms"`
}

func newLogDocument(s *whatif.Scenario, log *whatif.Reproduction) *logDocument {
	if log == nil {
		return nil
	}
	var logged, replayed trial
	logged.add(s, whatif.Outcome{Result: log.Logged})
	for _, result := range log.Replayed {
		replayed.add(s, whatif.Outcome{Result: result})
	}
	d := &logDocument{Reproduced: log.Agrees, Policy: log.Policy}
	add := func(name string, measure func(*trial) series) {
		d.Figures = append(d.Figures, loggedFigure{name, milliseconds(measure(&logged).Average()), milliseconds(measure(&replayed).Average())})
	}
	add("mean", func(t *trial) series { return t.mean })
	add("p50", func(t *trial) series { return t.p50 })
	add("p99", func(t *trial) series { return t.p99 })
	for i, f := range logged.flows {
		if !f.rare {
			add("mean of "+f.label(), func(t *trial) series { return t.flows[i].mean })
			add("p99 of "+f.label(), func(t *trial) series { return t.flows[i].p99 })
		}
	}
	return d
}

// logSentence says whether replay agrees with the log.
func (a *Advice) logSentence() string {
	mean := a.logFigures.Figures[0]
	switch {
	case a.log.Unexplained:
		return "Replay cannot tell this log's queueing from its work."
	case !a.log.Agrees:
		return fmt.Sprintf("Replay does not reproduce the log. The log's mean is %.1f ms, and replay's is %.1f ms under %s.", mean.LogMs, mean.ReplayMs, a.log.Policy)
	}
	return fmt.Sprintf("Replay reproduces the log. The log's mean is %.1f ms, and replay's is %.1f ms under %s.", mean.LogMs, mean.ReplayMs, a.log.Policy)
}

// besideTheLog compares the advice with the log's own policy, if that is not least_conn and the traffic is the same.
func (a *Advice) besideTheLog() string {
	if s := a.Scenario; a.log == nil || a.log.Policy == string(replay.LeastConn) || s.Speed != 1 || s.Requests != a.log.Logged.Requests || len(s.Faults) > 0 {
		return ""
	}
	return fmt.Sprintf(" Your proxy seems to use %s: its mean was %.1f ms, and this block's would be %.1f ms.",
		a.log.Policy, a.logFigures.Figures[0].LogMs, milliseconds(a.advised.mean.Average()))
}

func (d *logDocument) table() tabular.Table {
	table := tabular.Table{Header: []string{"latency in ms", "the log", "replay"}}
	for _, f := range d.Figures {
		table.Add(tabular.Text(f.Measure), tabular.Float(f.LogMs, 1), tabular.Float(f.ReplayMs, 1))
	}
	return table
}
