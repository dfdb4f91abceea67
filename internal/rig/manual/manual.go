// Package manual reads the code blocks of README.md and docs/, so that tests can load every config
// and run every recipe that a reader might paste.
//
// Go's test cache does not watch files outside a module. So after a change to a page, run the tests of
// grpcbalancer and kubernetes with -count=1, as CI does.
package manual

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/extension"
	"github.com/yuin/goldmark/text"
)

// Block is one block of code.
type Block struct {
	// Page is a path from the project's root, and Line is where Text starts in it.
	Page string
	Line int

	Language, Text string
}

// String returns the block's place.
func (b Block) String() string { return fmt.Sprintf("%s:%d", b.Page, b.Line) }

// Kind says which test takes a block.
type Kind int

// A block of the kind Unclaimed fails this package's own test.
const (
	Unclaimed  Kind = iota
	Caddy           // caddymodule/e2e provisions it.
	Kubernetes      // kubernetes/caddymodule provisions it.
	GRPC            // grpcbalancer makes a client with it.
	Prometheus      // caddymodule/e2e runs Prometheus with it, under the tag prometheus.
	PHPFPM          // caddymodule/e2e runs PHP-FPM with it, under the tag servers.
	Shell           // caddymodule/e2e runs those that call the admin API, under the tag servers.
	NGINX           // No test loads it, since CI has no NGINX.
	NoConfig
)

// Kind goes by the block's language, and within that by a word that only one kind has.
func (b Block) Kind() Kind {
	is := func(languages ...string) bool { return slices.Contains(languages, b.Language) }
	has := func(word string) bool { return strings.Contains(b.Text, word) }
	switch {
	case is("json") && has("loadBalancingConfig"):
		return GRPC
	case is("caddyfile", "json") && has("endpointslices"):
		return Kubernetes
	case is("caddyfile", "json"):
		return Caddy
	case is("yaml") && has("scrape_configs"):
		return Prometheus
	case is("ini") && has("pm.status_path"):
		return PHPFPM
	case is("sh"):
		return Shell
	case is("nginx"):
		return NGINX
	case is("text", "console", "go", "jsonc"): // The last is for output that has comments.
		return NoConfig
	}
	return Unclaimed
}

// Blocks returns the manual's blocks of one kind. It fails the test if there is none, since the
// caller would then pass without having checked anything.
func Blocks(t testing.TB, kind Kind) []Block {
	t.Helper()
	blocks := slices.DeleteFunc(blocksOf(t, project(t)), func(b Block) bool { return b.Kind() != kind })
	if len(blocks) == 0 {
		t.Fatal("the manual has no block of the kind that this test takes")
	}
	return blocks
}

// Only returns the manual's one block of a kind, and fails the test if there are more.
func Only(t testing.TB, kind Kind) Block {
	t.Helper()
	blocks := Blocks(t, kind)
	if len(blocks) > 1 {
		t.Fatalf("the manual has the blocks %v, and this test takes only one", blocks)
	}
	return blocks[0]
}

// project returns the files of the checkout in which the test runs, whatever its module.
func project(t testing.TB) fs.FS {
	t.Helper()
	dir, err := os.Getwd()
	for ; err == nil && dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "docs", "configuration.md")); err == nil {
			return os.DirFS(dir)
		}
	}
	t.Fatalf("no directory above the test's has the manual; error: %v", err)
	return nil
}

func blocksOf(t testing.TB, files fs.FS) (blocks []Block) {
	t.Helper()
	pages, err := fs.Glob(files, "docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, page := range append(pages, "README.md") {
		source, err := fs.ReadFile(files, page)
		if err != nil {
			t.Fatal(err)
		}
		walk(source, func(node ast.Node) {
			fenced, isFenced := node.(*ast.FencedCodeBlock)
			if !isFenced && node.Kind() != ast.KindCodeBlock || node.Lines().Len() == 0 {
				return
			}
			block := Block{Page: page, Line: lineAt(source, node.Lines().At(0).Start), Text: string(node.Lines().Value(source))}
			if isFenced {
				block.Language = string(fenced.Language(source))
			}
			blocks = append(blocks, block)
		})
	}
	return blocks
}

// walk visits each node of a Markdown page, as GitHub would parse it.
func walk(source []byte, visit func(ast.Node)) {
	page := goldmark.New(goldmark.WithExtensions(extension.Table)).Parser().Parse(text.NewReader(source))
	_ = ast.Walk(page, func(node ast.Node, entering bool) (ast.WalkStatus, error) { // Only visit could give an error.
		if entering {
			visit(node)
		}
		return ast.WalkContinue, nil
	})
}

func lineAt(source []byte, offset int) int { return 1 + bytes.Count(source[:offset], []byte("\n")) }
