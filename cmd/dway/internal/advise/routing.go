package advise

import (
	"fmt"
	"maps"
	"strings"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/replay"
)

// ownKey stands in for a key that only the user knows where to find.
const ownKey = "{header.X-Key}"

func withAffinity(q Question) (Question, bool) {
	usable := q.Scenario.Keyed && q.Scenario.Cache.Size > 0 && !q.Given.Has("affinity")
	given := whatif.Settings{"affinity": "on"}
	maps.Copy(given, q.Given)
	q.Given = given
	return q, usable
}

// keySource returns the argument of affinity that gives the keys of the scenario.
func (a *Advice) keySource() string {
	switch s := a.Scenario; {
	case s.KeyFrom == "path":
		return "{path}"
	case s.KeyFrom == "" && s.Prompts:
		return "prompt"
	}
	return ownKey
}

// routingLines returns the lines for affinity, backups and zones.
func (a *Advice) routingLines(advised replay.Config) (lines []string) {
	if advised.Affinity {
		lines = append(lines, "affinity "+a.keySource())
	}
	var backups []string
	for i := len(advised.Servers) - advised.Backups; i < len(advised.Servers); i++ {
		backups = append(backups, fmt.Sprintf("127.0.0.%d:%d", 1+i/portsPerHost, firstPort+i%portsPerHost))
	}
	if len(backups) > 0 {
		lines = append(lines, "backup "+strings.Join(backups, " "))
	}
	if advised.Zones.Prefer {
		zones := "zones"
		for zone, servers := range advised.Zones.Servers {
			zones += strings.Repeat(fmt.Sprint(" zone-", zone+1), servers)
		}
		lines = append(lines, "zone {env.ZONE}", zones)
	}
	return lines
}
