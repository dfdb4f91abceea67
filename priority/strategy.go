package priority

import (
	"fmt"
	"slices"
	"strings"
)

// Strategy is how a request of some class ranks servers. The zero Strategy is
// [MineThenTotal]. With one class, all strategies are the same.
type Strategy uint8

// The first four are those of Diwan, Raghavan and Upfal.
const (
	// MineThenTotal prefers the fewest requests of the same class, then the fewest in all.
	MineThenTotal Strategy = iota
	// Independent prefers the fewest requests of the same class. It is for comparison with the
	// paper, and is clearly worse than the others for the least urgent class.
	Independent
	// TotalThenMine prefers the fewest requests in all, then the fewest of the same class.
	TotalThenMine
	// CumulativeThenTotal prefers the fewest requests at least as urgent, then the fewest in all.
	CumulativeThenTotal
	// Total prefers the fewest requests in all, whatever their class.
	Total
)

var strategyNames = []string{"mine_then_total", "independent", "total_then_mine", "cumulative_then_total", "total"}

// Rivals returns the classes, from first to last inclusive, whose depths add up
// to the rivals figure of [Strategy.Rank] for a request of class c.
func (s Strategy) Rivals(c Class) (first, last Class) {
	if s == CumulativeThenTotal {
		return 0, c
	}
	return c, c
}

// Rank orders a server's depth in the rival classes and its total depth into the
// figure to compare first and the one that settles a tie.
func (s Strategy) Rank(rivals, total float64) (first, second float64) {
	switch s {
	case Independent:
		return rivals, 0
	case TotalThenMine:
		return total, rivals
	case Total:
		return total, 0
	default:
		return rivals, total
	}
}

// String returns the name used in configuration.
func (s Strategy) String() string {
	if int(s) >= len(strategyNames) {
		return fmt.Sprintf("Strategy(%d)", uint8(s))
	}
	return strategyNames[s]
}

// MarshalText returns the name used in configuration.
func (s Strategy) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText reads the name used in configuration.
func (s *Strategy) UnmarshalText(name []byte) error {
	i := slices.Index(strategyNames, string(name))
	if i < 0 {
		return fmt.Errorf("unknown strategy %q: want one of %s", name, strings.Join(strategyNames, ", "))
	}
	*s = Strategy(i)
	return nil
}
