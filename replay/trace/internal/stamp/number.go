package stamp

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// maxNanos keeps the difference of two times, less a duration, within an int64. As
// a Unix time it falls in 2116.
const maxNanos = 1<<62 - 1

// Number is a decimal number that is not negative. Its whole part is exact, which a
// float64 is not for a Unix time in nanoseconds.
type Number struct {
	Whole    int64
	Fraction float64
	// Integer says that it was written without a fraction or an exponent.
	Integer bool
}

// Float returns n as a float64.
func (n Number) Float() float64 { return float64(n.Whole) + n.Fraction }

// In returns n units, or false if that is too long.
func (n Number) In(unit time.Duration) (time.Duration, bool) {
	if n.Whole >= maxNanos/int64(unit) {
		return 0, false
	}
	return time.Duration(n.Whole)*unit + time.Duration(math.Round(n.Fraction*float64(unit))), true
}

// Mark is the decimal mark of a column. The zero value is the point.
type Mark bool

// The decimal marks. The other one may set off thousands.
const (
	Point Mark = false
	Comma Mark = true
)

// Parse reads a number.
func (m Mark) Parse(s string) (Number, bool) {
	if m == Point {
		if n, ok := parsePlain(s); ok {
			return n, true
		}
	}
	if s == "" || strings.IndexByte(s, ':') >= 0 {
		return Number{}, false // a time of day, most likely: spare it the slow path
	}
	decimal, thousands := ".", ","
	if m == Comma {
		decimal, thousands = ",", "."
	}
	whole, fraction, marked := strings.Cut(strings.TrimPrefix(s, "+"), decimal)
	groups := strings.FieldsFunc(whole, func(r rune) bool { return strings.ContainsRune(thousands+" '’", r) })
	for i, group := range groups {
		if len(groups) > 1 && (len(group) > 3 || i > 0 && len(group) < 3 || i == 0 && group[0] == '0') {
			return Number{}, false
		}
	}
	if whole = strings.Join(groups, ""); marked {
		whole += "." + fraction
	}
	return parsePlain(whole)
}

func parsePlain(s string) (n Number, ok bool) {
	i := 0
	for ; i < len(s) && isDigit(s[i]); i++ {
		if n.Whole > (math.MaxInt64-9)/10 {
			return Number{}, false
		}
		n.Whole = n.Whole*10 + int64(s[i]-'0')
	}
	if i == len(s) {
		n.Integer = true
		return n, i > 0
	}
	if s[i] == '.' {
		digits, scale := 0.0, 1.0
		for i++; i < len(s) && isDigit(s[i]); i++ {
			if scale < 1e18 {
				digits, scale = digits*10+float64(s[i]-'0'), scale*10
			}
		}
		if i == len(s) {
			n.Fraction = digits / scale
			return n, len(s) > 1
		}
	}
	if s[i] != 'e' && s[i] != 'E' {
		return Number{}, false
	}
	f, err := strconv.ParseFloat(s, 64)
	if err != nil || f >= math.MaxInt64 {
		return Number{}, false
	}
	whole, fraction := math.Modf(f)
	return Number{Whole: int64(whole), Fraction: fraction}, true
}

// LearnMark finds the decimal mark of a column. If every mark in it could as well
// set off thousands, as in 1,234, it returns one such value as doubt, and the mark
// that this value holds.
func LearnMark(values []string) (mark Mark, doubt string) {
	for _, value := range values {
		last := strings.LastIndexAny(value, ".,")
		if last < 0 || strings.IndexByte(value, ':') >= 0 {
			continue
		}
		held := Mark(value[last] == ',')
		number, _ := splitUnit(value)
		_, asDecimal := held.Parse(number)
		_, asThousands := (!held).Parse(number)
		switch {
		case asDecimal && asThousands:
			mark, doubt = held, value
		case asDecimal:
			return held, ""
		case asThousands:
			return !held, ""
		}
	}
	return mark, doubt
}

// Unit returns the unit of time that a name such as "ms" or "seconds" stands for.
func Unit(name string) (time.Duration, bool) {
	switch strings.ToLower(name) {
	case "ns", "nsec", "nano", "nanos", "nanosecond", "nanoseconds":
		return time.Nanosecond, true
	case "us", "µs", "μs", "usec", "microsec", "micro", "micros", "microsecond", "microseconds":
		return time.Microsecond, true
	case "ms", "msec", "msecs", "millisec", "milli", "millis", "millisecond", "milliseconds":
		return time.Millisecond, true
	case "s", "sec", "secs", "second", "seconds", "fracsec":
		return time.Second, true
	case "min", "mins", "minute", "minutes":
		return time.Minute, true
	case "h", "hour", "hours":
		return time.Hour, true
	case "d", "day", "days":
		return 24 * time.Hour, true
	}
	return 0, false
}

// UnitName names a unit in the plural.
func UnitName(unit time.Duration) string {
	for _, name := range []string{"nanoseconds", "microseconds", "milliseconds", "seconds", "minutes", "hours", "days"} {
		if known, _ := Unit(name); known == unit {
			return name
		}
	}
	return fmt.Sprintf("units of %v", unit)
}

// ErrSyntax is the error for text that is no time or duration.
var ErrSyntax = errors.New("cannot be read")

// ErrUnit is the error for a plain number whose unit is not known.
var ErrUnit = errors.New("has no unit")

// Duration reads a plain number of units, or a duration that states its own unit:
// "12 ms", "1m3.5s" or "0:01:03.5".
func (m Mark) Duration(s string, unit time.Duration) (time.Duration, error) {
	number, suffix := splitUnit(s)
	if stated, ok := Unit(suffix); ok {
		unit = stated
	} else if suffix != "" {
		number = ""
	}
	n, ok := m.Parse(number)
	if !ok {
		return compound(s)
	}
	if unit == 0 {
		return 0, ErrUnit
	}
	if d, ok := n.In(unit); ok {
		return d, nil
	}
	return 0, ErrSyntax
}

func compound(s string) (time.Duration, error) {
	if parts := strings.Split(s, ":"); len(parts) == 3 {
		s = parts[0] + "h" + parts[1] + "m" + strings.Replace(parts[2], ",", ".", 1) + "s"
	}
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 || d > maxNanos {
		return 0, ErrSyntax
	}
	return d, nil
}

func splitUnit(s string) (number, unit string) {
	end := len(s)
	for end > 0 && !isDigit(s[end-1]) && s[end-1] != '.' {
		end--
	}
	return s[:end], strings.TrimSpace(s[end:])
}

func isDigit(b byte) bool { return b-'0' <= 9 }
