package trace

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/spool"
	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// spreadStream keeps the spreading apart from other uses of the same seed.
const spreadStream = 0x7472616365 // "trace"

// collector gathers the batches of all files, in order.
type collector struct {
	options *Options
	run     int
	summary Summary
	// spools holds the requests by the grain of their stamps. Those at 0 are final.
	spools map[time.Duration]*spool.Spool

	records   *spool.Store      // nil unless calls or prompts were asked for
	shared    map[string]uint64 // the tags of some of those
	upstreams upstreamCounts

	empty                       []string // files
	kind                        stamp.Kind
	kindPlace                   string
	first, last                 int64   // arrivals
	durationNanos               float64 // the sum of the logged durations
	unusableClass, unusableWord string
	lost                        []Tally // in the current file

	// Counts of records, for the notes.
	before             int64 // the previous arrival in this file
	backwards, shifted int64
	// Counts of replayed requests.
	labels                    [labelCount]int64
	timed, counted, unknown   int64
	instant, waited, spread   int64
	rounded                   int64
	keyed, prompted, tenanted int64
	serviceNanos              float64
}

func newCollector(options *Options, run int) *collector {
	c := &collector{options: options, run: run}
	c.spools = map[time.Duration]*spool.Spool{0: c.newSpool()}
	if options.stores() {
		c.records, c.shared = &spool.Store{}, map[string]uint64{}
	}
	return c
}

func (c *collector) newSpool() *spool.Spool {
	if c.options.tagged() {
		return spool.NewTagged(c.run)
	}
	return spool.New(c.run)
}

func (c *collector) close() {
	for _, s := range c.spools {
		s.Close()
	}
	c.records.Close()
}

func (c *collector) file() *File { return &c.summary.Files[len(c.summary.Files)-1] }

func (c *collector) begin(name string, layout *logformat.Layout) {
	c.summary.Files = append(c.summary.Files, File{Name: name, Format: layout.Name})
	c.lost = nil
	c.addNotes(layout.Notes)
}

func (c *collector) addNotes(notes []logformat.Note) {
	for _, note := range notes {
		if !slices.Contains(c.summary.Notes, Note(note)) {
			c.summary.Notes = append(c.summary.Notes, Note(note))
		}
	}
}

func (c *collector) add(b *batch) error {
	if c.unusableClass == "" && b.unusableClass != "" {
		c.unusableClass, c.unusableWord = b.unusableClass+" of "+c.file().Name, b.unusableWord
	}
	c.addNotes(b.notes)
	c.upstreams.merge(&b.upstreams)
	for i := range b.entries {
		e := &b.entries[i]
		if e.skip != "" {
			if c.options.Strict {
				return fmt.Errorf("line %d %w; without --strict it would be skipped", e.line, e.skip)
			}
			c.tally(&c.summary.Skipped, string(e.skip), e.line)
			c.lose(e)
			continue
		}
		if err := c.count(e); err != nil {
			return err
		}
		if e.omission != replayed {
			c.tally(&c.summary.LeftOut, omissionReasons[e.omission], e.line)
		} else if err := c.keep(e, b); err != nil {
			return err
		}
	}
	return b.err
}

func (c *collector) tally(tallies *[]Tally, reason string, line int64) {
	i := slices.IndexFunc(*tallies, func(t Tally) bool { return t.Reason == reason })
	if i < 0 {
		i, *tallies = len(*tallies), append(*tallies, Tally{Reason: reason, File: c.file().Name, Line: line})
	}
	(*tallies)[i].Count++
}

var kindNames = [...]string{stamp.Absolute: "a time with a zone", stamp.Zoneless: "a time without a zone", stamp.Relative: "a relative time"}

// count takes note of any record.
func (c *collector) count(e *entry) error {
	arrival, file := e.arrival(), c.file()
	if c.summary.Records == 0 {
		c.kind, c.kindPlace, c.first, c.last = e.stamp.Kind, fmt.Sprintf("line %d of %s", e.line, file.Name), arrival, arrival
	}
	if e.stamp.Kind != c.kind {
		advice := "name the missing zone with --time-zone"
		if e.stamp.Kind == stamp.Relative || c.kind == stamp.Relative {
			advice = "they cannot be merged"
		}
		return fmt.Errorf("line %d has %s, but %s has %s; %s", e.line, kindNames[e.stamp.Kind], c.kindPlace, kindNames[c.kind], advice)
	}
	if file.Records > 0 && arrival < c.before {
		c.backwards++
	}
	c.first, c.last, c.before = min(c.first, arrival), max(c.last, arrival), arrival
	c.summary.Records++
	file.Records++
	if e.timed {
		c.summary.Timed++
		c.durationNanos += float64(e.duration)
		if e.atEnd {
			c.shifted++
		}
	}
	return nil
}

// keep stores a request to replay.
func (c *collector) keep(e *entry, b *batch) (err error) {
	c.labels[e.label]++
	switch {
	case e.service == noService:
		c.unknown++
	case e.timed:
		c.timed++
	default:
		c.counted++
	}
	if e.service != noService {
		c.serviceNanos += float64(e.service)
	}
	if e.timed && e.service == 0 {
		c.instant++
	}
	if e.rounded {
		c.rounded++
	}
	if e.waited {
		c.waited++
	}
	items := c.spools[e.stamp.Grain]
	if items == nil {
		items = c.newSpool()
		c.spools[e.stamp.Grain] = items
	}
	item := spool.Item{Key: e.arrival(), Value: pack(e.service, e.label)}
	if len(b.details) > 0 {
		if item.Tag, err = c.tag(b.details[0]); err != nil {
			return err
		}
		b.details = b.details[1:]
	}
	return items.Add(item)
}

// spreadStamps moves each rounded stamp to a random moment within its grain. It
// draws for them in sorted order, so the order of lines and files has no effect.
func (c *collector) spreadStamps(ctx context.Context) error {
	random := rand.New(rand.NewPCG(c.options.Seed, spreadStream))
	for _, grain := range slices.Sorted(maps.Keys(c.spools))[1:] {
		if err := c.spools[grain].Seal(ctx); err != nil {
			return err
		}
		items := c.spools[grain].Cursor()
		for item, ok := items.Next(); ok; item, ok = items.Next() {
			item.Key += random.Int64N(int64(grain))
			if err := c.spools[0].Add(item); err != nil {
				return err
			}
			c.spread++
		}
		if err := items.Err(); err != nil {
			return err
		}
	}
	return c.spools[0].Seal(ctx)
}

func (c *collector) finish(ctx context.Context) (*Trace, error) {
	if err := c.checkUsable(); err != nil {
		return nil, err
	}
	if c.options.TenantFrom != "" && c.tenanted == 0 {
		return nil, fmt.Errorf("--tenant-from %q is in none of the requests; name a column, a field or a logged header", c.options.TenantFrom)
	}
	if err := c.spreadStamps(ctx); err != nil {
		return nil, err
	}
	classes := countClasses(c.options, &c.labels)
	t := &Trace{summary: c.describeFiles(), items: c.spools[0], records: c.records, classes: newClassTable(classes)}
	s := &t.summary
	s.Replayed = Replayed{Service: ServiceNone, Classes: make([]int64, classes), Keyed: c.keyed, Prompts: c.prompted}
	s.Upstreams, s.OtherUpstreams = c.upstreams.busiestFirst(), c.upstreams.others
	if c.serviceNanos > 0 {
		t.fallback = time.Duration(c.serviceNanos / float64(c.timed+c.counted))
		if s.Replayed.Service = ServiceLogged; c.counted > c.timed {
			s.Replayed.Service = ServiceTokens
		}
	}
	if err := t.chooseMaxGap(c.options); err != nil {
		return nil, err
	}
	shape, err := t.measure(ctx)
	if err != nil {
		return nil, err
	}
	c.explain(t, shape)
	delete(c.spools, 0) // these are the trace's from here on
	c.records = nil
	return t, nil
}

// describeFiles returns the summary of the files, without what is replayed.
func (c *collector) describeFiles() Summary {
	s := c.summary
	var formats []string
	for _, file := range s.Files {
		formats = append(formats, file.Format)
	}
	slices.Sort(formats)
	s.Format, s.Span = strings.Join(slices.Compact(formats), "+"), time.Duration(c.last-c.first)
	if c.kind != stamp.Relative {
		s.Start = time.Unix(0, c.first).UTC()
	}
	if s.Timed > 0 {
		s.MeanDuration = time.Duration(c.durationNanos / float64(s.Timed))
	}
	return s
}

// labelled counts the requests that have a class of their own.
func (c *collector) labelled() (n int64) {
	for _, count := range c.labels[:unlabelled] {
		n += count
	}
	return n
}
