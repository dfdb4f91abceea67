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

const itemBytes = 16

// Item is a request. Items sort by Key, then by Value, so that the order in which
// they were added leaves no trace.
type Item struct {
	Key   int64
	Value uint64
}

func compare(a, b Item) int {
	if a.Key != b.Key {
		return cmp.Compare(a.Key, b.Key)
	}
	return cmp.Compare(a.Value, b.Value)
}

// Spool collects items, and after Seal yields them in order, any number of times.
type Spool struct {
	run   int
	items []Item
	file  *os.File // sorted runs, back to back; all but the last hold run items
	count int64    // items in file
}

// New returns a spool that moves to a temporary file when it holds run items.
func New(run int) *Spool { return &Spool{run: run} }

// Add adds an item.
func (s *Spool) Add(item Item) error {
	if len(s.items) == s.run {
		if err := s.spill(); err != nil {
			return err
		}
	}
	s.items = append(s.items, item)
	return nil
}

func (s *Spool) spill() (err error) {
	if s.file == nil {
		if s.file, err = createTemp(); err != nil {
			return err
		}
	}
	slices.SortFunc(s.items, compare)
	out := bufio.NewWriterSize(s.file, bufferBytes)
	for _, item := range s.items {
		put(out, item)
	}
	s.count += int64(len(s.items))
	s.items = s.items[:0]
	return tempError(out.Flush())
}

// Seal ends the adding. It leaves one sorted run, so that each cursor is cheap.
func (s *Spool) Seal(ctx context.Context) error {
	if s.file == nil {
		slices.SortFunc(s.items, compare)
		return nil
	}
	if err := s.spill(); err != nil {
		return err
	}
	s.items = nil
	merged, err := createTemp()
	if err != nil {
		return err
	}
	runs := s.file
	defer func() { _ = discard(runs) }() // by then it has been read, or the merge has failed
	s.file = merged
	return merge(ctx, merged, runs, s.count, int64(s.run))
}

// Cursor returns a cursor at the first item. Cursors may be used concurrently.
func (s *Spool) Cursor() *Cursor {
	if s.file == nil {
		return &Cursor{items: s.items}
	}
	return fileCursor(s.file, 0, s.count, bufferBytes)
}

// Close removes the temporary file, if there is one.
func (s *Spool) Close() error {
	if s.file == nil {
		return nil
	}
	return discard(s.file)
}

// put leaves any error for Flush to report.
func put(out *bufio.Writer, item Item) {
	b := binary.LittleEndian.AppendUint64(out.AvailableBuffer(), uint64(item.Key))
	_, _ = out.Write(binary.LittleEndian.AppendUint64(b, item.Value))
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
