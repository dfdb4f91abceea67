package trace

import (
	"cmp"
	"encoding/binary"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/dwaylb/dway/internal/pathid"
	"github.com/dwaylb/dway/replay/trace/internal/logformat"
)

const (
	// A stored record is the key, the server and the wait, the method, path and tenant with their
	// lengths, and then the prompt.
	wordBytes = 8
	// longestText is how many bytes of each of those three are kept.
	longestText = 4096
	// The first mostShared records that may recur are stored once, however often they come.
	mostShared = 1 << 16
)

// Call is what a proxy tells a request's route and flow by.
type Call struct {
	// Method is GET if the log has a path and no method.
	Method string
	// Path has no query, and each segment that is an ID is "0".
	Path   string
	Tenant string
}

// Call returns the call of the request that [Cursor.Next] last returned. It is zero unless
// [Options.Calls] was set, and each part is empty if the log does not have it.
func (c *Cursor) Call() Call {
	if c.loaded == nil {
		return Call{}
	}
	return c.loaded.call
}

// Passage is where a request went on the day that it was logged.
type Passage struct {
	// Server is a hash of its server's name, or 0 if the log names none.
	Server uint64
	// Wait is the time that the proxy logged as its own, which is no part of [Request.Service].
	Wait time.Duration
}

// Passage returns that of the request that [Cursor.Next] last returned. It is zero unless
// [Options.Calls] was set.
func (c *Cursor) Passage() Passage {
	if c.loaded == nil {
		return Passage{}
	}
	return c.loaded.passage
}

func (o *Options) keepsCalls() bool { return o.Calls || o.TenantFrom != "" }

// stores reports whether requests have records in the store, and tagged whether they have those or a key.
func (o *Options) stores() bool { return o.Prompts || o.keepsCalls() }
func (o *Options) tagged() bool { return o.KeyFrom != "" || o.stores() }

// details is a request's key and, if they were asked for, its call and prompt as a record for the store.
type details struct {
	key                  uint64
	record               []byte
	hasBlocks, hasTenant bool
	// unique says that another request is unlikely to have the same record.
	unique bool
}

func newDetails(r *logformat.Record, o *Options) (d details) {
	key := r.Key
	if o.KeyFrom == keyFromPath {
		key = r.Path
	}
	if d.key = hashOf(key); !o.stores() {
		return d
	}
	var call Call
	if o.keepsCalls() && !logformat.Absent(r.Path) {
		call.Method, call.Path = cmp.Or(strings.ToUpper(r.Method), "GET"), withoutIDs(r.Path)
	}
	if d.hasTenant = !logformat.Absent(r.Tenant); d.hasTenant {
		call.Tenant = r.Tenant
	}
	var passage Passage
	if o.keepsCalls() {
		passage = Passage{hashOf(lastUpstream(r.Upstream)), r.Wait}
	}
	d.record, d.unique = make([]byte, 0, 80), o.Prompts || passage.Wait > 0
	for _, word := range [...]uint64{d.key, passage.Server, uint64(passage.Wait)} {
		d.record = binary.LittleEndian.AppendUint64(d.record, word)
	}
	for _, text := range [...]string{call.Method, call.Path, call.Tenant} {
		text = text[:min(len(text), longestText)]
		d.record = append(binary.LittleEndian.AppendUint16(d.record, uint16(len(text))), text...)
	}
	if o.Prompts {
		d.record, d.hasBlocks = appendPrompt(d.record, r, o)
	}
	return d
}

// hashOf is 0 only for a field that has no value.
func hashOf(field string) uint64 {
	if logformat.Absent(field) {
		return 0
	}
	return max(xxhash.Sum64String(field), 1)
}

// withoutIDs makes most requests of a route alike, so that they can share a record.
func withoutIDs(target string) string {
	path, _, _ := strings.Cut(target, "?")
	var plain strings.Builder
	plain.Grow(len(path) + 1)
	for segment := range strings.SplitSeq(path, "/") {
		if segment != "" && pathid.Is(segment) {
			segment = "0"
		}
		if segment != "" {
			plain.WriteByte('/')
			plain.WriteString(segment)
		}
	}
	return cmp.Or(plain.String(), "/")
}

// tag counts a request's details, and returns the tag that its item carries.
func (c *collector) tag(d details) (tag uint64, err error) {
	for _, count := range [...]struct {
		has bool
		n   *int64
	}{{d.key != 0, &c.keyed}, {d.hasBlocks, &c.prompted}, {d.hasTenant, &c.tenanted}} {
		if count.has {
			*count.n++
		}
	}
	if c.records == nil {
		return d.key, nil
	}
	tag, known := c.shared[string(d.record)]
	if !known {
		if tag, err = c.records.Add(d.record); !d.unique && len(c.shared) < mostShared && len(d.record) < 512 {
			c.shared[string(d.record)] = tag
		}
	}
	return tag, err
}

// loadedDetails is those of a cursor's last request, and the record that they were read from.
type loadedDetails struct {
	record  []byte
	call    Call
	passage Passage
	prompt  Prompt
}

// loadDetails reads the record that the cursor's tag finds, and leaves the key as the tag.
func (c *Cursor) loadDetails() bool {
	l := c.loaded
	if l.record, c.err = c.trace.records.Get(c.tag, l.record); c.err != nil {
		return false
	}
	l.passage = Passage{binary.LittleEndian.Uint64(l.record[wordBytes:]), time.Duration(binary.LittleEndian.Uint64(l.record[2*wordBytes:]))}
	rest := l.record[3*wordBytes:]
	for _, text := range [...]*string{&l.call.Method, &l.call.Path, &l.call.Tenant} {
		end := 2 + int(binary.LittleEndian.Uint16(rest))
		if *text != string(rest[2:end]) { // The comparison allocates nothing.
			*text = string(rest[2:end])
		}
		rest = rest[end:]
	}
	if c.tag = binary.LittleEndian.Uint64(l.record); len(rest) > 0 {
		l.prompt.read(rest)
	}
	return true
}
