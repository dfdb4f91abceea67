package trace

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
)

const (
	// leastLost keeps a few stray lines from failing a very short file.
	leastLost = 10
	// startUpLines is how many lines of a program's own may precede its first request
	// without counting as lost. NGINX's container prints about 30.
	startUpLines = 100
)

// LeftOutError is the error of [Open] for files that were read, but whose requests
// were all left out.
type LeftOutError struct {
	// Summary describes the files. Nothing in it is replayed.
	Summary Summary
}

func (e *LeftOutError) Error() string {
	var reasons []string
	for _, tally := range e.Summary.LeftOut {
		reasons = append(reasons, tally.Reason)
	}
	return "no request is left to replay: all are " + strings.Join(reasons, " or ")
}

// lose counts a skipped line of the current file, unless it is known to be no request.
func (c *collector) lose(e *entry) {
	switch {
	case e.skip == logformat.ErrNotAccess, e.skip == logformat.ErrHeader, e.skip == logformat.ErrParent:
	case e.skip == logformat.ErrForeign && c.file().Records == 0 && e.line <= startUpLines:
	default:
		c.tally(&c.lost, string(e.skip), e.line)
	}
}

func commonest(tallies []Tally) Tally {
	return slices.MaxFunc(tallies, func(a, b Tally) int { return cmp.Compare(a.Count, b.Count) })
}

// checkLosses fails if the file that has just been read lost most of its lines. Its
// format was then probably mistaken, and the rest says little about the load.
func (c *collector) checkLosses() error {
	lost, file := Summary{Skipped: c.lost}.SkippedLines(), c.file()
	if c.options.Lenient || lost < leastLost || lost <= file.Records || file.Records == 0 && c.summary.Records == 0 {
		return nil // checkUsable reports a trace with no requests
	}
	most, hint := commonest(c.lost), ""
	if c.options.LogFormat == "" && (file.Format == "combined" || file.Format == "haproxy") {
		hint = ", and --log-format takes the server's own format"
	}
	return fmt.Errorf("loses most of its lines when it is read as %s: %d are skipped and %d are read; line %d %s; --lenient uses what was read%s",
		file.Format, lost, file.Records, most.Line, most.Reason, hint)
}

func (c *collector) checkUsable() error {
	s := &c.summary
	switch {
	case len(s.Files) == 0:
		return fmt.Errorf("%s: %w", strings.Join(c.empty, ", "), errEmpty)
	case s.Records == 0 && len(s.Skipped) > 0:
		most := commonest(s.Skipped)
		return fmt.Errorf("%s: has no requests: line %d %s", most.File, most.Line, most.Reason)
	case s.Records == 0:
		return fmt.Errorf("%s: has no requests", s.Files[0].Name)
	case c.timed+c.counted+c.unknown == 0:
		summary := c.describeFiles()
		summary.Replayed = Replayed{Service: ServiceNone, Classes: []int64{0}}
		return &LeftOutError{summary}
	case c.options.KeyFrom != "" && c.keyed == 0:
		return fmt.Errorf("--key-from %q: no request has a column, field or logged header of that name with a value", c.options.KeyFrom)
	case c.options.ClassColumn != "" && c.labels[unusable] > 0 && c.labelled() == 0:
		return fmt.Errorf("--class-column holds words such as %s; give each a class, as in --class-name %.100q", c.unusableClass, c.unusableWord+"=0")
	}
	return nil
}
