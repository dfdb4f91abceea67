package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // --time-zone must work on a system with no zone files

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay/trace"
)

// traceFlags are the flags of every command that reads a trace.
type traceFlags struct {
	options trace.Options
	set     *pflag.FlagSet
}

func (f *traceFlags) add(cmd *cobra.Command) {
	o, set := &f.options, pflag.NewFlagSet("trace", pflag.ContinueOnError)
	set.StringVar(&o.Format, "trace-format", "", "the trace's `FORMAT`, if not the detected one:"+formatList())
	set.StringVar(&o.LogFormat, "log-format", "", "the `FORMAT` line from the configuration of the NGINX, Apache,\nHAProxy, uWSGI or gunicorn that wrote the log")
	set.BoolVar(&o.Strict, "strict", false, "fail on a line that is not a request")
	set.BoolVar(&o.Lenient, "lenient", false, "read a file even if it loses most of its lines,\nor looks like a table of summaries")

	set.StringVar(&o.TimeColumn, "time-column", "", "the `COLUMN` or JSON field of the time, by name or position")
	set.Func("time-unit", "the `UNIT` of times that are plain numbers:\nns, us, ms, s, m, h or d", unitFlag(&o.TimeUnit))
	set.StringVar(&o.TimeLayout, "time-layout", "", "a Go time `LAYOUT`, for stamps that are not recognised")
	set.Func("time-zone", "the `ZONE` of stamps that state none,\nas Europe/Berlin or +02:00 (default UTC)", f.setZone)
	set.StringVar(&o.DateOrder, "date-order", "", "the `ORDER` of a date such as 01/02/2024: dmy, mdy or ymd")
	set.StringVar(&o.DecimalMark, "decimal-mark", "", "the `MARK` before the decimals of a table's numbers:\npoint or comma")
	set.StringVar(&o.Stamped, "stamped", "", "the `MOMENT` of a request that its stamp marks:\nstart or end (default: as the format has it)")

	set.StringVar(&o.DurationColumn, "duration-column", "", "the `COLUMN` of the duration, or none to ignore durations")
	set.Func("duration-unit", "the `UNIT` of durations that are plain numbers: ns, us, ms or s", unitFlag(&o.DurationUnit))
	set.StringVar(&o.InputTokensColumn, "input-tokens-column", "", "the `COLUMN` of the prompt's tokens")
	set.StringVar(&o.OutputTokensColumn, "output-tokens-column", "", "the `COLUMN` of the generated tokens")
	set.DurationVar(&o.InputTokenTime, "input-token-time", trace.DefaultInputTokenTime, "service time for each token of the prompt")
	set.DurationVar(&o.OutputTokenTime, "output-token-time", trace.DefaultOutputTokenTime, "service time for each generated token")

	set.StringVar(&o.PathColumn, "path-column", "", "the `COLUMN` of the path")
	set.StringVar(&o.KeyFrom, "key-from", "", "take affinity keys from a `SOURCE`: the name of a column,\na field or a request header, or path")
	set.StringVar(&o.ClassColumn, "class-column", "", "the `COLUMN` of the class, or none\n(default: dway_class or class)")
	set.Func("class-from", "take classes from a `SOURCE`: column, or priority\nfor the Priority header (default column)", f.setClassSource)
	set.Func("class-path", "give paths a class, as `PREFIX=CLASS`; may be repeated", classRuleFlag(&o.ClassPaths, "/api=0"))
	set.Func("class-name", "give a word in the class column a class, as `WORD=CLASS`;\nmay be repeated", classRuleFlag(&o.ClassNames, "high=0"))

	set.StringArrayVar(&o.SkipPaths, "skip-path", nil, "leave out the paths with this `PREFIX`; may be repeated")
	set.DurationVar(&o.MaxDuration, "max-duration", 0, "leave out requests that took longer")
	set.DurationVar(&o.MaxGap, "max-gap", 0, "cut longer idle stretches to a second\n(default 1m, or more for a sparse trace)")
	set.Func("keep", "replay what is otherwise left out:\na `LIST` of websockets, unserved and gaps", f.setKeep)

	set.SortFlags = false
	f.set = set
	cmd.Flags().AddFlagSet(set)
}

// formatList writes the formats in lines that fit beside a flag in 100 columns.
func formatList() string {
	const width = 60
	var lines []string
	for _, name := range trace.Formats() {
		if last := len(lines) - 1; last >= 0 && len(lines[last])+len(", ")+len(name) < width {
			lines[last] += ", " + name
		} else {
			lines = append(lines, name)
		}
	}
	return "\n" + strings.Join(lines, ",\n")
}

// given returns the name of a reading flag that was set, or "". A command that was
// given no trace should refuse it.
func (f *traceFlags) given() (name string) {
	f.set.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed && name == "" {
			name = flag.Name
		}
	})
	return name
}

// open reads the traces at paths, into so many classes, or as many as they need for 0.
func (f *traceFlags) open(cmd *cobra.Command, paths []string, seed uint64, classes int) (*trace.Trace, error) {
	options := f.options
	options.Seed, options.Classes, options.Stdin = seed, classes, cmd.InOrStdin()
	if err := options.Validate(); err != nil {
		return nil, usageError{err}
	}
	if options.InputTokenTime == 0 && options.OutputTokenTime == 0 {
		return nil, usagef("--input-token-time and --output-token-time are both 0; one must be positive")
	}
	bar, shown := &progress{}, int64(0)
	defer func() { bar.close() }()
	options.Progress = func(done, total int64) {
		if shown == 0 {
			bar = newProgress(cmd, "reading", total)
		}
		bar.add(done - shown)
		shown = done
	}
	return trace.Open(cmd.Context(), paths, options)
}

func unitFlag(unit *time.Duration) func(string) error {
	return func(name string) (err error) {
		if name == "d" {
			*unit = 24 * time.Hour
		} else if *unit, err = time.ParseDuration("1" + name); err != nil || strings.ContainsAny(name, "0123456789.") {
			return errors.New("want ns, us, ms, s, m, h or d")
		}
		return nil
	}
}

func classRuleFlag(rules *map[string]priority.Class, example string) func(string) error {
	return func(rule string) error {
		i := strings.LastIndexByte(rule, '=')
		class, err := strconv.ParseUint(rule[i+1:], 10, 8)
		if i < 1 || err != nil || class >= priority.MaxClasses {
			return fmt.Errorf("want a class from 0 to %d after an equals sign, as in %s", priority.MaxClasses-1, example)
		}
		if *rules == nil {
			*rules = map[string]priority.Class{}
		}
		(*rules)[rule[:i]] = priority.Class(class)
		return nil
	}
}

func (f *traceFlags) setZone(name string) (err error) {
	for _, layout := range []string{"-07:00", "-0700", "-07"} {
		if t, err := time.Parse(layout, name); err == nil {
			_, offset := t.Zone()
			f.options.TimeZone = time.FixedZone(name, offset)
			return nil
		}
	}
	if f.options.TimeZone, err = time.LoadLocation(name); err != nil {
		return errors.New("want a zone such as Europe/Berlin, UTC, Local or +02:00")
	}
	return nil
}

func (f *traceFlags) setClassSource(source string) error {
	if !slices.Contains([]string{"column", "priority"}, source) {
		return errors.New("want column or priority")
	}
	f.options.ClassFromPriority = source == "priority"
	return nil
}

func (f *traceFlags) setKeep(list string) error {
	o := &f.options
	switches := map[string]*bool{"websockets": &o.KeepWebSockets, "unserved": &o.KeepUnserved, "gaps": &o.KeepGaps}
	for name := range strings.SplitSeq(list, ",") {
		keep, ok := switches[strings.TrimSpace(name)]
		if !ok {
			return errors.New("want websockets, unserved or gaps, or several with commas")
		}
		*keep = true
	}
	return nil
}
