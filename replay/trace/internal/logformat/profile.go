package logformat

import (
	"slices"
	"strings"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// profileNames returns the names of the formats that are known by their fields.
func profileNames() (names []string) {
	for _, p := range profiles {
		if p.name != "" && !slices.Contains(names, p.name) {
			names = append(names, p.name)
		}
	}
	return names
}

// findProfile returns the first profile that fits the normalized names. If format
// names some profiles, it returns one of those, whether or not it fits.
func findProfile(plain []string, software, format string) (found profile) {
	named := format != "" && slices.ContainsFunc(profiles, func(p profile) bool { return p.name == format })
	isThere := func(name string) bool {
		if word, ok := strings.CutPrefix(name, "#"); ok {
			return strings.EqualFold(word, software)
		}
		return slices.Contains(plain, normalize(name))
	}
	for _, p := range profiles {
		if named && p.name != format {
			continue
		}
		fits := true
		for alternatives := range strings.FieldsSeq(p.has) {
			fits = fits && slices.ContainsFunc(strings.Split(alternatives, "|"), isThere)
		}
		if fits {
			return p
		}
		if named && found.name == "" {
			found = p
		}
	}
	return found
}

// applyProfile gives roles to the fields that the profile names.
func (c *columns) applyProfile(plain []string) {
	for r, names := range c.profile.fields {
		for name := range strings.FieldsSeq(names) {
			if name == noColumn {
				c.index[r], c.units[r] = -1, 0
			} else if i := slices.Index(plain, normalize(name)); i >= 0 {
				c.index[r], c.units[r] = i, suffixUnit(c.names[i])
				c.start = c.start && r != roleTime
				break
			}
		}
	}
}

// lists reports whether a field is among those that identify the profile.
func (p *profile) lists(name string) bool {
	names := strings.FieldsFunc(p.has, func(r rune) bool { return r == ' ' || r == '|' })
	return slices.ContainsFunc(names, func(known string) bool { return normalize(known) == normalize(name) })
}

// fitsDecimals reports whether a column of durations meets the profile's ifDecimal.
func (p *profile) fitsDecimals(name string, values []string) bool {
	decimals := false
	for _, value := range values {
		if n, ok := stamp.Point.Parse(value); ok && !n.Integer {
			if _, fraction, _ := strings.Cut(value, "."); len(fraction) > len("000") {
				return false
			}
			decimals = true
		}
	}
	return decimals && p.lists(name)
}

// knownHeader returns the names of the columns, if first is a row of a table that a
// program writes without them. It also returns what separates the row's first cells.
func knownHeader(first string) (names []string, delimiter rune) {
	for _, p := range profiles {
		if p.row != nil && p.row.MatchString(first) {
			return strings.Split(p.header, ","), rune(first[strings.IndexAny(first, ",\t")])
		}
	}
	return nil, 0
}
