package trace

import (
	"encoding/csv"
	"fmt"
	"strings"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
	"github.com/dwaylb/dway/replay/trace/internal/source"
)

// rowsInBatch is about as many as a block has lines.
const rowsInBatch = 8192

// row is a row of a table.
type row struct {
	line  int64
	cells []string
}

// readRows splits the rows in one goroutine, since a quoted cell can span lines.
func (p parser) readRows(blocks *source.Reader, start func(func() *batch) error) error {
	text := &tableText{blocks: blocks, table: p.layout.Table, header: p.layout.Table.HeaderLine}
	reader := p.layout.Table.NewReader(text)
	for offset := int64(0); ; offset = reader.InputOffset() {
		rows := make([]row, 0, rowsInBatch)
		var err error
		for err == nil && len(rows) < rowsInBatch && reader.InputOffset()-offset < source.MaxLine {
			var r row
			if r, err = text.next(reader); err == nil && logformat.Width(r.cells) > 0 {
				rows = append(rows, r)
			}
		}
		unended := text.unended
		if startErr := start(func() *batch { return p.rows(rows, unended) }); startErr != nil {
			return startErr
		}
		if err != nil {
			return err
		}
	}
}

// tableText is the text of a table below its header.
type tableText struct {
	blocks  *source.Reader
	table   *logformat.Table
	header  int64
	pending string
	// inRow counts the bytes read since the last row, to catch a quote that never closes.
	inRow   int
	line    int64 // of the last row
	unended int64
}

func (t *tableText) Read(p []byte) (int, error) {
	for t.pending == "" {
		block, err := t.blocks.Next()
		if err != nil {
			return 0, err
		}
		if block.TooLong {
			return 0, fmt.Errorf("line %d %w", block.Line, logformat.ErrTooLong)
		}
		t.pending, t.unended = block.Text, max(t.unended, block.Unended())
		for line := block.Line; line <= t.header && t.pending != ""; line++ {
			_, t.pending, _ = strings.Cut(t.pending, "\n")
		}
	}
	if t.inRow > source.MaxLine {
		return 0, fmt.Errorf("the row after line %d opens a quote that is never closed, or %w", max(t.line, t.header), logformat.ErrTooLong)
	}
	n := copy(p, t.pending)
	t.pending, t.inRow = t.pending[n:], t.inRow+n
	return n, nil
}

func (t *tableText) next(reader *csv.Reader) (row, error) {
	cells, err := reader.Read()
	if err != nil {
		return row{}, err
	}
	line, _ := reader.FieldPos(0)
	t.line, t.inRow = t.header+int64(line), 0
	for _, cell := range cells {
		if _, below, spans := strings.Cut(cell, "\n"); spans && t.table.HoldsRow(below) {
			return row{}, fmt.Errorf("line %d opens a quote that would hide the rows below it; close or remove that quote", t.line)
		}
	}
	return row{t.line, cells}, nil
}
