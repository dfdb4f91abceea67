// Package stamp reads times, durations and numbers as logs and spreadsheets write
// them, and refuses those that could mean two things.
package stamp

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// Kind says what a time is counted from.
type Kind uint8

// The kinds of time. Different kinds cannot be merged.
const (
	Absolute Kind = iota // a known instant
	Zoneless             // a date in an unknown zone, read as UTC
	Relative             // an offset from an unknown start
)

// Time is a parsed stamp.
type Time struct {
	// Nanos is Unix time, unless Kind is Relative.
	Nanos int64
	// Grain is the stamp's last place if that is a second or more, and otherwise 0.
	Grain time.Duration
	Kind  Kind
}

// ErrDateOrder is the error for a date whose day and month could be swapped.
var ErrDateOrder = errors.New("could have the day or the month first; say which with --date-order dmy or --date-order mdy")

// ErrZone is the error for a zone given only by an abbreviation, which many zones share.
var ErrZone = errors.New("abbreviates its zone; name the zone with --time-zone, as in --time-zone Europe/Berlin")

// Clock says how to read the stamps of one file. Its zero value reads all that are
// unambiguous.
type Clock struct {
	Unit   time.Duration // of numbers; if 0, they must be Unix times
	Mark   Mark
	Layout string
	Zone   *time.Location
	Order  string // dmy, mdy or ymd
}

// A number is taken for a Unix time if some unit puts it between 1990 and 2100.
// Units are 1,000 apart and these are 6.5, so at most one unit does.
const earliestUnix, latestUnix = 631_152_000, 4_102_444_800

// Parse reads a stamp.
func (c *Clock) Parse(s string) (Time, error) {
	if c.Layout != "" {
		return c.parseLayout(s)
	}
	n, ok := c.Mark.Parse(s)
	unit := c.Unit
	if !ok {
		number, suffix := splitUnit(s) // as in "7.2 s"
		if n, ok = c.Mark.Parse(number); ok {
			unit, ok = Unit(suffix)
		}
		if !ok {
			return c.parseDate(s)
		}
	}
	if unit == 0 {
		if unit = unixUnit(n); unit == 0 {
			if n.Integer && len(s) == len("20060102150405") {
				return c.parseDate(s)
			}
			return Time{}, ErrUnit
		}
	}
	offset, ok := n.In(unit)
	if !ok {
		return Time{}, ErrSyntax
	}
	t := Time{Nanos: int64(offset)}
	if offset < earliestUnix*time.Second {
		t.Kind = Relative
	}
	if n.Integer && unit >= time.Second {
		t.Grain = unit
	}
	return t, nil
}

func unixUnit(n Number) time.Duration {
	for unit, seconds := time.Second, n.Whole; unit > 0; unit, seconds = unit/1000, seconds/1000 {
		if earliestUnix <= seconds && seconds < latestUnix {
			return unit
		}
	}
	return 0
}

func (c *Clock) parseLayout(s string) (Time, error) {
	t, err := time.ParseInLocation(c.Layout, s, c.location())
	if err != nil {
		return Time{}, ErrSyntax
	}
	stamp := Time{Kind: c.unzoned()}
	if strings.Contains(c.Layout, "07") {
		stamp.Kind = Absolute
	}
	if t.Year() == 0 { // the layout has no year
		t, stamp.Kind = t.AddDate(1972, 0, 0), Relative // a leap year, as year 0 is
	}
	if t.Nanosecond() == 0 {
		stamp.Grain = time.Second
	}
	return stamp.at(t)
}

func (t Time) at(instant time.Time) (Time, error) {
	if unix := instant.Unix(); unix < 0 || unix >= latestUnix {
		return Time{}, ErrSyntax
	}
	t.Nanos = instant.UnixNano()
	return t, nil
}

func (c *Clock) location() *time.Location {
	if c.Zone == nil {
		return time.UTC
	}
	return c.Zone
}

func (c *Clock) unzoned() Kind {
	if c.Zone == nil {
		return Zoneless
	}
	return Absolute
}

// Learn settles the order of day and month from a sample of a file's stamps, and
// fails if the sample cannot be read.
func (c *Clock) Learn(sample []string) error {
	if c.Order == "" {
		dayFirst, monthFirst := c.onlyAs("dmy", "mdy", sample), c.onlyAs("mdy", "dmy", sample)
		switch {
		case dayFirst != "" && monthFirst != "":
			return fmt.Errorf("the time %q has the day first, but %q has the month first; write all dates alike", dayFirst, monthFirst)
		case dayFirst != "":
			c.Order = "dmy"
		case monthFirst != "":
			c.Order = "mdy"
		}
	}
	read, rounded := 0, 0
	for _, s := range sample {
		if t, err := c.Parse(s); err == nil {
			read++
			if e := strings.IndexAny(s, "eE"); t.Kind == Absolute && isDigit(s[0]) && 0 < e && e <= len("1.234567") && s[e+1:] != "" && s[e+1] == '+' {
				rounded++
			}
		} else if !errors.Is(err, ErrSyntax) {
			return nil // the reader meets the same doubt, and knows its line
		}
	}
	switch {
	case len(sample) > 0 && read == 0:
		return fmt.Errorf("the time %.60q cannot be read; it needs a date and a time of day, or a number, or give its form with --time-layout", sample[0])
	case rounded > 1 && rounded == read:
		return fmt.Errorf("the time %.60q has lost its last digits, as in a spreadsheet; export it again with all of them", sample[0])
	}
	return nil
}

// onlyAs returns a stamp of the sample that can be read in order but not in other.
func (c *Clock) onlyAs(order, other string, sample []string) string {
	one, two := *c, *c
	one.Order, two.Order = order, other
	for _, s := range sample {
		if _, err := two.Parse(s); err != nil {
			if _, err := one.Parse(s); err == nil {
				return s
			}
		}
	}
	return ""
}
