package trace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/source"
)

// A format is detected from the first sampleBytes of a file, or from more if those
// hold only a program's start-up messages.
const (
	sampleBytes    = 256 << 10
	maxSampleBytes = 16 << 20
	maxSampleLines = 50_000
	// maxLongLines bounds the time spent on a file that holds nothing but overlong lines.
	maxLongLines = 8
)

var errEmpty = errors.New("is empty")

// input is a file or standard input.
type input struct {
	path, name string
	regular    bool
	options    *Options
	progress   *progress
}

// progress counts the bytes written to it.
type progress struct {
	done, total int64
	report      func(done, total int64)
}

func (p *progress) Write(b []byte) (int, error) {
	if p.done += int64(len(b)); p.report != nil {
		p.report(p.done, p.total)
	}
	return len(b), nil
}

// findInputs checks every path before any is read, so that a typing mistake is
// reported at once.
func findInputs(paths []string, options *Options) ([]*input, error) {
	inputs, counter, piped := make([]*input, len(paths)), &progress{report: options.Progress}, false
	seen, stdin := map[int64][]fs.FileInfo{}, false
	for i, path := range paths {
		in := &input{path: path, name: printableName(path), options: options, progress: counter}
		if inputs[i] = in; path == "-" {
			if stdin {
				return nil, errors.New("standard input is given twice")
			}
			in.name, stdin, piped = "standard input", true, true
			continue
		}
		info, err := os.Stat(path)
		if err != nil {
			return nil, in.fail(err)
		}
		if info.IsDir() {
			return nil, in.fail(errors.New("is a directory; name the files in it"))
		}
		for _, other := range seen[info.Size()] {
			if os.SameFile(info, other) {
				return nil, in.fail(errors.New("is given twice, which would double its load"))
			}
		}
		seen[info.Size()] = append(seen[info.Size()], info)
		in.regular = info.Mode().IsRegular()
		counter.total, piped = counter.total+info.Size(), piped || !in.regular
	}
	if piped {
		counter.total = 0
	}
	return inputs, nil
}

func printableName(path string) string {
	if strings.ContainsFunc(strings.ToValidUTF8(path, "\x00"), func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(path)
	}
	return path
}

// fail names the input in an error.
func (in *input) fail(err error) error {
	if pathErr, ok := err.(*fs.PathError); ok { //nolint:errorlint // A wrapped one is about another file.
		err = fmt.Errorf("cannot be read: %w", pathErr.Err)
	}
	return fmt.Errorf("%s: %w", in.name, err)
}

// read adds the input's records to c.
func (in *input) read(ctx context.Context, c *collector) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	raw, hole := in.options.Stdin, false
	if in.path != "-" {
		file, err := os.Open(in.path)
		if err != nil {
			return in.fail(err)
		}
		defer file.Close()
		raw, hole = file, in.regular && startsWithHole(file)
	} else if raw == nil {
		raw = os.Stdin
	}
	if !in.regular {
		raw = interruptible(ctx, raw)
	}
	blocks, err := source.NewReader(ctx, io.TeeReader(raw, in.progress))
	if err != nil {
		return in.fail(err)
	}
	defer blocks.Close()
	blocks.Hole = hole
	layout, err := detect(blocks, in.options.hints())
	if errors.Is(err, errEmpty) && !in.options.Strict {
		c.empty = append(c.empty, in.name) // as a log is just after rotation
		return nil
	}
	if err == nil {
		c.begin(in.name, layout)
		parents := parentFilter{next: c.add}
		if err = parse(ctx, cancel, blocks, parser{layout, in.options}, parents.add); err == nil {
			err = parents.flush()
		}
	}
	if err == nil {
		err = c.checkLosses()
	}
	if err != nil {
		return in.fail(err)
	}
	return nil
}

// startsWithHole reports whether a file starts with zeros and ends in something else.
func startsWithHole(file *os.File) bool {
	info, err := file.Stat()
	if err != nil {
		return false
	}
	first, last := make([]byte, 4), make([]byte, 1)
	_, firstErr := file.ReadAt(first, 0)
	_, lastErr := file.ReadAt(last, max(info.Size()-1, 0))
	return firstErr == nil && lastErr == nil && string(first) == "\x00\x00\x00\x00" && last[0] != 0
}

// interruptible returns a reader of r that stops waiting when ctx ends.
func interruptible(ctx context.Context, r io.Reader) io.Reader {
	reader, writer := io.Pipe()
	context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		_, err := io.Copy(writer, r)
		writer.CloseWithError(err)
	}()
	return reader
}

// detect finds a file's layout, and leaves blocks at its start.
func detect(blocks *source.Reader, hints logformat.Hints) (*logformat.Layout, error) {
	var sample []source.Block
	var lines []logformat.Line
	defer func() { blocks.Unread(sample) }()
	size, longLines := 0, 0
	for want := sampleBytes; ; want *= 4 {
		ended := false
		for size < want && !ended && longLines < maxLongLines {
			block, err := blocks.Next()
			if ended = errors.Is(err, io.EOF); err != nil && !ended {
				return nil, err
			}
			sample, size = append(sample, block), size+len(block.Text)
			if block.TooLong {
				longLines++
			}
			for number, text := range block.Lines() {
				if len(lines) < maxSampleLines {
					lines = append(lines, logformat.Line{Number: number, Text: text})
				}
			}
		}
		last := ended || want >= maxSampleBytes || len(lines) == maxSampleLines || longLines == maxLongLines
		switch {
		case len(lines) > 0:
			if layout, err := logformat.Detect(lines, hints); last || !errors.Is(err, logformat.ErrUnknown) {
				return layout, err
			}
		case last && longLines > 0:
			return nil, fmt.Errorf("has no requests: its first line %w", logformat.ErrTooLong)
		case ended:
			return nil, errEmpty
		case last:
			return nil, fmt.Errorf("starts with %d MiB of blank lines", maxSampleBytes>>20)
		}
	}
}
