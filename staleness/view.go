// Package staleness offers views of a server's depth, which differ in what they
// know and how late: [Counts] are a balancer's own requests, exact and current; an
// [Estimator] adds those of other balancers from servers' reports, raw or aged;
// and snapshots show everything, with a lag.
//
// Times are offsets from any fixed origin, and are passed in.
package staleness

import (
	"fmt"
	"slices"
	"strings"
)

// View says what a balancer makes of servers' reports. The zero View is [Aged].
type View uint8

// Every view counts the balancer's own requests exactly.
const (
	// Aged trusts a report less as it grows older. It is [Local] until one arrives. It cannot see
	// the age of a gauge that a server caches, so beyond some five service times Local does as well.
	Aged View = iota
	// Local ignores reports.
	Local
	// Raw trusts the latest report in full until it expires, and so invites herds.
	Raw
)

var viewNames = []string{"aged", "local", "raw"}

// String returns the name used in configuration.
func (v View) String() string {
	if int(v) >= len(viewNames) {
		return fmt.Sprintf("View(%d)", uint8(v))
	}
	return viewNames[v]
}

// MarshalText returns the name used in configuration.
func (v View) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText reads the name used in configuration.
func (v *View) UnmarshalText(name []byte) error {
	i := slices.Index(viewNames, string(name))
	if i < 0 {
		return fmt.Errorf("unknown view %q: want one of %s", name, strings.Join(viewNames, ", "))
	}
	*v = View(i)
	return nil
}
