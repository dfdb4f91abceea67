package logformat

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// columns says which column has each role, and what unit its name states.
type columns struct {
	names []string
	index [roleCount]int // -1 for none
	units [roleCount]time.Duration
	// start says that the time column's name speaks of the start.
	start bool
	// guessed says that the time column is known only by having a twin for the end.
	guessed bool
	profile profile
}

func (c *columns) has(r role) bool { return c.index[r] >= 0 }

func (c *columns) name(r role) string { return c.names[c.index[r]] }

// found counts the roles that have a column.
func (c *columns) found() (n int) {
	for r := range roleCount {
		if c.has(r) {
			n++
		}
	}
	return n
}

// findColumns gives roles to named columns. It returns what it found even with an error.
func findColumns(names []string, h *Hints) (c columns, err error) {
	c.names = names
	plain, leaves := make([]string, len(names)), make([]string, len(names))
	for i, name := range names {
		plain[i], leaves[i] = normalize(name), normalize(name[strings.LastIndexByte(name, '.')+1:])
	}
	for r := range roleCount {
		c.index[r] = -1
		c.findKnown(r, plain, leaves)
	}
	c.profile = findProfile(plain, h.software, h.Format)
	c.applyProfile(plain)
	err = c.applyHints(h, plain, leaves)
	c.findStartAndEnd(plain)
	if c.index[roleDate] == c.index[roleTime] {
		c.index[roleDate] = -1
	}
	if !c.has(roleTime) {
		c.index[roleTime], c.units[roleTime] = c.index[roleEnd], c.units[roleEnd]
	}
	if err == nil && !c.has(roleTime) {
		err = errNoTimeColumn
	}
	return c, err
}

// applyHints gives roles to the columns that the user has named.
func (c *columns) applyHints(h *Hints, plain, leaves []string) (err error) {
	for _, given := range []struct {
		role       role
		flag, name string
	}{
		{roleTime, "time", h.Time}, {roleDuration, "duration", h.Duration}, {rolePath, "path", h.Path}, {roleClass, "class", h.Class},
		{roleInput, "input-tokens", h.InputTokens}, {roleOutput, "output-tokens", h.OutputTokens},
	} {
		if given.name != "" && !c.findGiven(given.role, given.name, plain) && err == nil {
			err = fmt.Errorf("--%s-column %q is not among the columns, which are %s", given.flag, given.name, list(c.names))
		}
	}
	if !h.WantBlocks {
		c.index[roleBlocks] = -1
	}
	if h.Key != "" && !c.findHeader(roleKey, h.Key, plain, leaves) && err == nil {
		err = fmt.Errorf("--key-from %q is not among the columns, which are %s", h.Key, list(c.names))
	}
	if h.Tenant != "" && !c.findHeader(roleTenant, h.Tenant, plain, leaves) && err == nil {
		err = fmt.Errorf("--tenant-from %q is not among the columns, which are %s", h.Tenant, list(c.names))
	}
	return err
}

// findKnown prefers a whole name to the last part of a nested one.
func (c *columns) findKnown(r role, plain, leaves []string) {
	for rank, known := range knownNames[r] {
		for _, names := range [][]string{plain, leaves} {
			for i, name := range names {
				if unit, ok := matchName(r, known, name, c.names[i]); ok {
					c.index[r], c.units[r] = i, unit
					c.start = c.start || r == roleTime && rank < startNames
					return
				}
			}
		}
	}
}

// findStartAndEnd finds two columns whose names differ only in saying start or end,
// such as call_begin and call_end, unless other columns already give the duration.
func (c *columns) findStartAndEnd(plain []string) {
	if c.has(roleTime) && c.has(roleEnd) || c.has(roleDuration) && (c.has(roleTime) || c.has(roleEnd)) {
		return
	}
	for i, name := range plain {
		for _, pair := range [][2]string{{"start", "end"}, {"begin", "end"}, {"start", "finish"}, {"start", "stop"}} {
			if !strings.Contains(name, pair[0]) || c.has(roleTime) && c.index[roleTime] != i {
				continue
			}
			if end := slices.Index(plain, strings.Replace(name, pair[0], pair[1], 1)); end >= 0 {
				c.guessed = !c.has(roleTime)
				c.index[roleTime], c.index[roleEnd], c.start = i, end, true
				c.units[roleTime] = cmp.Or(c.units[roleTime], suffixUnit(c.names[i]))
				return
			}
		}
	}
}

// matchName reports whether plain, which stands for written, is a known name. That of
// a time or a duration may end in a unit, or be a plural.
func matchName(r role, known, plain, written string) (unit time.Duration, ok bool) {
	suffix, ok := strings.CutPrefix(plain, known)
	switch {
	case !ok, suffix != "" && r != roleTime && r != roleEnd && r != roleDuration:
		return 0, false
	case len(suffix) == 1: // a unit only if it stands apart, as in "duration_s"
		unit = suffixUnit(written)
		return unit, unit != 0 || suffix == "s" && known != "service"
	case suffix == "":
		return 0, known != "service" // which alone is the name of one
	}
	return stamp.Unit(strings.TrimPrefix(suffix, "in"))
}

// findGiven finds a column by its name, or by its position from 1.
func (c *columns) findGiven(r role, name string, plain []string) bool {
	i := slices.Index(c.names, name)
	if i < 0 && normalize(name) != "" {
		i = slices.Index(plain, normalize(name))
	}
	if position, err := strconv.Atoi(name); i < 0 && err == nil && 1 <= position && position <= len(plain) {
		i = position - 1
	}
	if i != c.index[r] {
		c.index[r], c.units[r], c.start = i, 0, c.start && r != roleTime
		if i >= 0 {
			c.units[r] = suffixUnit(c.names[i])
		}
	}
	return i >= 0 || name == noColumn && r != roleTime
}

// findHeader is findGiven, but also finds a header under NGINX's or Traefik's name for it, or in a nested object.
func (c *columns) findHeader(r role, name string, plain, leaves []string) bool {
	c.findGiven(r, name, plain)
	for _, prefix := range []string{"", "http", "request"} {
		if !c.has(r) {
			c.index[r] = slices.Index(leaves, prefix+normalize(name))
		}
	}
	return c.has(r)
}
