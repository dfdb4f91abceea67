package logformat

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// A line is matched in time that is proportional to its length times the format's, so both are bounded.
const (
	maxTemplateBytes = 4 << 10
	maxVariables     = 100
	// maxTemplateLine is twice the headers that NGINX accepts by default.
	maxTemplateLine = 64 << 10
)

// Template is a server's own description of its log lines, such as NGINX's log_format.
type Template struct {
	dialect   *dialect
	variables []variable
	end       string // the text after the last variable
	pattern   *regexp.Regexp
}

// variable is a field of a template.
type variable struct {
	meaning
	rank          int
	before        string // the text between the previous variable and this
	written, name string
}

// ParseTemplate reads a format, with or without the directive and quotes that it has in
// the server's configuration. Its errors read on from the flag's name.
func ParseTemplate(config string) (*Template, error) {
	if len(config) > maxTemplateBytes {
		return nil, fmt.Errorf("is longer than the limit of %d KiB", maxTemplateBytes>>10)
	}
	format := strings.ToValidUTF8(formatString(config), "\uFFFD")
	var t *Template
	most := 0
	for i := range dialects {
		if candidate, known := dialects[i].parse(format); known > most {
			t, most = candidate, known
		}
	}
	switch {
	case t == nil:
		return nil, errors.New("has no variable of NGINX, Apache, HAProxy, uWSGI or gunicorn that describes a request; " +
			"put it in single quotes, so that the shell leaves its variables alone")
	case len(t.variables) > maxVariables:
		return nil, fmt.Errorf("has more than the limit of %d variables", maxVariables)
	}
	var err error
	t.pattern, err = regexp.Compile(t.expression(len(t.variables)) + literal(t.end) + "$")
	return t, err
}

// parse also returns the length of the variables that the dialect knows.
func (d *dialect) parse(format string) (t *Template, known int) {
	const percent = "\x00" // stands for %%, which starts no variable
	if d.name != "nginx" {
		format = strings.ReplaceAll(format, "%%", percent)
	}
	text := func(from, to int) string { return strings.ReplaceAll(format[from:to], percent, "%") }
	t, from := &Template{dialect: d}, 0
	for _, at := range d.variable.FindAllStringIndex(format, maxVariables+1) {
		v := variable{before: text(from, at[0]), written: format[at[0]:at[1]]}
		v.name, from = strings.Join(d.variable.FindStringSubmatch(v.written)[1:], ""), at[1]
		if v.meaning, v.rank = d.explain(v.name); v.rank >= 0 {
			known += len(v.written)
		}
		if v.piece && v.role == roleTime && v.shape == `.+?` {
			v.shape = strftimeShape(v.name)
		}
		if n := len(t.variables); n > 0 && t.variables[n-1].continuesWith(v) {
			last := &t.variables[n-1]
			last.written, last.shape = last.written+v.before+v.written, last.shape+literal(v.before)+v.shape
		} else {
			t.variables = append(t.variables, v)
		}
	}
	t.end = text(from, len(format))
	return t, known
}

// continuesWith reports whether next is more of the same time, as in %{sec}t.%{msec_frac}t.
func (v *variable) continuesWith(next variable) bool {
	return v.piece && v.role == roleTime && next.piece && len(next.before) <= 1 && (next.role == noRole || next.atEnd == v.atEnd)
}

// strftimeShape allows a time as many words as its format has, as in {%d %b %Y}t.
func strftimeShape(format string) string {
	return `\S+?` + strings.Repeat(` +\S+?`, len(strings.Fields(format))-1)
}

// blanks match more loosely than other text, since lines are trimmed and HAProxy joins spaces.
var blanks = regexp.MustCompile(` +|\t`)

func literal(text string) string {
	return blanks.ReplaceAllStringFunc(regexp.QuoteMeta(text), func(blank string) string {
		if blank == "\t" {
			return `(?:\t|$)`
		}
		return `(?: +|$)`
	})
}

// expression matches a line up to the end of its first n variables, with a group for each.
// A logging system may have put words before the line.
func (t *Template) expression(n int) string {
	var e strings.Builder
	e.WriteString(`^(?:.*?\s)??`)
	for i, v := range t.variables[:n] {
		before, after, shape := v.before, t.end, v.shape
		if i+1 < len(t.variables) {
			after = t.variables[i+1].before
		}
		if i > 0 && t.variables[i-1].mayVanish() && strings.HasPrefix(before, " ") {
			e.WriteString(" *")
			before = strings.TrimLeft(before, " ")
		}
		switch {
		case shape != "":
		case after == "" || after[0] == ' ':
			shape = `\S*`
		case t.dialect.quotes: // HAProxy's aliases hold no spaces, and it joins them with colons and slashes.
			shape = `\S*?`
		default:
			shape = textShape
		}
		if t.dialect.quotes && !v.mayVanish() {
			shape = `"[^"]*"|` + shape
		}
		e.WriteString(literal(before) + "(" + shape + ")")
	}
	return e.String()
}

func (v *variable) mayVanish() bool { return v.shape == capturesShape || v.shape == emptyShape }

// misfit says where a line parts from the template.
func (t *Template) misfit(line Line) error {
	place := "at its start"
	for n := 1; n <= len(t.variables) && len(line.Text) <= maxTemplateLine; n++ {
		if pattern, err := regexp.Compile(t.expression(n)); err != nil || !pattern.MatchString(line.Text) {
			break
		}
		place = fmt.Sprintf("after %.60q", t.variables[n-1].written)
	}
	return unknownError(fmt.Sprintf("has no line that fits --log-format, read as %s's: line %d does not fit %s; it is %.300q", t.dialect.name, line.Number, place, line.Text))
}

// values returns the value of each variable, or nil if the line does not fit.
func (t *Template) values(line string) []string {
	if len(line) > maxTemplateLine {
		return nil
	}
	values := t.pattern.FindStringSubmatch(line)
	if values == nil {
		return nil
	}
	for i, value := range values {
		if t.dialect.quotes && len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
			values[i] = value[1 : len(value)-1]
		}
	}
	return values[1:]
}

// headerVariable matches the variables of Apache and gunicorn for a request's header.
var headerVariable = regexp.MustCompile(`^\{(.+)\}i$`)

// columns gives roles to the variables, with each as a column that flags can name.
func (t *Template) columns(h *Hints) (c columns, err error) {
	for r := range roleCount {
		c.index[r] = -1
	}
	plain := make([]string, len(t.variables))
	for i, v := range t.variables {
		c.names, plain[i] = append(c.names, v.written), normalize(headerVariable.ReplaceAllString(v.name, "http_$1"))
		if v.role != noRole && (!c.has(v.role) || v.rank < t.variables[c.index[v.role]].rank) {
			c.index[v.role] = i
		}
	}
	if err := c.applyHints(h, plain, plain); err != nil {
		return c, err
	}
	if !c.has(roleTime) {
		return c, fmt.Errorf("--log-format, read as %s's, has no variable for the time; add one, or choose it with --time-column from %s", t.dialect.name, list(c.names))
	}
	c.profile = profile{name: t.dialect.name, atEnd: t.variables[c.index[roleTime]].atEnd}
	if c.has(roleDuration) {
		c.units[roleDuration] = cmp.Or(t.variables[c.index[roleDuration]].unit, c.units[roleDuration])
	} else if !c.profile.atEnd {
		c.index[roleEnd] = slices.IndexFunc(t.variables, func(v variable) bool { return v.role == roleTime && v.atEnd })
	}
	return c, nil
}
