package output_test

import (
	"math"
	"os"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/output"
)

func Example() {
	table := output.Table{Header: []string{"policy", "d", "depth"}}
	table.Add(output.Text("random"), output.Int(1), output.Float(18.754, 2))
	table.Add(output.Text("dway"), output.Int(16), output.Float(1.4, 2))
	_ = table.WriteAligned(os.Stdout)
	// Output:
	// policy   d  depth
	// random   1  18.75
	// dway    16   1.40
}

func written(t *testing.T, name string, table output.Table) string {
	t.Helper()
	var format output.Format
	if err := format.Set(name); err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := output.Write(&text, format, table, output.NewResults[int](nil, false)); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestCSVTextIsNeverAFormula(t *testing.T) {
	table := output.Table{Header: []string{"=name", "n"}}
	for _, text := range []string{"=1+1", "+1", "-1", "@A1", "\t=1", "a=b"} {
		table.Add(output.Text(text), output.Int(-2))
	}
	table.Add(output.Float(math.NaN(), 2))
	want := "'=name,n\n'=1+1,-2\n'+1,-2\n'-1,-2\n'@A1,-2\n'\t=1,-2\na=b,-2\n,\n"
	if got := written(t, "CSV", table); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAlignedTextIsPrintableAndMeasuredInColumns(t *testing.T) {
	table := output.Table{Header: []string{"host", "n"}}
	table.Add(output.Text("東京都"), output.Int(1))
	table.Add(output.Text("\x1b[2J"), output.Int(2))
	want := "host    n\n東京都  1\n\uFFFD[2J    2\n"
	if got := written(t, "table", table); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestNoResultsAreAnEmptyList(t *testing.T) {
	want := "{\n  \"version\": 1,\n  \"results\": []\n}\n"
	if got := written(t, "json", output.Table{}); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
