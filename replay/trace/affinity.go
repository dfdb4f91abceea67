package trace

import (
	"encoding/binary"
	"math"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dwaylb/dway/replay/trace/internal/logformat"
)

const (
	// keyFromPath, as [Options.KeyFrom], takes the key from the path in any format.
	keyFromPath = "path"
	// maxBlocks is a million tokens in blocks of 16. Later blocks of a prompt are dropped.
	maxBlocks = 1 << 16
	// A stored prompt is a list of words: the input and output tokens, the prefill time, and then the blocks.
	headerWords = 3
)

// Prompt is what an LLM server's prefix cache needs to know of a request.
type Prompt struct {
	InputTokens, OutputTokens int
	// Prefill is the part of [Request.Service] that the input tokens take.
	Prefill time.Duration
	// Blocks comes from the trace's hash_ids. Each element is a hash, never 0, of the
	// prompt up to the end of that block, so equal elements mean equal prefixes.
	Blocks []uint64
}

// Saving returns how much shorter the service is when the first hits blocks are cached.
func (p Prompt) Saving(hits int) time.Duration {
	if hits <= 0 || len(p.Blocks) == 0 || p.InputTokens == 0 {
		return 0
	}
	return time.Duration(float64(p.Prefill) * min(float64(hits)*float64(p.BlockTokens())/float64(p.InputTokens), 1))
}

// BlockTokens returns the size of a block, which traces do not state. It is a power of two
// (512 for Mooncake, 16 for Bailian), and only the last block is partly filled.
func (p Prompt) BlockTokens() int {
	size := 1
	for size < (p.InputTokens-1)/max(len(p.Blocks), 1)+1 {
		size *= 2
	}
	return size
}

// Key returns a hash of the affinity key of the request that [Cursor.Next] last
// returned. It is 0 if the request has none, or if [Options.KeyFrom] was not set.
func (c *Cursor) Key() uint64 { return c.tag }

// Prompt returns the prompt of the request that [Cursor.Next] last returned. It is
// zero unless [Options.Prompts] was set. The next call of Next overwrites its blocks.
func (c *Cursor) Prompt() Prompt {
	if c.loaded == nil {
		return Prompt{}
	}
	return c.loaded.prompt
}

func (p *Prompt) read(record []byte) {
	word := func(i int) uint64 { return binary.LittleEndian.Uint64(record[i*wordBytes:]) }
	*p = Prompt{int(word(0)), int(word(1)), time.Duration(word(2)), p.Blocks[:0]}
	for i := headerWords; i < len(record)/wordBytes; i++ {
		p.Blocks = append(p.Blocks, word(i))
	}
}

func appendPrompt(record []byte, r *logformat.Record, o *Options) (_ []byte, hasBlocks bool) {
	for _, word := range [headerWords]uint64{uint64(min(r.Input, math.MaxInt32/2)), uint64(min(r.Output, math.MaxInt32/2)), uint64(prefill(r, o))} {
		record = binary.LittleEndian.AppendUint64(record, word)
	}
	if logformat.Absent(r.Blocks) {
		return record, false
	}
	// Bailian's IDs stand for a block's own tokens, so each is hashed with those before it.
	var prefix xxhash.Digest
	prefix.Reset()
	blocks := 0
	for id := range strings.FieldsFuncSeq(r.Blocks, func(r rune) bool { return strings.ContainsRune(`[]"',; `+"\t\r", r) }) {
		if blocks++; blocks > maxBlocks {
			break
		}
		_, _ = prefix.WriteString(id + ",")
		record = binary.LittleEndian.AppendUint64(record, max(prefix.Sum64(), 1))
	}
	return record, blocks > 0
}

// prefill divides a logged duration in the proportion that the model of tokens gives.
func prefill(r *logformat.Record, o *Options) time.Duration {
	input, output := float64(r.Input*float64(o.InputTokenTime)), float64(r.Output*float64(o.OutputTokenTime))
	switch {
	case !r.Counted || input == 0:
		return 0
	case r.Timed:
		return time.Duration(float64(r.Duration-r.Wait) * (input / (input + output)))
	}
	return min(time.Duration(min(input, logformat.MaxDuration)), logformat.MaxDuration)
}
