package stamp

import (
	"strings"
	"time"
)

// date gathers the pieces of a written date, in whatever order they come. One scan
// serves every spelling, at a tenth of the cost of trying layouts in turn.
type date struct {
	rest string

	numbers, digits [3]int // the date's numbers, and their lengths
	count           int
	month           int  // if given by name
	dotted          bool // 31.12.2024, which only those who put the day first write

	timed                      bool
	hour, minute, second, nano int
	grain                      time.Duration

	zoned, abbreviated bool
	offset             int // seconds east of UTC
}

func (c *Clock) parseDate(s string) (Time, error) {
	d := date{rest: s}
	for before := byte(' '); d.rest != ""; {
		ok, next := true, d.rest[0]
		switch {
		case isDigit(next):
			ok = d.scanNumber(before)
		case isLetter(next):
			ok = d.scanWord()
		case d.timed && (next == '+' || next == '-' && (before == ' ' || d.complete())):
			ok = d.scanOffset()
		case next >= 0x80 || strings.IndexByte(" -/.,:_()[]'@", next) >= 0: // 0x80: odd spaces, and 年月日
			d.dotted = d.dotted || next == '.' && d.count == 1 && !d.timed
			d.rest = d.rest[1:]
		default:
			ok = false
		}
		if !ok {
			return Time{}, ErrSyntax
		}
		before = next
	}
	return c.resolve(&d)
}

func (d *date) complete() bool { return d.count == 3 || d.count == 2 && d.month > 0 }

// take consumes at most limit digits.
func (d *date) take(limit int) (value, digits int) {
	for digits < limit && digits < len(d.rest) && isDigit(d.rest[digits]) {
		value = value*10 + int(d.rest[digits]-'0')
		digits++
	}
	d.rest = d.rest[digits:]
	return value, digits
}

// skip consumes one of the marks, if a digit follows it.
func (d *date) skip(marks string) bool {
	if len(d.rest) < 2 || !isDigit(d.rest[1]) || strings.IndexByte(marks, d.rest[0]) < 0 {
		return false
	}
	d.rest = d.rest[1:]
	return true
}

func (d *date) atDigit() bool { return d.rest != "" && isDigit(d.rest[0]) }

func (d *date) scanNumber(before byte) bool {
	if d.complete() {
		return !d.timed && d.scanClock()
	}
	start := d.rest
	value, digits := d.take(8)
	switch {
	case digits == 8 && d.count == 0 && d.month == 0:
		d.numbers, d.digits, d.count = [3]int{value / 10000, value / 100 % 100, value % 100}, [3]int{4, 2, 2}, 3
		return true
	case digits <= 2 && before != '/' && !d.timed && strings.HasPrefix(d.rest, ":"):
		d.rest = start // the time comes before the year
		return d.scanClock()
	}
	d.numbers[d.count], d.digits[d.count] = value, digits
	d.count++
	return digits <= 2 || digits == 4
}

func (d *date) scanClock() bool {
	var digits int
	d.timed, d.grain = true, time.Minute
	d.hour, _ = d.take(2)
	mark := ""
	if !d.atDigit() {
		if mark = d.rest[:min(1, len(d.rest))]; !d.skip(":.-") {
			return false
		}
	}
	if d.minute, digits = d.take(2); digits != 2 {
		return false
	}
	if d.skip(mark) || mark == "" && d.atDigit() {
		d.grain = time.Second
		if d.second, digits = d.take(2); digits != 2 {
			return false
		}
		if d.skip(".,") {
			d.grain = 0
			for d.nano, digits = d.take(9); digits < 9; digits++ {
				d.nano *= 10
			}
			d.take(9)
		}
	}
	return !d.atDigit() && d.hour < 24 && d.minute < 60 && d.second <= 60
}

func (d *date) scanOffset() bool {
	sign := 1
	if d.rest[0] == '-' {
		sign = -1
	}
	d.rest = d.rest[1:]
	hours, digits := d.take(2)
	d.skip(":")
	minutes, _ := d.take(2)
	d.zoned, d.offset = true, sign*(hours*3600+minutes*60)
	return digits > 0 && hours <= 14 && minutes < 60
}

func (d *date) scanWord() bool {
	n := 1
	for n < len(d.rest) && isLetter(d.rest[n]) {
		n++
	}
	word := d.rest[:n]
	d.rest = d.rest[n:]
	is := func(other string) bool { return strings.EqualFold(word, other) }
	abbreviates := func(name string) bool { return 3 <= n && n <= len(name) && is(name[:n]) }
	switch {
	case is("T"):
		return true
	case is("Z"), is("UTC"), is("GMT"):
		d.zoned = true
		return true
	case d.timed && (is("AM") || is("PM") || (is("A") || is("P")) && strings.HasPrefix(strings.ToLower(d.rest), ".m")):
		if n == 1 {
			d.rest = d.rest[len(".m"):]
		}
		ok := 1 <= d.hour && d.hour <= 12
		if d.hour %= 12; word[0]|0x20 == 'p' {
			d.hour += 12
		}
		return ok
	}
	for month := time.January; month <= time.December; month++ {
		if abbreviates(month.String()) {
			ok := d.month == 0 && d.count < 3
			d.month = int(month)
			return ok
		}
	}
	for day := time.Sunday; day <= time.Saturday; day++ {
		if abbreviates(day.String()) {
			return true
		}
	}
	if d.timed && 2 < n && n <= 5 && word == strings.ToUpper(word) {
		d.abbreviated = true
		return true
	}
	return is("at") || is("of") || is("st") || is("nd") || is("rd") || is("th")
}

func (c *Clock) resolve(d *date) (Time, error) {
	if !d.timed || !d.complete() || d.count == 3 && d.month > 0 {
		return Time{}, ErrSyntax
	}
	year, month, day, err := d.calendar(c.Order)
	if err != nil {
		return Time{}, err
	}
	if max(d.digits[0], d.digits[1], d.digits[2]) <= 2 {
		year = 1969 + (year+31)%100 // as POSIX has it
	}
	if month < 1 || month > 12 || day < 1 || day > 28 && time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Day() != day {
		return Time{}, ErrSyntax
	}
	t, zone := Time{Grain: d.grain}, time.UTC
	if !d.zoned {
		if d.abbreviated && c.Zone == nil {
			return Time{}, ErrZone
		}
		t.Kind, zone = c.unzoned(), c.location()
	}
	return t.at(time.Date(year, time.Month(month), day, d.hour, d.minute, d.second-d.offset, d.nano, zone))
}

func (d *date) calendar(order string) (year, month, day int, err error) {
	a, b, c := d.numbers[0], d.numbers[1], d.numbers[2]
	yearFirst := d.digits[0] == 4 || order == "ymd" && d.digits[d.count-1] < 4
	switch {
	case d.month > 0 && yearFirst:
		return a, d.month, b, nil
	case d.month > 0:
		return b, d.month, a, nil
	case yearFirst:
		return a, b, c, nil
	case order == "mdy", order != "dmy" && b > 12:
		return c, a, b, nil
	case order == "dmy", a > 12, a == b, d.dotted:
		return c, b, a, nil
	}
	return 0, 0, 0, ErrDateOrder
}

func isLetter(b byte) bool { return (b|0x20)-'a' < 26 }
