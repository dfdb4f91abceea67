package poolview

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dwaylb/dway/internal/observe/diagnosis"
)

// Text returns what dway status prints of pools: a sentence for each, one for each of its upstreams,
// and its latest changes.
func Text(pools ...Pool) string {
	var text strings.Builder
	for i := range pools {
		if i > 0 {
			text.WriteString("\n")
		}
		pools[i].writeText(&text)
	}
	return text.String()
}

func (p *Pool) writeText(w io.Writer) {
	fmt.Fprintf(w, "Pool %s (%s)\n  %s\n", diagnosis.Plain(p.Name), p.stateWords(), diagnosis.Plain(p.Summary))
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, well := range []bool{false, true} { // In a large pool, the few that are not must be easy to find.
		for _, u := range p.Upstreams {
			if slices.Contains(u.States, diagnosis.Up) == well {
				name := strings.TrimSpace(u.Address + " " + u.Pod)
				fmt.Fprintf(table, "  %s\t%s\t%s\n", diagnosis.Plain(name), u.stateWords(), diagnosis.Plain(u.Summary))
			}
		}
	}
	table.Flush()
	if len(p.Changes) > 0 {
		fmt.Fprintln(w, "  Latest changes:")
	}
	for _, c := range p.Changes {
		line := strings.TrimSuffix(c.Message+": "+c.Upstream, ": ") + ". " + c.Evidence
		fmt.Fprintf(w, "    %s  %s\n", c.Time.Local().Format(time.DateTime), diagnosis.Plain(line))
	}
}

func (d *Diagnosis) stateWords() string {
	words := make([]string, len(d.States))
	for i, state := range d.States {
		words[i] = diagnosis.Plain(string(state))
	}
	return strings.Join(words, ", ")
}
