package logformat

import (
	"cmp"
	"slices"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// grid is the first rows of a file, whatever its syntax.
type grid struct {
	rows int
	cell func(row, column int) string
	// first returns a column's first value that is not empty.
	first peek
}

func gridOf[Row any](rows []Row, cell func(row Row, column int) string) grid {
	first := func(column int) string {
		for _, row := range rows[:min(len(rows), peekRows)] {
			if value := cell(row, column); !absent(value) {
				return value
			}
		}
		return ""
	}
	return grid{len(rows), func(row, column int) string { return cell(rows[row], column) }, first}
}

// values returns a column's values in some rows, without the empty ones.
func (g grid) values(rows []int, column int) (values []string) {
	for _, row := range rows {
		if value := g.cell(row, column); !absent(value) {
			values = append(values, value)
		}
	}
	return values
}

const (
	// countedRows finds the share of rows that have a field to within about 3%.
	countedRows = 300
	// maxRivals bounds the columns that are tried for one role.
	maxRivals = 6
)

// requestRows picks rows from all over the grid, by which to choose a role's column. It passes
// over those with no other sign of a request, since a program's messages can have timers too.
func (c *columns) requestRows(g grid, choosing role) (rows []int) {
	filled := func(row int, r role) bool { return r != choosing && c.has(r) && !absent(g.cell(row, c.index[r])) }
	var all []int
	for i, n := 0, min(g.rows, countedRows); i < n; i++ {
		row := i * g.rows / n
		if all = append(all, row); filled(row, rolePath) || filled(row, roleStatus) || filled(row, roleDuration) {
			rows = append(rows, row)
		}
	}
	if len(rows) == 0 {
		return all
	}
	return rows
}

// source returns the column that a role is read from, or -1.
func (c *columns) source(r role) int {
	if r == roleDuration && !c.has(r) && c.index[roleEnd] != c.index[roleTime] {
		return c.index[roleEnd]
	}
	return c.index[r]
}

// rivals returns c, and then the readings in which other columns have a role, the best name first.
func (c *columns) rivals(r role, h *Hints) []columns {
	rivals := []columns{*c}
	for last := *c; last.source(r) >= 0 && len(rivals) < maxRivals; {
		hidden := slices.Clone(last.names)
		hidden[last.source(r)] = "-"
		next, err := findColumns(hidden, h)
		if err != nil || next.source(r) < 0 || next.profile.name != c.profile.name {
			break
		}
		rivals, last = append(rivals, next), next
	}
	return rivals
}

// preferCommon gives each role to the column that most requests have, if the one with
// the best name is missing from half of them. Requests that lack the chosen timer get
// a spare one, if they have another.
func (c *columns) preferCommon(h *Hints, g grid) {
	for _, choice := range []struct {
		role  role
		given string
	}{
		{rolePath, h.Path}, {roleStatus, ""}, {roleMethod, ""}, {roleUpstream, ""}, {roleServer, ""},
		{roleInput, h.InputTokens}, {roleOutput, h.OutputTokens}, {roleTime, h.Time}, {roleDuration, h.Duration},
	} {
		r := choice.role
		if choice.given != "" {
			continue
		}
		rivals := c.rivals(r, h)
		if len(rivals) == 1 {
			continue
		}
		rows := c.requestRows(g, r)
		most := len(g.values(rows, c.source(r)))
		for _, rival := range rivals[1:] {
			if 2*most > len(rows) {
				break
			}
			if values := g.values(rows, rival.source(r)); len(values) > most && rival.suits(r, values[0]) {
				*c, most = rival, len(values)
			}
		}
		if r == roleDuration && c.has(r) {
			c.findSpare(rivals, h, g, rows)
		}
	}
}

// preferFine takes the profile's own timer in place of an end less a start, if those are whole seconds.
func (c *columns) preferFine(h *Hints, g grid) {
	i := slices.Index(c.names, c.profile.fineTimer)
	if c.profile.fineTimer == "" || i < 0 || h.Duration != "" {
		return
	}
	if start, _ := h.Clock.Parse(g.first(c.index[roleTime])); start.Grain > 0 || !c.has(roleEnd) {
		c.index[roleDuration], c.units[roleDuration] = i, suffixUnit(c.names[i])
	}
}

// suits reports whether a value could be of the column that has a role.
func (c *columns) suits(r role, value string) bool {
	return r != roleDuration || !c.has(r) || looksLikeDuration("time", value) || c.units[r] == time.Nanosecond
}

// findSpare finds a timer for the requests that lack the chosen one. Its unit must be known.
func (c *columns) findSpare(rivals []columns, h *Hints, g grid, rows []int) {
	if c.profile.fields[roleDuration] != "" {
		return // The program's other timers measure something else, as JMeter's Latency does.
	}
	untimed := slices.DeleteFunc(rows, func(row int) bool { return !absent(g.cell(row, c.index[roleDuration])) })
	for _, rival := range rivals {
		if !rival.has(roleDuration) {
			continue
		}
		values := g.values(untimed, rival.index[roleDuration])
		if len(values) == 0 || !rival.suits(roleDuration, values[0]) {
			continue
		}
		unit := cmp.Or(rival.units[roleDuration], h.DurationUnit)
		if p := rival.profile; unit == 0 && p.lists(rival.name(roleDuration)) && (!p.ifDecimal || p.fitsDecimals(rival.name(roleDuration), values)) {
			unit = p.durationUnit
		}
		if _, err := stamp.Point.Duration(values[0], unit); err == nil {
			c.index[roleSpare], c.units[roleSpare] = rival.index[roleDuration], unit
			return
		}
	}
}
