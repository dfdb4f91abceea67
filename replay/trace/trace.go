package trace

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/replay/trace/internal/spool"
)

// Request is one request to replay.
type Request struct {
	// Arrival is counted from the trace's first request.
	Arrival time.Duration
	// Service is how long the request holds a worker. See [ServiceModel].
	Service time.Duration
	Class   priority.Class
}

// Trace is a set of requests in order of arrival. It is safe for concurrent use.
type Trace struct {
	summary Summary
	items   *spool.Spool
	classes classTable
	// records is nil unless calls or prompts were asked for. An item's tag then finds its key and
	// those there, and is otherwise the key itself.
	records *spool.Store
	// fallback is the service time of requests that have none of their own.
	fallback time.Duration
	maxGap   time.Duration
}

// Open reads the files at paths, where "-" is standard input, and merges them by
// time. It fails unless there is at least one request to replay, with a
// [*LeftOutError] if all were left out. The caller must close the trace.
func Open(ctx context.Context, paths []string, options Options) (*Trace, error) {
	return open(ctx, paths, options, spool.DefaultRun)
}

func open(ctx context.Context, paths []string, options Options, run int) (*Trace, error) {
	if err := options.Validate(); err != nil {
		return nil, err
	}
	if len(paths) == 0 {
		return nil, errors.New("no trace was given; name a file, or - for standard input")
	}
	if options.InputTokenTime == 0 && options.OutputTokenTime == 0 {
		options.InputTokenTime, options.OutputTokenTime = DefaultInputTokenTime, DefaultOutputTokenTime
	}
	inputs, err := findInputs(paths, &options)
	if err != nil {
		return nil, err
	}
	c := newCollector(&options, run)
	defer c.close()
	for _, in := range inputs {
		if err := in.read(ctx, c); err != nil {
			return nil, err
		}
	}
	return c.finish(ctx)
}

// Summary says what the trace holds and how it was read.
func (t *Trace) Summary() Summary {
	s := t.summary
	s.Files, s.Notes = slices.Clone(s.Files), slices.Clone(s.Notes)
	s.Skipped, s.LeftOut = slices.Clone(s.Skipped), slices.Clone(s.LeftOut)
	s.Replayed.Classes, s.Upstreams = slices.Clone(s.Replayed.Classes), slices.Clone(s.Upstreams)
	return s
}

// Requests returns a new cursor at the first request. Every cursor yields the same
// requests, and each may be used by a goroutine of its own.
func (t *Trace) Requests() *Cursor {
	c := &Cursor{trace: t, items: t.items.Cursor()}
	if t.records != nil {
		c.loaded = &loadedDetails{}
	}
	return c
}

// Close frees the trace's temporary file. No cursor may be used afterwards.
func (t *Trace) Close() error { return errors.Join(t.items.Close(), t.records.Close()) }
