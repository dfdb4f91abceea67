package trace

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/source"
	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// omission is the reason that a record is not replayed.
type omission uint8

const (
	replayed omission = iota
	upgraded
	unserved
	skippedPath
	overlong
)

var omissionReasons = [...]string{
	upgraded:    "WebSockets and tunnels (--keep websockets replays them)",
	unserved:    "requests that never reached a server (--keep unserved replays them)",
	skippedPath: "requests under --skip-path",
	overlong:    "requests longer than --max-duration",
}

// entry is a line, with nothing left that points into its block.
type entry struct {
	line int64
	// skip is set if the line is no request, and then nothing below is.
	skip logformat.Skip

	stamp             stamp.Time
	duration, service time.Duration
	atEnd             bool
	timed, waited     bool
	rounded           bool
	label             label
	omission          omission
}

func (e *entry) arrival() int64 {
	if e.atEnd {
		return e.stamp.Nanos - int64(e.duration)
	}
	return e.stamp.Nanos
}

// batch is a parsed block.
type batch struct {
	entries []entry
	// err is what stopped the parsing, after the entries.
	err error
	// unusableClass is the first class that could not be read.
	unusableClass, unusableWord string
	// notes are those of a layout that starts here.
	notes []logformat.Note

	// details has those of each replayed entry, if any were asked for.
	details   []details
	upstreams upstreamCounts
	// relatives has one for each entry that is a record, if the layout is nested.
	relatives []relative

	labeller labeller
	doubts   int // in a row
}

// parser turns the lines of one file into batches.
type parser struct {
	layout  *logformat.Layout
	options *Options
}

func (p parser) newBatch(size int) *batch {
	b := &batch{entries: make([]entry, 0, size), labeller: labeller{p.options, map[string]label{}}}
	if p.options.tagged() {
		b.details = make([]details, 0, size)
	}
	return b
}

func (p parser) lines(block source.Block) *batch {
	if block.TooLong {
		return &batch{entries: []entry{{line: block.Line, skip: logformat.ErrTooLong}}}
	}
	b, unended := p.newBatch(strings.Count(block.Text, "\n")+1), block.Unended()
	var r logformat.Record
	for number, line := range block.Lines() {
		r = logformat.Record{}
		if p.add(b, number, number == unended, &r, p.layout.Line(line, &r)); b.err != nil {
			break
		}
	}
	p.settleGrain(b.entries)
	return b
}

func (p parser) rows(rows []row, unended int64) *batch {
	b := p.newBatch(len(rows))
	var r logformat.Record
	for _, row := range rows {
		r = logformat.Record{}
		if p.add(b, row.line, row.line == unended, &r, p.layout.Row(row.cells, &r)); b.err != nil {
			break
		}
	}
	p.settleGrain(b.entries)
	return b
}

// add adds a line that was parsed into r, or that failed with err.
func (p parser) add(b *batch, line int64, unended bool, r *logformat.Record, err error) {
	// A duration of exactly whole seconds is a one in 10⁹ chance, but made-up logs have some.
	const maxDoubts = 32
	if err != nil && errors.Is(err, logformat.ErrDirective) {
		return
	}
	if err == nil {
		if b.doubts++; r.Doubt == nil {
			b.doubts = 0
		} else if b.doubts == maxDoubts {
			line, err = b.entries[len(b.entries)-maxDoubts+1].line, r.Doubt
		}
	}
	if unended && (err == nil && r.Partial || err != nil && r.Doubt == nil && !errors.Is(err, logformat.ErrNotAccess)) && line > 1 {
		err = logformat.ErrCutOff
	}
	if err == nil {
		b.entries = append(b.entries, p.entry(b, line, r))
		if p.layout.Nested { // The entries have their full capacity from the start, so they never move.
			b.relatives = append(b.relatives, relative{r.Kin, &b.entries[len(b.entries)-1], r.Upstream})
		}
	} else if skip, ok := errors.AsType[logformat.Skip](err); ok {
		b.entries = append(b.entries, entry{line: line, skip: skip})
	} else {
		b.err = fmt.Errorf("line %d: %w", line, err)
	}
}

func (p parser) entry(b *batch, line int64, r *logformat.Record) entry {
	o := p.options
	e := entry{
		line: line, stamp: r.Stamp, atEnd: r.AtEnd, timed: r.Timed, waited: r.Wait > 0, rounded: r.Rounded,
		duration: r.Duration, service: noService, label: b.labeller.label(r),
	}
	if r.Timed {
		e.service = r.Duration - r.Wait
	} else if r.Counted {
		nanos := float64(r.Input*float64(o.InputTokenTime)) + float64(r.Output*float64(o.OutputTokenTime)) // the conversions forbid fusing
		e.service = min(time.Duration(min(nanos, logformat.MaxDuration)), logformat.MaxDuration)
	}
	if e.label == unusable && b.unusableClass == "" {
		b.unusableClass, b.unusableWord = fmt.Sprintf("%.40q on line %d", r.Class, line), strings.Clone(r.Class)
	}
	switch {
	case r.Fate == logformat.Upgraded && !o.KeepWebSockets:
		e.omission = upgraded
	case r.Fate == logformat.Unserved && !o.KeepUnserved:
		e.omission = unserved
	case slices.ContainsFunc(o.SkipPaths, func(prefix string) bool { return strings.HasPrefix(r.Path, prefix) }):
		e.omission = skippedPath
	case o.MaxDuration > 0 && e.service != noService && e.service > o.MaxDuration:
		e.omission = overlong
	default:
		if !p.layout.Nested { // or else once it is known to be no parent
			b.upstreams.addLogged(r.Upstream)
		}
		if o.tagged() {
			b.details = append(b.details, newDetails(r, o))
		}
	}
	return e
}

// settleGrain leaves a grain only on stamps that were rounded to it. A lone whole
// second among finer stamps is exact, and stamps that all end in .000 are not.
func (p parser) settleGrain(entries []entry) {
	// So many whole seconds in a row are no chance.
	const leastRun = 16
	fine := func(e entry) bool { return e.stamp.Nanos%int64(time.Second) != 0 }
	if !p.layout.Exact && !slices.ContainsFunc(entries, fine) {
		for i := range entries {
			entries[i].stamp.Grain = max(entries[i].stamp.Grain, time.Second)
		}
		return
	}
	for start, i := 0, 0; i <= len(entries); i++ {
		if i < len(entries) && (entries[i].skip != "" || entries[i].stamp.Grain > 0) {
			continue
		}
		if i-start < leastRun || p.layout.Exact {
			for j := start; j < i; j++ {
				entries[j].stamp.Grain = 0
			}
		}
		start = i + 1
	}
}
