package outfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Write saves what render writes. An earlier result stays whole if that fails. The file is
// looked at again, since it may have changed during a long run.
func (f File) Write(render func(io.Writer) error) error {
	var content bytes.Buffer
	if err := render(&content); err != nil {
		return fmt.Errorf("making %s: %w", f.Path, err)
	}
	return f.WriteBytes(content.Bytes())
}

// WriteBytes is [File.Write] for content that is at hand.
func (f File) WriteBytes(content []byte) error {
	earlier, ok := f.earlier()
	if !ok {
		// Whoever made an empty file may hold it open, so it is filled and not exchanged.
		return f.cannotWrite(fill(f.Path, content))
	}
	if err := f.checkReplaceable(earlier); err != nil {
		return err
	}
	return f.cannotWrite(replace(resolve(f.Path), content, earlier.Mode().Perm()))
}

// WritePartial is [File.Write] for a run that failed or was interrupted. What it has is
// better than nothing, but does not replace an earlier result.
func (f File) WritePartial(render func(io.Writer) error) error {
	if _, ok := f.earlier(); ok {
		return KeptError{f}
	}
	return f.Write(render)
}

// KeptError says that a partial result was not written.
type KeptError struct{ file File }

func (e KeptError) Error() string {
	return fmt.Sprintf("%s: %s is left as it was, since this run did not finish", e.file.Flag, e.file.Path)
}

// earlier returns the file that writing would destroy, if there is one. A descriptor was
// checked before the run, and may hold the command's own printing by now.
func (f File) earlier() (fs.FileInfo, bool) {
	info, err := os.Stat(f.Path)
	if err != nil || isStream(info) || f.isDescriptor() {
		return nil, false
	}
	return info, info.Size() > 0 || !info.Mode().IsRegular()
}

// fill writes in place. If that fails it empties the file, since the next run would not
// recognise a part of a result.
func fill(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return err
	}
	if _, err = file.Write(content); err != nil {
		_ = file.Truncate(0) // A pipe cannot be emptied, and need not be.
	}
	return errors.Join(err, file.Close())
}

// replace puts a new file in the place of the old in one step. Where only the file itself may
// be changed, as in another user's directory or when it is mounted into a container, it is filled.
func replace(path string, content []byte, mode fs.FileMode) error {
	next, err := os.CreateTemp(filepath.Dir(path), ".dway-*")
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) {
		return fill(path, content)
	} else if err != nil {
		return err
	}
	defer os.Remove(next.Name())
	_ = next.Chmod(mode) // Some file systems have no modes.
	_, err = next.Write(content)
	if err := errors.Join(err, next.Close()); err != nil {
		return err
	}
	if os.Rename(next.Name(), path) != nil {
		return fill(path, content)
	}
	return nil
}
