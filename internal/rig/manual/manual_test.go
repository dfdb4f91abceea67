package manual

import (
	"fmt"
	"testing"
	"testing/fstest"
)

func TestEveryBlockHasItsTest(t *testing.T) {
	for _, block := range blocksOf(t, project(t)) {
		if block.Kind() == Unclaimed {
			t.Errorf("%v: no test takes this block of language %q: tag it as text, or give it a Kind and a test", block, block.Language)
		}
	}
}

func TestBlocksAreFoundHoweverTheyAreWritten(t *testing.T) {
	page := "```caddyfile\nlog\n```\n\n- In a list:\n\n  ~~~json\n  {\"loadBalancingConfig\": []}\n  ~~~\n\n" +
		"> ```Caddyfile\n> log\n> ```\n\n```\nlog\n```\n\nIndented:\n\n    log\n\n```yaml\nkind: Pod\n```\n"
	want := []struct {
		line int
		kind Kind
	}{{2, Caddy}, {8, GRPC}, {12, Unclaimed}, {16, Unclaimed}, {21, Unclaimed}, {24, Unclaimed}}
	blocks := blocksOf(t, fstest.MapFS{"README.md": {Data: []byte(page)}})
	if len(blocks) != len(want) {
		t.Fatalf("got the blocks %v, want %d", blocks, len(want))
	}
	for i, block := range blocks {
		if block.String() != fmt.Sprint("README.md:", want[i].line) || block.Kind() != want[i].kind {
			t.Errorf("got %v of kind %d, want %+v", block, block.Kind(), want[i])
		}
	}
}
