package trace

import (
	"cmp"
	"encoding/binary"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/dwaylb/dway/internal/pathid"
	"github.com/dwaylb/dway/replay/trace/internal/logformat"
)

const (
	// A stored record is the key, the method, path and tenant with their lengths, and then the prompt.
	wordBytes = 8
	// longestText is how many bytes of each of those three are kept.
	longestText = 4096
	// The first mostShared records without prompts are stored once, however often they come.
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

func (o *Options) keepsCalls() bool { return o.Calls || o.TenantFrom != "" }

// stores reports whether requests have records in the store, and tagged whether they have those or a key.
func (o *Options) stores() bool { return o.Prompts || o.keepsCalls() }
func (o *Options) tagged() bool { return o.KeyFrom != "" || o.stores() }

// details is a request's key and, if they were asked for, its call and prompt as a record for the store.
type details struct {
	key                  uint64
	record               []byte
	hasBlocks, hasTenant bool
}

func newDetails(r *logformat.Record, o *Options) (d details) {
	key := r.Key
	if o.KeyFrom == keyFromPath {
		key = r.Path
	}
	if !logformat.Absent(key) {
		d.key = max(xxhash.Sum64String(key), 1)
	}
	if !o.stores() {
		return d
	}
	var call Call
	if o.keepsCalls() && !logformat.Absent(r.Path) {
		call.Method, call.Path = cmp.Or(strings.ToUpper(r.Method), "GET"), withoutIDs(r.Path)
	}
	if d.hasTenant = !logformat.Absent(r.Tenant); d.hasTenant {
		call.Tenant = r.Tenant
	}
	d.record = binary.LittleEndian.AppendUint64(make([]byte, 0, 64), d.key)
	for _, text := range [...]string{call.Method, call.Path, call.Tenant} {
		text = text[:min(len(text), longestText)]
		d.record = append(binary.LittleEndian.AppendUint16(d.record, uint16(len(text))), text...)
	}
	if o.Prompts {
		d.record, d.hasBlocks = appendPrompt(d.record, r, o)
	}
	return d
}

// withoutIDs makes most requests of a route alike, so that they can share a record.
func withoutIDs(target string) string {
	path, _, _ := strings.Cut(target, "?")
	var plain strings.Builder
	for segment := range strings.SplitSeq(path, "/") {
		if segment != "" && pathid.Is(segment) {
			segment = "0"
		}
		if segment != "" {
			plain.WriteString("/" + segment)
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
		if tag, err = c.records.Add(d.record); !c.options.Prompts && len(c.shared) < mostShared && len(d.record) < 512 {
			c.shared[string(d.record)] = tag
		}
	}
	return tag, err
}

// loadedDetails is those of a cursor's last request, and the record that they were read from.
type loadedDetails struct {
	record []byte
	call   Call
	prompt Prompt
}

// loadDetails reads the record that the cursor's tag finds, and leaves the key as the tag.
func (c *Cursor) loadDetails() bool {
	l := c.loaded
	if l.record, c.err = c.trace.records.Get(c.tag, l.record); c.err != nil {
		return false
	}
	rest := l.record[wordBytes:]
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
