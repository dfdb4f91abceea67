// Package outfile writes a command's results to paths that its user has named. A result never
// replaces an input, another output, or a file that is not an earlier result of its own kind.
package outfile

import (
	"io"
	"regexp"
)

// File is a result's destination.
type File struct {
	// Flag is the option that named the path or its directory, such as --html.
	Flag string
	Path string
	Kind Kind
}

// Kind is a sort of result.
type Kind struct {
	// Name completes "which is not", as "a report by dway" does.
	Name string
	// Matches reports whether a file holds such a result, from this release or any earlier one.
	Matches func(content *io.SectionReader) bool
}

// markedBytes is how much of each end of a file [Marked] reads, so that a large log is refused at once.
const markedBytes = 1 << 10

// Marked returns the kind of the files whose first and last KiB match two regular expressions.
func Marked(name, start, end string) Kind {
	starts, ends := regexp.MustCompile(start), regexp.MustCompile(end)
	return Kind{Name: name, Matches: func(content *io.SectionReader) bool {
		part := make([]byte, min(content.Size(), markedBytes))
		has := func(mark *regexp.Regexp, offset int64) bool {
			n, _ := content.ReadAt(part, offset) // What cannot be read has no mark.
			return mark.Match(part[:n])
		}
		return has(starts, 0) && has(ends, content.Size()-int64(len(part)))
	}}
}
