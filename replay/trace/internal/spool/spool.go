// Package spool sorts any number of requests by arrival in bounded memory.
package spool

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
)

// DefaultRun is the number of items sorted in memory at once: 16 MiB of them.
const DefaultRun = 1 << 20

// The sizes of an item without its tag and with it.
const (
	pairBytes   = 16
	taggedBytes = 24
)

// Item is a request. Items sort by Key, then by Value, then by Tag, so that the order
// in which they were added has no effect.
type Item struct {
	Key   int64
	Value uint64
	// Tag is kept only by a spool from [NewTagged].
	Tag uint64
}

// pair is an item without its tag.
type pair struct {
	key   int64
	value uint64
}

func comparePairs(a, b pair) int {
	if a.key != b.key {
		return cmp.Compare(a.key, b.key)
	}
	return cmp.Compare(a.value, b.value)
}

func compare(a, b Item) int {
	if a.Key != b.Key {
		return cmp.Compare(a.Key, b.Key)
	}
	return cmp.Or(cmp.Compare(a.Value, b.Value), cmp.Compare(a.Tag, b.Tag))
}

// Spool collects items, and after Seal yields them in order, any number of times.
type Spool struct {
	run   int
	width int // the bytes in an item
	// The items in memory are in pairs, or in items if they keep their tags.
	pairs []pair
	items []Item
	file  *os.File // sorted runs, back to back; all but the last hold run items
	count int64    // items in file
}

// New returns a spool that moves to a temporary file when it holds run items.
func New(run int) *Spool { return &Spool{run: run, width: pairBytes} }

// NewTagged is like [New], but the spool keeps tags, which takes half as much space again.
func NewTagged(run int) *Spool { return &Spool{run: run, width: taggedBytes} }

// Add adds an item.
func (s *Spool) Add(item Item) error {
	if len(s.pairs)+len(s.items) == s.run {
		if err := s.spill(); err != nil {
			return err
		}
	}
	if s.width == taggedBytes {
		s.items = appendDoubling(s.items, item)
	} else {
		s.pairs = appendDoubling(s.pairs, pair{item.Key, item.Value})
	}
	return nil
}

// appendDoubling copies a long list once in all as it grows, where append would do so four times.
func appendDoubling[T Item | pair](list []T, item T) []T {
	if len(list) == cap(list) {
		list = append(make([]T, 0, max(2*len(list), 1)), list...)
	}
	return append(list, item)
}

func (s *Spool) sort() {
	slices.SortFunc(s.pairs, comparePairs)
	slices.SortFunc(s.items, compare)
}

func (s *Spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = createTemp(); err != nil {
			return err
		}
	}
	s.sort()
	out := bufio.NewWriterSize(s.file, bufferBytes)
	for _, p := range s.pairs {
		put(out, Item{Key: p.key, Value: p.value}, s.width)
	}
	for _, item := range s.items {
		put(out, item, s.width)
	}
	s.count += int64(len(s.pairs) + len(s.items))
	s.pairs, s.items = s.pairs[:0], s.items[:0]
	return tempError(out.Flush())
}

// Seal ends the adding. It leaves one sorted run, so that each cursor is cheap.
func (s *Spool) Seal(ctx context.Context) error {
	if s.file == nil {
		s.sort()
		return nil
	}
	if err := s.spill(); err != nil {
		return err
	}
	s.pairs, s.items = nil, nil
	merged, err := createTemp()
	if err != nil {
		return err
	}
	runs := s.file
	defer func() { _ = discard(runs) }() // by then it has been read, or the merge has failed
	s.file = merged
	return merge(ctx, merged, runs, s.count, int64(s.run), s.width)
}

// Cursor returns a cursor at the first item. Cursors may be used concurrently.
func (s *Spool) Cursor() *Cursor {
	if s.file == nil {
		return &Cursor{pairs: s.pairs, items: s.items}
	}
	return fileCursor(s.file, 0, s.count, bufferBytes, s.width)
}

// Close removes the temporary file, if there is one.
func (s *Spool) Close() error {
	if s.file == nil {
		return nil
	}
	return discard(s.file)
}

// put leaves any error for Flush to report.
func put(out *bufio.Writer, item Item, width int) {
	b := binary.LittleEndian.AppendUint64(out.AvailableBuffer(), uint64(item.Key))
	if b = binary.LittleEndian.AppendUint64(b, item.Value); width == taggedBytes {
		b = binary.LittleEndian.AppendUint64(b, item.Tag)
	}
	_, _ = out.Write(b)
}

func createTemp() (*os.File, error) {
	file, err := os.CreateTemp("", "dway-trace-*")
	if err != nil {
		return nil, tempError(err)
	}
	// Unlinked at once, it vanishes even if we are killed. Windows refuses, and
	// leaves it to discard.
	_ = os.Remove(file.Name())
	return file, nil
}

func discard(file *os.File) error {
	err := file.Close()
	_ = os.Remove(file.Name())
	return err
}

func tempError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sorting a long trace needs temporary space, which TMPDIR can move: %w", err)
}
