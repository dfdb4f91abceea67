//go:build unix

package outfile_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dwaylb/dway/internal/outfile"
)

var note = outfile.Marked("a note", `^Note: `, `\.$`)

func Example() {
	file := outfile.File{Flag: "--note", Path: "outfile.go", Kind: note}
	fmt.Println(outfile.Command{}.Check(file))
	// Output: --note would replace outfile.go, which is not a note: give --note another path to write to
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func at(path string) outfile.File { return outfile.File{Flag: "--note", Path: path, Kind: note} }

func put(path, content string) error { return os.WriteFile(path, []byte(content), 0o640) }

func get(path string) string { return string(must(os.ReadFile(path))) }

func text(content string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, content)
		return err
	}
}

func refused(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got %v, want %q", err, cause)
	}
}

func TestAFileIsKnownByAnyName(t *testing.T) {
	t.Chdir(t.TempDir())
	// It is of the right kind, so only its identity can save it.
	check(t, put("a", "Note: old."), os.Symlink("a", "soft"), os.Link("a", "hard"), os.Symlink(".", "here"))
	open := must(os.Open("a"))
	defer open.Close()
	for _, name := range []string{"a", "./a", must(filepath.Abs("a")), "soft", "hard", "here/a"} {
		refused(t, outfile.Command{Inputs: []string{"missing", "a"}}.Check(at(name)), "being read as the input a")
		refused(t, outfile.Command{Inputs: []string{"-"}, Stdin: open}.Check(at(name)), "standard input")
		refused(t, outfile.Command{Stdout: open}.Check(at(name)), "standard output")
		refused(t, outfile.Command{}.Check(at("a"), at(name)), "also written as a")
		check(t, outfile.Command{Inputs: []string{"-"}}.Check(at(name)))
	}
}

func TestCheckingNewFilesLeavesNothingBehind(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.Symlink("new", "link"), outfile.Command{}.Check(at("link"), at("other")))
	refused(t, outfile.Command{}.Check(at("link"), at("new")), "also written as link")
	refused(t, outfile.Command{}.Check(at("new"), at("missing/new")), "cannot write")
	if files := must(os.ReadDir(".")); len(files) != 1 || files[0].Name() != "link" {
		t.Errorf("got %v", files)
	}
}

func TestAFileOfAnotherKindIsRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, content := range []string{"a log.", "Note: and then" + strings.Repeat(" a log", 1000)} {
		check(t, put("a", content))
		refused(t, outfile.Command{}.Check(at("a")), "not a note")
		if refused(t, at("a").Write(text("Note: new.")), "not a note"); get("a") != content {
			t.Errorf("%.20q was replaced", content)
		}
	}
	refused(t, outfile.Command{}.Check(at(".")), "not a regular file")
}

func TestAnEarlierResultKeepsItsModeAndItsLink(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, put("a", "Note: "+strings.Repeat("old", 1000)+"."), os.Chmod("a", 0o604), os.Symlink("a", "link"))
	check(t, outfile.Command{}.Check(at("link")), at("link").Write(text("Note: new.")))
	mode, link := must(os.Stat("a")).Mode(), must(os.Lstat("link")).Mode()
	if files := must(os.ReadDir(".")); get("a") != "Note: new." || mode != 0o604 || link&fs.ModeSymlink == 0 || len(files) != 2 {
		t.Errorf("got %.20q, the modes %v and %v, and the files %v", get("a"), mode, link, files)
	}
}

func TestAFailureLeavesAnEarlierResultWhole(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, at("a").WritePartial(text("Note: old.")))
	refused(t, at("a").WritePartial(text("Note: partial.")), "left as it was")
	refused(t, at("a").Write(func(io.Writer) error { return io.ErrShortWrite }), "short write")

	// A limit on the size of files stands in for a full disk.
	var usual syscall.Rlimit
	check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: usual.Max}))
	large := text("Note: " + strings.Repeat("x", 2<<20) + ".")
	replacing, creating := at("a").Write(large), at("b").Write(large)
	check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
	refused(t, replacing, "cannot write")
	refused(t, creating, "cannot write")
	check(t, outfile.Command{}.Check(at("b")))
	if files := must(os.ReadDir(".")); get("a") != "Note: old." || len(files) != 2 {
		t.Errorf("got %.20q, and the files %v", get("a"), files)
	}
}

func TestAnOpenFileGetsTheResult(t *testing.T) {
	empty := must(os.CreateTemp(t.TempDir(), ""))
	defer empty.Close()
	check(t, outfile.Command{}.Check(at(empty.Name())), at(empty.Name()).Write(text("Note: first.")))
	if got := string(must(io.ReadAll(empty))); got != "Note: first." {
		t.Errorf("the maker of an empty file read %q", got)
	}

	stdout := must(os.CreateTemp(t.TempDir(), ""))
	defer stdout.Close()
	file := at(fmt.Sprint("/dev/fd/", stdout.Fd()))
	check(t, outfile.Command{Stdout: stdout}.Check(file), text("a table")(stdout), file.Write(text("Note: second.")))
	if got := get(stdout.Name()); !strings.HasSuffix(got, "Note: second.") {
		t.Errorf("redirected output has %q", got)
	}
}

func TestPipesAndDevicesAreOnlyWrittenTo(t *testing.T) {
	pipe := filepath.Join(t.TempDir(), "pipe")
	check(t, syscall.Mkfifo(pipe, 0o600))
	// Nobody has the pipe open yet, so opening it would block.
	check(t, outfile.Command{Inputs: []string{os.DevNull}}.Check(at(pipe), at(os.DevNull), at(os.DevNull)))
	got := make(chan string)
	go func() { got <- get(pipe) }()
	check(t, at(pipe).WritePartial(text("Note: piped.")), at(os.DevNull).Write(text("Note: lost.")))
	if got := <-got; got != "Note: piped." {
		t.Errorf("got %q", got)
	}
}
