package compat_test

import (
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/dwaylb/dway/internal/rig/compat"
)

// This file reads the store's messages by the schema in fleet/FORMAT.md. It shares no code with
// package fleet, so a change to both of that package's directions still shows here.

// schema names the fields by their numbers. Releases skip any others, and so does this file.
var schema = map[string]string{
	"1": "version", "2": "from", "3": "sequence", "4": "hello", "5": "started", "6": "orders", "7": "loads", "8": "queues",
	"7.1": "server", "7.2": "in_flight", "7.3": "answers", "7.4": "limit",
	"8.1": "class", "8.2": "waiting", "8.3": "longest_microseconds",
}

// varying has the fields whose values differ from run to run.
var varying = []string{"from", "sequence", "orders", "longest_microseconds"}

// wireField is a field that holds no further fields.
type wireField struct {
	// path is as in loads[0].server, and name is its last part.
	path, name string
	kind       protowire.Type
	number     uint64
	bytes      []byte
}

func (f wireField) String() string {
	switch f.kind {
	case protowire.VarintType:
		return fmt.Sprintf("%s is the varint %d", f.path, f.number)
	case protowire.Fixed64Type:
		return fmt.Sprintf("%s is the fixed64 %016x", f.path, f.number)
	}
	return fmt.Sprintf("%s is the bytes %x, of wire type %d", f.path, f.bytes, f.kind)
}

func readFields(t *testing.T, message []byte) []wireField { return readNested(t, message, "", "") }

func readNested(t *testing.T, rest []byte, numbers, path string) (fields []wireField) {
	seen := map[string]int{}
	for len(rest) > 0 {
		number, kind, length := protowire.ConsumeField(rest)
		if length < 0 {
			t.Fatalf("%x is not Protocol Buffers: %v", rest, protowire.ParseError(length))
		}
		value, id := rest[protowire.SizeTag(number):length], fmt.Sprint(numbers, number)
		rest = rest[length:]
		field := wireField{path: path + schema[id], name: schema[id], kind: kind}
		switch kind {
		case protowire.VarintType:
			field.number, _ = protowire.ConsumeVarint(value)
		case protowire.Fixed64Type:
			field.number, _ = protowire.ConsumeFixed64(value)
		case protowire.BytesType:
			field.bytes, _ = protowire.ConsumeBytes(value)
		}
		if schema[id+".1"] != "" {
			fields = append(fields, readNested(t, field.bytes, id+".", fmt.Sprintf("%s[%d].", field.path, seen[id]))...)
			seen[id]++
		} else if field.name != "" {
			fields = append(fields, field)
		}
	}
	return fields
}

// numberOf returns the value of a field at the top of a message, or 0 if it is left out.
func numberOf(t *testing.T, message []byte, name string) uint64 {
	for _, field := range readFields(t, message) {
		if field.path == name {
			return field.number
		}
	}
	return 0
}

// addMessages adds what a run of one proxy's messages tells its peers. That is the state in the
// last of them, and the sums of the fields that count from one message to the next.
func addMessages(t *testing.T, facts compat.Facts, step string, messages ...[]byte) {
	sums := map[string]wireField{}
	for i, message := range messages {
		fields := readFields(t, message)
		var server uint64
		for _, field := range fields {
			if field.name == "server" {
				server = field.number
			}
			switch {
			case field.name == "answers":
				field.path = fmt.Sprintf("answers of %016x", server) // Its place in the list varies.
				fallthrough
			case field.name == "started":
				field.number += sums[field.path].number
				sums[field.path] = field
			case i < len(messages)-1:
			case slices.Contains(varying, field.name):
				facts.Addf("%s: %s has wire type %d", step, field.path, field.kind)
			default:
				facts.Addf("%s: %v", step, field)
			}
		}
	}
	for _, sum := range sums {
		facts.Addf("%s: in all, %v", step, sum)
	}
	first, _, _ := protowire.ConsumeTag(messages[len(messages)-1])
	facts.Addf("%s: field %d comes first", step, first)
}

// bareMessage returns a message of version 1 that tells of no requests.
func bareMessage(from, sequence uint64) []byte {
	return protowire.AppendVarint(append(protowire.AppendFixed64([]byte{0x08, 1, 0x11}, from), 0x18), sequence)
}
