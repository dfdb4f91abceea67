package logformat

import (
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// templateLines reads the lines that a [Template] describes, with its variables as columns.
type templateLines struct {
	tabular
	template *Template
	// positions finds a variable by its name.
	positions map[string]int
}

func detectTemplate(lines []Line, l *Layout) error {
	template := l.hints.Template
	found, err := template.columns(&l.hints)
	if err != nil {
		return err
	}
	t := &templateLines{tabular{Layout: l, columns: found}, template, map[string]int{}}
	for i, v := range template.variables {
		t.positions[v.name] = i
	}
	var rows [][]string
	var sample []cells
	for _, line := range lines {
		if values := template.values(line.Text); values != nil {
			rows, sample = append(rows, values), append(sample, t.extract(values))
		}
	}
	if len(rows) == 0 {
		return template.misfit(lines[max(slices.IndexFunc(lines, holdsRequest), 0)])
	}
	l.split = t.split
	if template.dialect.name == "haproxy" && t.has(roleDuration) {
		t.checkHAProxyTimer(sample[0][roleDuration])
	}
	return t.tune(sample, gridOf(rows, cell).first, 0)
}

// checkHAProxyTimer warns of a timer that measures more or less than a request.
func (t *templateLines) checkHAProxyTimer(example string) {
	t.checkLogASAP(strings.HasPrefix(example, "+"))
	_, idle := t.positions["Ti"]
	_, receiving := t.positions["Tq"]
	switch name := t.template.variables[t.index[roleDuration]].name; {
	case name == "Tr":
		t.warnf("HAProxy's %%Tr ends at the response's headers, so it understates the load. Log %%Ta too.")
	case name == "Tt" && !idle && !receiving && t.has(rolePath):
		t.warnf("HAProxy's %%Tt includes the time that a connection was idle before a request, so it overstates the load. Log %%Ta too.")
	}
}

func (t *templateLines) extract(values []string) (c cells) {
	for r, i := range t.index {
		c[r] = cell(values, i)
	}
	if c[roleDuration] == "-1" { // HAProxy's timer for a step that was never finished
		c[roleDuration] = ""
	}
	return c
}

func (t *templateLines) split(line string, r *Record) error {
	values := t.template.values(line)
	if values == nil {
		return ErrForeign
	}
	c := t.extract(values)
	if err := t.fill(&c, r); err != nil {
		return err
	}
	// A line that was cut off can still fit, unless the format ends in fixed text.
	r.Partial = t.template.end == "" && values[len(values)-1] == ""
	if t.has(rolePath) && t.template.variables[t.index[rolePath]].shape == requestShape && malformed(c[rolePath], c[roleStatus]) {
		r.Fate = Unserved
	}
	if t.template.dialect.name == "haproxy" {
		t.fillHAProxy(values, r)
	}
	return nil
}

// fillHAProxy treats the server and the timers as those of HAProxy's own formats are treated.
func (t *templateLines) fillHAProxy(values []string, r *Record) {
	value := func(name string) string {
		if i, ok := t.positions[name]; ok {
			return values[i]
		}
		return ""
	}
	timer := func(name string) time.Duration {
		n, _ := stamp.Point.Parse(value(name))
		d, _ := n.In(time.Millisecond)
		return min(d, MaxDuration)
	}
	if server := value("s"); server != "" && value("b") != "" {
		r.Upstream = value("b") + "/" + server
	} else if server == "" && !absent(value("si")) && value("sp") != "" {
		r.Upstream = value("si") + ":" + value("sp")
	}
	if value("Tc") == "-1" || strings.HasPrefix(value("s"), "<") || value("si") == "-" {
		r.Fate = Unserved
	}
	if !t.has(roleDuration) {
		return
	}
	switch t.template.variables[t.index[roleDuration]].name {
	case "Ta":
		r.Wait = timer("TR") + timer("Tw")
	case "Tu":
		r.Wait = timer("Th") + timer("TR") + timer("Tw")
	case "Tt":
		r.Wait = max(timer("Tq"), timer("Th")+timer("Ti")+timer("TR")) + timer("Tw")
	}
}
