package outfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
)

// Command is what a command reads and prints, which its outputs must leave alone.
type Command struct {
	// Inputs are the paths that it reads, where - is Stdin.
	Inputs []string
	// Stdin and Stdout may be nil.
	Stdin, Stdout *os.File
}

// use is a file that a command needs for something. Files are compared by identity, which
// sees through links and other spellings.
type use struct {
	file fs.FileInfo // nil if there is none
	what string
}

// Check finds out before a long run, and not after it, whether the outputs may be written and
// can be. It leaves every file as it was, and opens no pipe or device.
func (c Command) Check(outputs ...File) error {
	uses, printed := c.inputs(), stat(c.Stdout)
	for _, f := range outputs {
		// A new file has an identity only once it exists, so it stays until all have been compared.
		if _, err := os.Stat(f.Path); errors.Is(err, fs.ErrNotExist) {
			if err := f.probe(os.O_CREATE); err != nil {
				return err
			}
			defer os.Remove(resolve(f.Path))
		}
		info, err := os.Stat(f.Path)
		if err != nil {
			return f.cannotWrite(err)
		}
		if isStream(info) {
			continue
		}
		for _, u := range uses {
			if os.SameFile(info, u.file) {
				return f.refuse(u.what)
			}
		}
		if os.SameFile(info, printed) && !f.isDescriptor() {
			return f.refuse("also standard output")
		}
		if err := f.checkReplaceable(info); err != nil {
			return err
		}
		uses = append(uses, use{info, fmt.Sprintf("also written as %s for %s", f.Path, f.Flag)})
	}
	return nil
}

func (c Command) inputs() (uses []use) {
	for _, path := range c.Inputs {
		if path == "-" {
			uses = append(uses, use{stat(c.Stdin), "being read as standard input"})
		} else if info, err := os.Stat(path); err == nil { // Its reader reports any error.
			uses = append(uses, use{info, "being read as the input " + path})
		}
	}
	return uses
}

// stat returns nil for a nil file, or one that is closed.
func stat(file *os.File) fs.FileInfo {
	info, _ := file.Stat() // Such a file cannot be an output.
	return info
}

// isStream reports whether writing passes bytes on and replaces nothing, as with a pipe, a
// terminal or /dev/null.
func isStream(info fs.FileInfo) bool {
	return info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket|fs.ModeCharDevice) != 0
}

var descriptor = regexp.MustCompile(`^/dev/std(out|err)$|^/(dev|proc/[^/]+)/fd/\d+$`)

// isDescriptor reports whether the path stands for a file that the shell has opened.
func (f File) isDescriptor() bool { return descriptor.MatchString(filepath.Clean(f.Path)) }

// checkReplaceable accepts a writable file that is empty or of the result's own kind.
func (f File) checkReplaceable(info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return f.refuse("not a regular file")
	}
	if info.Size() > 0 {
		file, err := os.Open(f.Path)
		if err != nil {
			return fmt.Errorf("%s: cannot tell whether %s may be replaced: %w", f.Flag, f.Path, err)
		}
		defer file.Close()
		if !f.Kind.Matches(io.NewSectionReader(file, 0, info.Size())) {
			return f.refuse("not " + f.Kind.Name)
		}
	}
	return f.probe(0)
}

// probe opens the file for writing, and writes nothing.
func (f File) probe(flag int) error {
	file, err := os.OpenFile(f.Path, os.O_WRONLY|flag, 0o666)
	if err == nil {
		err = file.Close()
	}
	return f.cannotWrite(err)
}

// resolve returns the path of the file itself, so that a link to it is left alone.
func resolve(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

func (f File) refuse(cause string) error {
	return fmt.Errorf("%[1]s would replace %[2]s, which is %[3]s: give %[1]s another path to write to", f.Flag, f.Path, cause)
}

func (f File) cannotWrite(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: cannot write the report: %w", f.Flag, err)
}
