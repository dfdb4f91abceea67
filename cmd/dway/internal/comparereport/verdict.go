package comparereport

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dwaylb/dway/cmd/dway/internal/whatif"
	"github.com/dwaylb/dway/internal/render/tabular"
)

// verdict says who loses requests, which run is best, and how that one compares with its rival.
// It holds only those two against each other, so it is as short for many runs as for two.
func (c Comparison) verdict() (sentences []string) {
	if r := c.rank(); len(r) == 1 && lostShare(r[0]) > 0 {
		sentences = []string{c.loss(r[0]) + "."}
	} else if len(r) > 1 {
		best, rival := r[0], c.rival(r)
		place, name := c.place(r), c.label(best)
		if place != "" {
			name = "It"
		}
		sentences = slices.Concat(c.losses(r, rival), []string{place}, c.duel(name, best, rival))
	}
	return slices.DeleteFunc(append(sentences, c.overloads()), func(s string) bool { return s == "" })
}

// overloads mentions the runs that have no results.
func (c Comparison) overloads() string {
	switch len(c.overloaded) {
	case 0:
		return ""
	case 1:
		return c.overloaded[0] + " could not keep up with the traffic, and has no results."
	}
	return fmt.Sprintf("%s and %s could not keep up with the traffic, and have no results.", c.overloaded[0], whatif.Count(len(c.overloaded)-1, "other run"))
}

func (c Comparison) loss(o *whatif.Outcome) string {
	return fmt.Sprintf("%s loses %s of the requests", c.label(o), lostText(o))
}

// losses gives those of the best run and its rival, and of the worst if it loses clearly more than both.
func (c Comparison) losses(r ranking, rival *whatif.Outcome) (sentences []string) {
	best := r[0]
	if lostShare(best)+lostShare(rival) > 0 {
		sentence := fmt.Sprintf("%s and %s loses %s", c.loss(best), c.label(rival), lostText(rival))
		if lostShare(best) > 0 && losesMore(rival, best) {
			sentence += ", which is " + times(lostShare(rival)/lostShare(best)) + " as many"
		}
		sentences = append(sentences, sentence+".")
	}
	worst := slices.MaxFunc(r, func(a, b *whatif.Outcome) int { return cmp.Compare(lostShare(a), lostShare(b)) })
	switch {
	case len(sentences) == 0 && lostShare(worst) > 0:
		sentences = append(sentences, c.loss(worst)+", the most of any run.")
	case losesMore(worst, best) && losesMore(worst, rival):
		sentences = append(sentences, fmt.Sprintf("%s loses the most, %s.", c.label(worst), lostText(worst)))
	}
	return sentences
}

// place names the best of more than two runs.
func (c Comparison) place(r ranking) string {
	if len(r) <= 2 {
		return ""
	}
	sentence := fmt.Sprintf("Of the %d runs, %s ranks first", len(r), c.label(r[0]))
	switch near := slices.DeleteFunc(slices.Clone(r[1:]), func(o *whatif.Outcome) bool { return c.clearlyAhead(r[0], o) }); len(near) {
	case 0:
		return sentence + "."
	case 1:
		return fmt.Sprintf("%s, but is not clearly ahead of %s.", sentence, c.label(near[0]))
	default:
		return fmt.Sprintf("%s, but is not clearly ahead of %d others.", sentence, len(near))
	}
}

// duel compares two runs in every measure. name is what to call the first as a sentence opens.
func (c Comparison) duel(name string, a, b *whatif.Outcome) (sentences []string) {
	for _, o := range []*whatif.Outcome{a, b} {
		if !meanLatency.of(o).Positive() {
			return []string{c.label(o) + " has no latency to compare: on some seed it served nothing, or could not keep up."}
		}
	}
	var won, lost []measure
	var level, mixed, unsure []string
	for _, m := range c.measures() {
		switch x, y := m.of(a), m.of(b); {
		case !x.Positive() || !y.Positive(): // a class with no request served
		case m.wins(a, b):
			if won = append(won, m); m.mayBeLuck(a, b) {
				unsure = append(unsure, m.name)
			}
		case m.wins(b, a):
			if lost = append(lost, m); m.mayBeLuck(b, a) {
				unsure = append(unsure, m.name)
			}
		case x.Below(y) || y.Below(x) || slices.Equal(x, y):
			level = append(level, m.name)
		default:
			mixed = append(mixed, m.name)
		}
	}
	// Only the first sentence names both runs.
	add := func(first, later string) {
		if len(sentences) > 0 {
			first = later
		}
		sentences = append(sentences, first)
	}
	if len(won) > 0 {
		sentences = append(sentences, name+wins(won, a, b, " as "+c.label(b)))
	}
	if len(lost) > 0 {
		add(c.label(b)+wins(lost, b, a, " as "+c.label(a)), c.label(b)+wins(lost, b, a, ""))
	}
	both := c.label(a) + " and " + c.label(b)
	if len(level) > 0 {
		rest := " are within 1% of each other in the " + whatif.List(level) + "."
		add(both+rest, "They"+rest)
	}
	if len(mixed) > 0 {
		rest := " is faster on every seed in the " + whatif.List(mixed) + "."
		add("Of "+both+", neither"+rest, "Neither"+rest)
	}
	sentences = append(sentences, c.flowFinding(a, b))
	if route := c.slowRoute(); route != "" {
		sentences = append(sentences, "The p99 of all requests is left out, because it is mostly the time of "+route+".")
	}
	return append(sentences, c.doubt(unsure))
}

// wins is a sentence without its subject, the winner. than names the loser, or is empty.
func wins(measures []measure, winner, loser *whatif.Outcome, than string) string {
	var parts []string
	for _, m := range measures {
		part := times(m.ratio(winner, loser))
		if len(parts) == 0 {
			part += " as fast" + than
		}
		parts = append(parts, part+" in the "+m.name)
	}
	if losesMore(winner, loser) {
		return " is " + whatif.List(parts) + ", but that leaves out the requests that it loses."
	}
	return " is " + whatif.List(parts) + "."
}

// doubt says where the seeds are too few. unsure names the measures whose wins may be luck.
func (c Comparison) doubt(unsure []string) string {
	const advice = " too few to tell a difference from luck, so try --seeds 10."
	switch seeds := c.seeds(); {
	case seeds == 1:
		return "One seed is" + advice
	case seeds < fewestSeeds:
		return "Two seeds are" + advice
	case len(unsure) > 0:
		return fmt.Sprintf("For the %s, %d seeds are too few to rule out luck.", whatif.List(unsure), seeds)
	}
	return ""
}

// times writes a ratio of 1 or more, with digits enough to tell it from 1.
func times(ratio float64) string {
	decimals := decimalsFor(ratio, 2)
	if ratio < 1.2 {
		decimals++
	}
	return tabular.Float(ratio, decimals).Text + " times"
}

func lostText(o *whatif.Outcome) string { return lossesOf(o).text() }

// text writes the share of requests that were lost. It rounds none to 0% or to 100%.
func (l losses) text() string {
	switch l.lost {
	case 0:
		return "none"
	case l.requests:
		return "all"
	}
	percent := 100 * l.share()
	text := tabular.Float(percent, max(decimalsFor(percent, 2), decimalsFor(100-percent, 1))).Text
	if strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return text + "%"
}
