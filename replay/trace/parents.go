package trace

import (
	"slices"
	"strings"
	"time"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
)

// relative is an entry that could be the parent or a part of another.
type relative struct {
	logformat.Kin
	entry    *entry
	upstream string
}

// parentFilter sets aside the rows that sum up other rows, so that each request counts once:
// JMeter's page beside its parts, a Cloudflare Worker's request beside its subrequests, and a
// server span around another of the same service.
//
// A parent is logged close to its parts, so the filter compares each batch only with its
// neighbours, and holds one back for that.
type parentFilter struct {
	next func(*batch) error
	held *batch
}

func (f *parentFilter) add(b *batch) error {
	if len(b.relatives) > 0 {
		var earlier []relative
		if f.held != nil {
			earlier = f.held.relatives
		}
		both := slices.Concat(earlier, b.relatives)
		markByID(both)
		markByThread(both)
	}
	if err := f.flush(); err != nil {
		return err
	}
	if len(b.relatives) == 0 || b.err != nil {
		return f.release(b)
	}
	f.held = b
	return nil
}

// flush hands on the batch that is held back.
func (f *parentFilter) flush() error {
	b := f.held
	if f.held = nil; b == nil {
		return nil
	}
	return f.release(b)
}

func (f *parentFilter) release(b *batch) error {
	details, kept := b.details, b.details[:0]
	for _, r := range b.relatives {
		if r.entry.omission != replayed {
			continue
		}
		if r.entry.skip == "" {
			b.upstreams.addLogged(r.upstream)
			kept = append(kept, details[:min(1, len(details))]...)
		}
		details = details[min(1, len(details)):]
	}
	if len(b.relatives) > 0 {
		b.details = kept
	}
	return f.next(b)
}

// markByID marks each entry that another names as its parent.
func markByID(relatives []relative) {
	type id struct{ scope, id string }
	parents := map[id]bool{}
	for _, r := range relatives {
		if r.Parent != "" && r.Parent != r.ID {
			parents[id{r.Scope, r.Parent}] = true
		}
	}
	for _, r := range relatives {
		if parents[id{r.Scope, r.ID}] {
			r.entry.skip = logformat.ErrParent
		}
	}
}

// markByThread marks JMeter's parents. Each is followed in its thread by its first part, which
// starts with it. That part's label is the parent's with "-0", unless renaming is off or the
// parent is itself a part.
func markByThread(relatives []relative) {
	type thread struct {
		last      relative
		busyUntil int64
		// outermost says that the last entry began after all earlier ones had ended.
		outermost bool
	}
	threads := map[string]thread{}
	for _, r := range relatives {
		if r.Label == "" {
			continue
		}
		t, seen := threads[r.Scope]
		start := r.entry.arrival()
		if seen {
			last := t.last.entry
			stem, first := strings.CutSuffix(r.Label, "-0")
			named := first && stem == t.last.Label && r.entry.stamp.Nanos <= last.stamp.Nanos
			// A thread sends one request at a time, but for the parts of a page.
			together := r.Scope != "" && last.stamp.Grain == 0 && start == last.arrival() && last.duration > time.Millisecond && r.entry.duration <= last.duration
			if named || together && (first || t.outermost) {
				last.skip = logformat.ErrParent
			}
		}
		threads[r.Scope] = thread{r, max(t.busyUntil, start+int64(r.entry.duration)), start >= t.busyUntil && !isNumbered(r.Label)}
	}
}

// isNumbered reports whether a label ends as those of JMeter's parts do.
func isNumbered(label string) bool {
	stem := strings.TrimRight(label, "0123456789")
	return stem != label && strings.HasSuffix(stem, "-")
}
