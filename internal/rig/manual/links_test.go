package manual

import (
	"fmt"
	"io/fs"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"unicode/utf8"

	"github.com/yuin/goldmark/ast"
)

const ownRepository = "https://github.com/dwaylb/dway/"

var (
	// mention finds a page's path, and the rest of the URL if it is in one.
	mention = regexp.MustCompile(`(https?://\S*?)?\b(docs/[\w/-]+\.md(?:#[\w-]+)?)`)
	// GitHub drops these from a heading to make its anchor.
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestEveryLinkAndEveryMentionOfAPageResolves(t *testing.T) {
	for _, fault := range brokenLinks(t, project(t)) {
		t.Error(fault)
	}
}

func TestBrokenLinksAreFound(t *testing.T) {
	const docs = "docs/" // keeps this file from mentioning the pages below
	files := fstest.MapFS{}
	for name, text := range map[string]string{
		docs + "a.md": "# What `dway` does, and why's that?\n\n## Twice\n\n## Twice\n\n```sh\n# Comment\n```\n\n" +
			"[1](#what-dway-does-and-whys-that) [2](#twice-1) [3](../cmd) [4](https://example.com/" + docs + "x.md) `[5](code.md)`\n" +
			"[6](#twice-2) [7](#comment) ![8](gone.png) [two\nlines](b.md) [9][ref] [10](../cmd/main.go#main)\n\n" +
			"| Table |\n|---|\n| [11](../README.md#gone) |\n\n[ref]: ../../outside.md\n",
		"README.md":   "[1](./" + docs + "a.md#twice)\n",
		"cmd/main.go": "// See " + docs + "a.md#twice and " + docs + "gone.md.\n",
		".ci/run":     "\n# " + ownRepository + "blob/main/" + docs + "a.md#gone\n",
	} {
		files[name] = &fstest.MapFile{Data: []byte(text)}
	}
	var got []string
	for _, fault := range brokenLinks(t, files) {
		got = append(got, strings.ReplaceAll(strings.Join(strings.Fields(fault)[:2], " "), docs, ""))
	}
	want := []string{
		".ci/run:2: a.md#gone", "cmd/main.go:1: gone.md", "a.md:12: a.md#twice-2", "a.md:12: a.md#comment", "a.md:12: gone.png",
		"a.md:12: b.md", "a.md:13: ../outside.md", "a.md:13: cmd/main.go#main", "a.md:17: README.md#gone",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

// brokenLinks checks the links of all Markdown files, and the pages that any text file mentions.
func brokenLinks(t *testing.T, files fs.FS) (faults []string) {
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (name == ".git" || strings.HasSuffix(name, "testdata/releases")): // A release's records never change.
			return fs.SkipDir
		case !entry.Type().IsRegular():
			return nil
		}
		source, err := fs.ReadFile(files, name)
		if err != nil || !utf8.Valid(source) {
			return err
		}
		check := func(offset int, dir, link string) {
			if err := resolve(files, name, dir, link); err != nil {
				fault := fmt.Sprintf("%s:%d: %v", name, lineAt(source, offset), err)
				if !slices.Contains(faults, fault) { // A link can be a mention too.
					faults = append(faults, fault)
				}
			}
		}
		for _, at := range mention.FindAllSubmatchIndex(source, -1) {
			if inURL := at[2] >= 0; !inURL || strings.HasPrefix(string(source[at[2]:at[3]]), ownRepository) {
				check(at[4], ".", string(source[at[4]:at[5]]))
			}
		}
		if path.Ext(name) == ".md" {
			walk(source, func(node ast.Node) {
				switch node := node.(type) {
				case *ast.Link:
					check(node.Pos(), path.Dir(name), string(node.Destination))
				case *ast.Image:
					check(node.Pos(), path.Dir(name), string(node.Destination))
				}
			})
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return faults
}

// resolve follows a link that stands in a file, and is relative to dir. It does not follow one to another site.
func resolve(files fs.FS, file, dir, link string) error {
	target, err := url.Parse(link)
	if err != nil || target.IsAbs() {
		return err
	}
	if target.Path != "" {
		file = path.Join(dir, target.Path)
	}
	if _, err := fs.Stat(files, file); err != nil {
		return fmt.Errorf("%s does not exist", file)
	}
	if target.Fragment == "" {
		return nil
	}
	if source, err := fs.ReadFile(files, file); err != nil || path.Ext(file) != ".md" || !slices.Contains(anchors(source), target.Fragment) {
		return fmt.Errorf("%s#%s is no heading", file, target.Fragment)
	}
	return nil
}

func anchors(source []byte) (anchors []string) {
	seen := map[string]int{}
	walk(source, func(node ast.Node) {
		if node.Kind() != ast.KindHeading {
			return
		}
		anchor := strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(plainText(node, source)), ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor += fmt.Sprint("-", seen[anchor]-1)
		}
		anchors = append(anchors, anchor)
	})
	return anchors
}

func plainText(node ast.Node, source []byte) (text string) {
	if leaf, ok := node.(*ast.Text); ok {
		return string(leaf.Value(source))
	}
	for child := node.FirstChild(); child != nil; child = child.NextSibling() {
		text += plainText(child, source)
	}
	return text
}
