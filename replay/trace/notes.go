package trace

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// notes gathers a summary's notes.
type notes []Note

func (n *notes) notef(format string, args ...any) {
	*n = append(*n, Note{Text: fmt.Sprintf(format, args...)})
}

func (n *notes) warnf(format string, args ...any) {
	*n = append(*n, Note{Text: fmt.Sprintf(format, args...), Warning: true})
}

// count writes a number with its noun.
func count(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// explain adds the notes on all that was done to the requests.
func (c *collector) explain(t *Trace, s shape) {
	n := notes(t.summary.Notes)
	c.explainFiles(&n)
	c.explainTime(&n, t, s)
	c.explainService(&n, t, s)
	c.explainClasses(&n, t)
	t.summary.Notes = n
}

func (c *collector) explainFiles(n *notes) {
	if len(c.empty) > 0 {
		n.warnf("Empty, and so ignored: %s.", strings.Join(c.empty, ", "))
	}
	for _, file := range c.summary.Files {
		if file.Records == 0 {
			n.warnf("%s has no requests.", file.Name)
		}
	}
	if len(c.options.SkipPaths) > 0 && !slices.ContainsFunc(c.summary.LeftOut, func(t Tally) bool { return t.Reason == omissionReasons[skippedPath] }) {
		n.warnf("No request has a path that --skip-path matches.")
	}
	for _, tally := range c.summary.Skipped {
		if tally.Reason == string(logformat.ErrCutOff) {
			n.warnf("%s is cut off in the middle of line %d, which is skipped.", tally.File, tally.Line)
		}
	}
}

func (c *collector) explainTime(n *notes, t *Trace, s shape) {
	r := &t.summary.Replayed
	switch {
	case c.kind == stamp.Zoneless:
		n.notef("The stamps have no zone and are read as UTC. If the clocks changed during the trace, give --time-zone.")
	case c.kind == stamp.Relative && len(c.summary.Files) > 1:
		n.warnf("The files have relative times, and are merged as if all counted from the same moment.")
	}
	if c.shifted > 0 {
		n.notef("The stamps mark the end of a request, so its arrival is the stamp less the duration.")
	}
	if c.backwards > 0 {
		n.notef("The requests are sorted by arrival: %d were logged out of that order.", c.backwards)
	}
	if grain := slices.Max(slices.Collect(maps.Keys(c.spools))); grain > 0 {
		*n = append(*n, Note{Warning: grain > time.Second, Text: fmt.Sprintf(
			"Stamps in whole %s are spread at random within theirs, by --seed (%s). Shorter bursts cannot show.",
			stamp.UnitName(grain), count(c.spread, "request"))})
	}
	if 2*s.together > r.Requests {
		n.notef("Arrivals come in batches, and are replayed so: %d share their instant with the one before.", s.together)
	}
	if r.Gaps > 0 {
		n.warnf("Idle stretches of over %v are cut to %v, so that they do not dilute the load: %d of them, by %v in all. --keep gaps keeps them.",
			t.maxGap, t.keptGap(), r.Gaps, r.GapTime.Round(time.Second))
	}
}

func (c *collector) explainService(n *notes, t *Trace, s shape) {
	r := &t.summary.Replayed
	if r.Service == ServiceNone {
		if c.timed+c.counted > 0 {
			n.warnf("Every duration is 0, so service times are drawn from --service.")
		} else {
			n.notef("The trace has no durations, so service times are drawn from --service.")
		}
		return
	}
	if c.timed > 0 {
		n.notef("Service times come from the logged durations, which include any queueing of the day.")
	}
	if c.waited > 0 {
		n.notef("Time that the proxy logged as its own wait is taken off the service time (%s).", count(c.waited, "request"))
	}
	if c.counted > 0 {
		n.notef("Service times are modelled as %v for each input token plus %v for each output token (%s); --input-token-time and --output-token-time change that.",
			c.options.InputTokenTime, c.options.OutputTokenTime, count(c.counted, "request"))
	}
	if c.unknown > 0 {
		n.warnf("Requests without a duration get the mean of the others, %v (%s).", t.fallback.Round(time.Microsecond), count(c.unknown, "request"))
	}
	// A timer that drops its fraction is always too short. The difference of two such stamps is right on average.
	if 2*c.rounded > c.timed {
		n.warnf("Each duration is an end less a start, and both are in whole seconds or coarser. A short request therefore counts as 0 or as a whole second, " +
			"so the load may be too high or too low, and service times vary more than they did. Log finer stamps or a timer.")
	} else if 4*c.instant > r.Requests {
		n.warnf("The log's durations are too coarse for its requests, which understates the load: %d of them are 0.", c.instant)
	}
	// Among 100 exponential service times, the longest holds about 5% of their sum.
	if share := s.longest.Seconds() / r.ServiceSeconds; r.Requests >= 100 && share > 0.1 {
		n.warnf("One request of %v is %.0f%% of all service time. If it is a stream or a download, --max-duration leaves it out.",
			s.longest.Round(time.Millisecond), 100*share)
	}
}

func (c *collector) explainClasses(n *notes, t *Trace) {
	o, classes := c.options, len(t.summary.Replayed.Classes)
	var sources []string
	if len(o.ClassPaths) > 0 {
		sources = append(sources, "--class-path")
	}
	if o.ClassFromPriority {
		sources = append(sources, "the Priority header")
	} else if o.ClassColumn != "" || len(sources) == 0 {
		sources = append(sources, "the logged class")
	}
	from := strings.Join(sources, ", then ")
	switch {
	case c.labelled() == 0 && (o.ClassFromPriority || len(o.ClassPaths) > 0 || o.ClassColumn != "" && o.ClassColumn != "none"):
		n.warnf("No request gets a class from %s, so all are in class %d.", from, t.classes[unlabelled])
	case c.labelled() > 0 && classes > 1 && c.labels[unlabelled] > 0:
		n.notef("Classes come from %s. The default class, %d, takes the other %s.", from, t.classes[unlabelled], count(c.labels[unlabelled], "request"))
	case c.labelled() > 0 && classes > 1:
		n.notef("Classes come from %s.", from)
	}
	if c.labels[unusable] > 0 {
		n.warnf("Classes that are not 0 to 7, such as %s, become the default class (%s); --class-name gives a word a class.",
			c.unusableClass, count(c.labels[unusable], "request"))
	}
	var beyond int64
	for _, requests := range c.labels[classes:firstUrgency] {
		beyond += requests
	}
	if beyond > 0 {
		n.warnf("Logged classes beyond --classes %d join the last class (%s).", classes, count(beyond, "request"))
	}
}
