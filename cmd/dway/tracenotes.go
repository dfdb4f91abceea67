package main

import (
	"fmt"
	"time"

	"github.com/dwaylb/dway/replay/trace"
)

// traceNotes says how a trace was read, in sentences that are safe to print: what
// was set aside, then the reader's own notes.
func traceNotes(s trace.Summary) (notes []trace.Note) {
	for _, t := range s.Skipped {
		text := fmt.Sprintf("Skipped %s, which %s.", tallyPlace(s, t), t.Reason)
		if t.Count > 1 {
			text = fmt.Sprintf("Skipped %d lines, each of which %s; the first is %s.", t.Count, t.Reason, tallyPlace(s, t))
		}
		notes = append(notes, trace.Note{Text: text, Warning: true})
	}
	for _, t := range s.LeftOut {
		notes = append(notes, trace.Note{Text: fmt.Sprintf("Left out %s: %d, the first on %s.", t.Reason, t.Count, tallyPlace(s, t)), Warning: true})
	}
	return append(notes, s.Notes...)
}

func tallyPlace(s trace.Summary, t trace.Tally) string {
	if len(s.Files) > 1 {
		return fmt.Sprintf("line %d of %s", t.Line, t.File)
	}
	return fmt.Sprintf("line %d", t.Line)
}

func roundSpan(span time.Duration) time.Duration {
	if span >= time.Minute {
		return span.Round(time.Second)
	}
	return span.Round(time.Millisecond)
}
