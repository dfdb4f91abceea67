package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dwaylb/dway/internal/render/tabular"
	"github.com/dwaylb/dway/replay/trace"
)

func newInspectCommand() *cobra.Command {
	var (
		reading traceFlags
		format  tabular.Format
		seed    uint64
		classes int
	)
	cmd := &cobra.Command{
		Use:   "inspect TRACE...",
		Short: "Say how a trace is read",
		Long: `Say how a trace is read: its format, its requests, and what is skipped or assumed.

A trace is the access log of a proxy, web server, load balancer, CDN or API gateway, a load
generator's results, a HAR file, OTLP spans, or a table of requests. --trace-format lists the
formats, and --log-format reads one of your own. A file may be compressed with gzip, zstd or
bzip2. Several files are merged by time, and - is standard input.

A COLUMN is a name, a position counted from 1, or a JSON path with dots. A table without a header
needs --time-column with a position. In a combined log, a COLUMN is the key of a key=value field,
or a position after the response size. With --log-format, it is one of the format's variables.

If no request is left to replay, inspect still describes the log, but replay and advise fail.`,
		Example: `  dway inspect access.log access.log.1.gz
  dway inspect --time-column sent --duration-column took --duration-unit ms requests.csv
  dway inspect --log-format '$msec "$request" $status $upstream_addr $request_time' access.log`,
		RunE: func(cmd *cobra.Command, paths []string) error {
			if len(paths) == 0 {
				if !isPiped(cmd.InOrStdin()) {
					return usagef("no trace was given; name a file, or - for standard input")
				}
				paths = []string{"-"}
			}
			t, err := reading.open(cmd, paths, seed, classes)
			if leftOut, ok := errors.AsType[*trace.LeftOutError](err); ok {
				summary := leftOut.Summary
				summary.Notes = append(summary.Notes, trace.Note{Text: "No request is left to replay.", Warning: true})
				return writeInspection(cmd, format, summary)
			}
			if err != nil {
				return err
			}
			defer t.Close()
			return writeInspection(cmd, format, t.Summary())
		},
	}
	addFormatFlag(cmd, &format)
	cmd.Flags().Uint64Var(&seed, "seed", defaultSeed, "spreads whole-second stamps within their second")
	cmd.Flags().IntVar(&classes, "classes", 0, "the number of classes (default: as many as the trace needs)")
	reading.add(cmd)
	cmd.Flags().SortFlags = false
	return cmd
}

// isPiped reports whether stdin is a pipe or a file, as opposed to a terminal or nothing.
func isPiped(stdin io.Reader) bool {
	file, ok := stdin.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice == 0
}

func writeInspection(cmd *cobra.Command, format tabular.Format, s trace.Summary) error {
	if format == tabular.Aligned {
		return writeInspectionText(cmd.OutOrStdout(), s)
	}
	for _, note := range traceNotes(s) {
		if note.Warning {
			warn(cmd, note.Text)
		}
	}
	document := newInspection(s)
	return tabular.Write(cmd.OutOrStdout(), format, document.table(), document)
}

func writeInspectionText(w io.Writer, s trace.Summary) error {
	var text strings.Builder
	line := func(name, format string, args ...any) {
		fmt.Fprintf(&text, "%-15s%s\n", name, fmt.Sprintf(format, args...))
	}
	line("format", "%s", s.Format)
	if len(s.Files) > 1 {
		for _, file := range s.Files {
			line("file", "%s: %s, %d records", file.Name, file.Format, file.Records)
		}
	}
	line("records", "%d", s.Records)
	line("skipped lines", "%d", s.SkippedLines())
	if !s.Start.IsZero() {
		line("start", "%s", s.Start.Format("2006-01-02 15:04:05 MST"))
	}
	line("span", "%v", roundSpan(s.Span))
	if s.Timed > 0 {
		line("mean duration", "%v ms", milliseconds(s.MeanDuration))
	} else {
		line("mean duration", "not logged")
	}
	r := s.Replayed
	line("replayed", "%d requests over %v", r.Requests, roundSpan(r.Span))
	if r.Service != trace.ServiceNone {
		line("mean service", "%v ms", tabular.Round(r.ServiceSeconds*1000/float64(r.Requests), 3))
	}
	if len(s.Upstreams) > 0 {
		line("upstreams", "%s", describeUpstreams(s))
	}
	if seconds := r.Span.Seconds(); seconds > 0 {
		line("rate", "%v requests a second", tabular.Round(float64(r.Requests)/seconds, 2))
		if r.Service != trace.ServiceNone {
			line("work", "%v workers busy on average", tabular.Round(r.ServiceSeconds/seconds, 3))
		}
	}
	if len(r.Classes) > 1 {
		for class, requests := range r.Classes {
			line(fmt.Sprint("class ", class), "%d requests", requests)
		}
	}
	text.WriteString("\n")
	for _, note := range traceNotes(s) {
		mark := "-"
		if note.Warning {
			mark = "!"
		}
		fmt.Fprintln(&text, mark, note.Text)
	}
	_, err := io.WriteString(w, text.String())
	return err
}

func describeUpstreams(s trace.Summary) string {
	count := fmt.Sprint(len(s.Upstreams))
	if s.OtherUpstreams > 0 {
		count = "over " + count
	}
	return fmt.Sprintf("%s, of which %s got the most requests (%d)", count, s.Upstreams[0].Name, s.Upstreams[0].Requests)
}

func milliseconds(d time.Duration) float64 { return tabular.Round(d.Seconds()*1000, 3) }
