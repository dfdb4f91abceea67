package advise

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/staleness"
)

// The upstreams stand in for the user's own, as ports from firstPort on.
const firstPort, portsPerHost = 9001, 10_000

// Caddyfile returns a whole site block with the advised options.
func (a *Advice) Caddyfile() string {
	var text strings.Builder
	text.WriteString(":8080 {\n")
	if a.Scenario.Classes > 1 && len(a.ClassPaths) > 0 {
		text.WriteString("\tmap {path} {dway_class} {\n")
		// The first match wins, so longer prefixes come first.
		for _, prefix := range slices.SortedFunc(maps.Keys(a.ClassPaths), func(a, b string) int { return cmp.Or(len(b)-len(a), strings.Compare(a, b)) }) {
			fmt.Fprintf(&text, "\t\t~^%s %d\n", quoteMeta(prefix), a.ClassPaths[prefix])
		}
		text.WriteString("\t}\n")
	}
	if a.classesNeedRules() {
		text.WriteString("\t# Set {dway_class} here, with map, by the rules that gave the trace its classes.\n")
	}
	fmt.Fprintf(&text, "\treverse_proxy %s {\n\t\tlb_policy dway", upstreams(a.Scenario.Servers))
	if options := a.optionLines(); len(options) > 0 {
		fmt.Fprintf(&text, " {\n\t\t\t%s\n\t\t}", strings.Join(options, "\n\t\t\t"))
	}
	text.WriteString("\n")
	if a.Scenario.Retries > 0 {
		fmt.Fprintf(&text, "\t\tlb_retries %d\n", a.Scenario.Retries)
	}
	if a.readsReports() && a.Scenario.Reports.OnResponses {
		text.WriteString("\t\theader_down -Endpoint-Load-Metrics*\n")
	}
	text.WriteString("\t}\n}\n")
	return text.String()
}

func (a *Advice) readsReports() bool { return a.Options.View != staleness.Local }

// classesNeedRules reports whether the classes came from a column, whose rules only the user knows.
func (a *Advice) classesNeedRules() bool {
	return a.Scenario.Classes > 1 && a.Scenario.Source != whatif.Synthetic && len(a.ClassPaths) == 0 && !a.ClassFromPriority
}

// optionLines leaves out what is as its default.
func (a *Advice) optionLines() (lines []string) {
	s := a.Scenario
	addIf := func(needed bool, format string, args ...any) {
		if needed {
			lines = append(lines, fmt.Sprintf(format, args...))
		}
	}
	var weights []int
	for _, server := range s.Pool.Of(s.Servers) {
		weights = append(weights, server.Weight)
	}
	source := "rfc9218"
	if len(a.ClassPaths) > 0 || a.classesNeedRules() {
		source = "{dway_class}"
	}
	addIf(slices.Max(weights) > 1, "weights %s", words(weights))
	addIf(s.Classes > 1, "priority %s", source)
	addIf(s.Classes > 1, "classes %d", s.Classes)
	addIf(s.Reports.Poll > 0 && a.readsReports(), "poll /metrics %v", s.Reports.Poll)
	advised := a.config(s.Seed, a.Options)
	lines = append(lines, a.routingLines(advised)...)
	addIf(advised.Share > 0, "name main")
	for _, o := range whatif.Options {
		if line := o.Line(advised); line != "" {
			lines = append(lines, strings.Split(line, "\n")...)
		}
	}
	return lines
}

func words(numbers []int) string { return strings.Trim(fmt.Sprint(numbers), "[]") }

func upstreams(n int) string {
	var ranges []string
	for host := 1; n > 0; host, n = host+1, n-portsPerHost {
		address := fmt.Sprintf("127.0.0.%d:%d", host, firstPort)
		if n > 1 {
			address += fmt.Sprint("-", firstPort+min(n, portsPerHost)-1)
		}
		ranges = append(ranges, address)
	}
	return strings.Join(ranges, " ")
}

// quoteMeta turns a path into a pattern that stays one Caddyfile token, with no placeholder in it.
func quoteMeta(path string) string {
	var pattern strings.Builder
	for _, r := range path {
		switch {
		case r <= ' ' || r == unicode.MaxASCII || strings.ContainsRune("\"`{}#<\\", r):
			fmt.Fprintf(&pattern, `\x%02x`, r)
		case !unicode.IsPrint(r):
			fmt.Fprintf(&pattern, `\x{%x}`, r)
		default:
			pattern.WriteString(regexp.QuoteMeta(string(r)))
		}
	}
	return pattern.String()
}
