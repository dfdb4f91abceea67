package trace

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/stamp"
)

// The default model of an LLM server: it reads 10,000 prompt tokens a second,
// and writes 50 tokens a second for each request.
const (
	DefaultInputTokenTime  = 100 * time.Microsecond
	DefaultOutputTokenTime = 20 * time.Millisecond
)

// Options say how to read a trace. The zero value detects everything that can be
// told from the files, and fails on what cannot. Errors and notes name an option
// by its flag in the dway command, which is given here beside it.
type Options struct {
	// Format is one of [Formats] (--trace-format).
	Format string
	// LogFormat is the format from the configuration of the server that wrote the files: NGINX's
	// log_format, Apache's LogFormat, the log-format of HAProxy or uWSGI, or gunicorn's
	// access_log_format (--log-format). The directive and its quotes may be left out. It may have
	// 4 KiB and 100 variables, and a line of over 64 KiB does not fit it. The options for columns
	// then name its variables.
	LogFormat string
	// Strict makes a line that is no request an error (--strict).
	Strict bool
	// Lenient reads a file even if it loses most of its lines, or looks like a table
	// of metrics or summaries (--lenient).
	Lenient bool
	// Seed spreads whole-second stamps within their second (--seed).
	Seed uint64

	// Columns of a table or fields of a JSON line, by name (--time-column and so
	// on). In a combined log, DurationColumn is the key of a key=value field, or the
	// position of a field after the response size. "none" ignores the durations.
	TimeColumn, DurationColumn, PathColumn, ClassColumn string
	InputTokensColumn, OutputTokensColumn               string

	// Units of times and durations that are plain numbers (--time-unit, --duration-unit).
	TimeUnit, DurationUnit time.Duration
	// TimeLayout is a layout for [time.Parse], for unusual stamps (--time-layout).
	TimeLayout string
	// TimeZone is the zone of stamps that state none (--time-zone).
	TimeZone *time.Location
	// DateOrder is "dmy", "mdy" or "ymd", for dates such as 01/02/2024 (--date-order).
	DateOrder string
	// DecimalMark is "point" or "comma", for numbers such as 1,234 (--decimal-mark).
	DecimalMark string
	// Stamped is "start" or "end": the moment of a request that its stamp marks (--stamped).
	Stamped string

	// The service time for each token, in a trace with token counts and no durations
	// (--input-token-time, --output-token-time). If both are zero, the defaults apply.
	InputTokenTime, OutputTokenTime time.Duration

	// Classes is the number of classes, or 0 for as many as the trace needs (--classes).
	Classes int
	// ClassPaths gives a class to the paths with a prefix. The longest prefix wins,
	// and comes before any other source of classes (--class-path).
	ClassPaths map[string]priority.Class
	// ClassNames gives a class to words in the class column (--class-name).
	ClassNames map[string]priority.Class
	// ClassFromPriority takes classes from logged Priority headers, in place of a
	// class column (--class-from priority).
	ClassFromPriority bool

	// KeyFrom names the column, field or logged header that holds each request's
	// affinity key, or is "path" for its path (--key-from). See [Cursor.Key].
	KeyFrom string
	// Prompts keeps each request's token counts and hash_ids. See [Cursor.Prompt].
	Prompts bool
	// Calls keeps each request's method, path, server and wait. See [Cursor.Call] and [Cursor.Passage].
	Calls bool
	// TenantFrom names the column, field or logged header that holds each request's
	// tenant (--tenant-from). It implies Calls.
	TenantFrom string

	// SkipPaths leaves out the paths with one of these prefixes (--skip-path).
	SkipPaths []string
	// MaxDuration, unless 0, leaves out requests that took longer (--max-duration).
	MaxDuration time.Duration
	// MaxGap is the longest idle stretch that is replayed in full, or 0 for a minute
	// or more, as suits the trace (--max-gap).
	MaxGap time.Duration
	// These replay what is otherwise left out or shortened (--keep).
	KeepWebSockets, KeepUnserved, KeepGaps bool

	// Stdin is read for the path "-". The default is [os.Stdin].
	Stdin io.Reader
	// Progress, if set, is told how many bytes of the files have been read. It is
	// never called concurrently. The total is 0 if an input is a pipe.
	Progress func(done, total int64)
}

// Formats returns the names that [Options.Format] accepts.
func Formats() []string { return logformat.Names() }

// Validate reports options that no trace could satisfy. [Open] calls it too.
func (o Options) Validate() error {
	switch {
	case o.Format != "" && !slices.Contains(Formats(), o.Format):
		return fmt.Errorf("--trace-format %q is unknown; use one of %s", o.Format, strings.Join(Formats(), ", "))
	case !slices.Contains([]string{"", "dmy", "mdy", "ymd"}, o.DateOrder):
		return fmt.Errorf("--date-order %q is unknown; use dmy, mdy or ymd", o.DateOrder)
	case !slices.Contains([]string{"", "point", "comma"}, o.DecimalMark):
		return fmt.Errorf("--decimal-mark %q is unknown; use point or comma", o.DecimalMark)
	case !slices.Contains([]string{"", "start", "end"}, o.Stamped):
		return fmt.Errorf("--stamped %q is unknown; use start or end", o.Stamped)
	case o.Classes < 0 || o.Classes > priority.MaxClasses:
		return fmt.Errorf("--classes is %d; use 1 to %d", o.Classes, priority.MaxClasses)
	case min(o.TimeUnit, o.DurationUnit) < 0:
		return errors.New("--time-unit and --duration-unit cannot be negative")
	case min(o.InputTokenTime, o.OutputTokenTime) < 0:
		return errors.New("--input-token-time and --output-token-time cannot be negative")
	case min(o.MaxGap, o.MaxDuration) < 0:
		return errors.New("--max-gap and --max-duration cannot be negative")
	case o.Format != "" && o.LogFormat != "":
		return errors.New("--trace-format and --log-format both give the format; use one")
	case o.Strict && o.Lenient:
		return errors.New("--strict and --lenient contradict each other; use one")
	case o.ClassFromPriority && o.ClassColumn != "":
		return errors.New("--class-from priority and --class-column both give the classes; use one")
	}
	if _, err := o.template(); err != nil {
		return fmt.Errorf("--log-format %w", err)
	}
	return errors.Join(o.checkClasses("--class-path", o.ClassPaths), o.checkClasses("--class-name", o.ClassNames))
}

func (o Options) checkClasses(flag string, rules map[string]priority.Class) error {
	limit := cmp.Or(o.Classes, priority.MaxClasses)
	for _, key := range slices.Sorted(maps.Keys(rules)) {
		if int(rules[key]) >= limit {
			return fmt.Errorf("%s %q has class %d, but the classes are 0 to %d", flag, key, rules[key], limit-1)
		}
	}
	return nil
}

// template returns nil without a LogFormat.
func (o Options) template() (*logformat.Template, error) {
	if o.LogFormat == "" {
		return nil, nil
	}
	return logformat.ParseTemplate(o.LogFormat)
}

func (o Options) hints() logformat.Hints {
	hints := logformat.Hints{
		Format: o.Format, Stamped: o.Stamped, DecimalMark: o.DecimalMark,
		Time: o.TimeColumn, Duration: o.DurationColumn, Path: o.PathColumn, Class: o.ClassColumn,
		InputTokens: o.InputTokensColumn, OutputTokens: o.OutputTokensColumn,
		DurationUnit: o.DurationUnit,
		Clock:        stamp.Clock{Unit: o.TimeUnit, Layout: o.TimeLayout, Zone: o.TimeZone, Order: o.DateOrder},
		WantPath:     len(o.ClassPaths)+len(o.SkipPaths) > 0 || o.KeyFrom == keyFromPath || o.keepsCalls(),
		Tenant:       o.TenantFrom,
		WantPriority: o.ClassFromPriority,
		Lenient:      o.Lenient,
		WantBlocks:   o.Prompts,
	}
	hints.Template, _ = o.template() // Validate has reported any error.
	if o.KeyFrom != keyFromPath {
		hints.Key = o.KeyFrom
	}
	return hints
}
