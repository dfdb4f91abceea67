package stamp_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

func Example() {
	var clock stamp.Clock
	t, _ := clock.Parse("25/Mar/2024:13:00:00 +0100")
	fmt.Println(time.Unix(0, t.Nanos).UTC(), t.Grain)
	_, err := clock.Parse("01/02/2024 10:00")
	fmt.Println(errors.Is(err, stamp.ErrDateOrder))
	// Output:
	// 2024-03-25 12:00:00 +0000 UTC 1s
	// true
}

var layouts = []string{
	time.RFC3339, time.RFC3339Nano, time.RFC1123Z, time.RubyDate, time.ANSIC, time.DateTime, time.RFC822Z,
	"2006-01-02T15:04:05.000Z0700", "2006/01/02 15:04:05.000000000", "02/Jan/2006:15:04:05 -0700", "02/Jan/06:15:04:05",
	"2006-01-02 15:04:05,000", "2006-01-02 15:04:05.999999-07", "2006-01-02 15:04:05 -0700 CEST", "2006-01-02_15-04-05",
	"2.1.2006 15.04.05", "January 2, 2006 at 3:04:05 PM", "Jan 2, 2006 @ 15:04:05.000", "Monday, 2-Jan-06 3:04 pm",
	"20060102T150405Z0700", "20060102150405", "2006年1月2日 15:04:05", "15:04:05 2006-01-02", "Mon Jan 02 2006 15:04:05 GMT-0700",
}

func TestSpellingsAgreeWithTheStandardLibrary(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var clock stamp.Clock
	for range 200 {
		instant := time.Unix(1e9+random.Int64N(1e9), random.Int64N(1e9)).In(time.FixedZone("", (random.IntN(49)-24)*1800))
		for _, layout := range layouts {
			text := instant.Format(layout)
			want, err := time.Parse(layout, text)
			if err != nil {
				t.Fatal(err)
			}
			if got, err := clock.Parse(text); err != nil || got.Nanos != want.UnixNano() {
				t.Fatalf("%q: got %v, %v", text, time.Unix(0, got.Nanos).UTC(), err)
			}
		}
	}
}

func TestWhatIsNoTimeIsRefused(t *testing.T) {
	var clock stamp.Clock
	for _, text := range []string{
		"", "Total", "-5", "NaN", "1e400", "2024-03-25", "12:00:00", "Mar 25 12:00:00", "2024-02-30 12:00:00", "2024-13-01 12:00:00",
		"2024-03-25 24:00:00", "2024-03-25 13:00 PM", "2024-03-25 12:00:00 +2500", "0001-01-01T00:00:00Z", "2024-03-25 12:00:00 soon",
	} {
		if got, err := clock.Parse(text); !errors.Is(err, stamp.ErrSyntax) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func TestOneDateSettlesTheOrder(t *testing.T) {
	for later, want := range map[string]time.Month{"13/02/2024 10:00": time.February, "01/13/2024 10:00": time.January} {
		var clock stamp.Clock
		if err := clock.Learn([]string{"01/02/2024 10:00", later}); err != nil {
			t.Fatal(err)
		}
		if got, err := clock.Parse("01/02/2024 10:00"); err != nil || time.Unix(0, got.Nanos).UTC().Month() != want || got.Grain != time.Minute {
			t.Errorf("before %s: got %v, %v", later, got, err)
		}
	}
}

func TestDecimalMarks(t *testing.T) {
	for value, want := range map[string]float64{
		"1.5": 1.5, "1,5": 1.5, "0,123": 0.123, "1234,567": 1234.567, "1,234.5": 1234.5, "1.234,5": 1234.5,
		"1.234.567": 1234567, "1 234,5": 1234.5, "1'234.5": 1234.5, "1,5E+3": 1500, "+7": 7,
	} {
		mark, doubt := stamp.LearnMark([]string{"12", value})
		if n, ok := mark.Parse(value); !ok || doubt != "" || n.Float() != want {
			t.Errorf("%q: got %v, %v, doubt %q", value, n.Float(), ok, doubt)
		}
	}
	if _, doubt := stamp.LearnMark([]string{"12", "1,234"}); doubt != "1,234" {
		t.Errorf("doubt %q", doubt)
	}
}

func TestDurations(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"1.5": 1500 * time.Microsecond, "2 sec": 2 * time.Second, "56.8µs": 56800, "1m3.5s": 63500 * time.Millisecond, "0:01:03.5": 63500 * time.Millisecond,
	} {
		if got, err := stamp.Point.Duration(text, time.Millisecond); err != nil || got != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, layout := range append(layouts, "1711368000.25", "1.7e+12", "1m3s", "1.234,5") {
		f.Add(time.Unix(1711368000, 5e8).UTC().Format(layout))
	}
	f.Fuzz(func(t *testing.T, text string) {
		var clock stamp.Clock
		got, err := clock.Parse(text)
		if err == nil && got.Nanos < 0 {
			t.Errorf("got %v", got)
		}
		if want, wantErr := time.Parse(time.RFC3339Nano, text); err == nil && wantErr == nil && want.Year() > 99 && got.Nanos != want.UnixNano() {
			t.Errorf("got %v, want %v", time.Unix(0, got.Nanos), want)
		}
		_ = clock.Learn([]string{text})
		mark, _ := stamp.LearnMark([]string{text})
		if d, err := mark.Duration(text, time.Second); err == nil && d < 0 {
			t.Errorf("got %v", d)
		}
	})
}
