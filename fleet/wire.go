package fleet

import (
	"math"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/dwaylb/dway/internal/share"
	"github.com/dwaylb/dway/priority"
)

// Messages are Protocol Buffers, in the schema that FORMAT.md gives. Fields of unknown
// number are skipped, so a later release can add some without a new version.
const (
	version = 1

	// maxMessage is above the 900 kB that the most loads take with the largest counts in every class, and
	// with the fields of an automatic limit if the counts are under 16,384.
	maxMessage = 1 << 20
	// maxCount is the most requests that a balancer can count on one server.
	maxCount = 1<<24 - 1
	// maxAnswers bounds the work that one load makes for a leader of an earlier release. It is 130,000 a second
	// from one server, even at one message a heartbeat.
	maxAnswers = 1 << 16
	// maxWait is far beyond any queue's timeout, and safe to add to.
	maxWait = 365 * 24 * time.Hour
)

// The fields of a message.
const (
	versionField protowire.Number = iota + 1
	fromField
	sequenceField
	helloField
	startedField
	ordersField
	loadField
	queueField
)

// The fields of a load.
const (
	serverField protowire.Number = iota + 1
	inFlightField
	answersField
	limitField
	streamsField
	sampleTookField
	sampleHeldField
	sampleStreamsField
)

// The fields of a queue.
const (
	classField protowire.Number = iota + 1
	waitingField
	longestField
)

func encode(b []byte, m *share.Message) []byte {
	b = appendVarint(b, versionField, version)
	b = appendFixed(b, fromField, m.From)
	b = appendVarint(b, sequenceField, m.Sequence)
	b = appendVarint(b, helloField, protowire.EncodeBool(m.Hello))
	b = appendVarint(b, startedField, uint64(m.Started))
	b = appendFixed(b, ordersField, m.Orders)
	var scratch [96]byte
	for i := range m.Loads {
		b = appendBytes(b, loadField, encodeLoad(scratch[:0], &m.Loads[i]))
	}
	for class, queue := range m.Queues {
		if queue.Waiting > 0 {
			field := appendVarint(scratch[:0], classField, uint64(class))
			field = appendVarint(field, waitingField, uint64(min(queue.Waiting, maxCount)))
			field = appendVarint(field, longestField, uint64(min(queue.Longest, maxWait).Microseconds()))
			b = appendBytes(b, queueField, field)
		}
	}
	return b
}

func encodeLoad(b []byte, load *share.Load) []byte {
	counts := load.InFlight[:]
	for len(counts) > 0 && counts[len(counts)-1] == 0 {
		counts = counts[:len(counts)-1]
	}
	packed := make([]byte, 0, 5*priority.MaxClasses)
	for _, count := range counts {
		packed = protowire.AppendVarint(packed, uint64(count))
	}
	b = appendBytes(appendFixed(b, serverField, load.Server), inFlightField, packed)
	b = appendVarint(b, answersField, uint64(min(load.Answers, maxAnswers)))
	b = appendVarint(b, limitField, uint64(min(load.Limit, maxCount)))
	b = appendVarint(b, streamsField, uint64(min(load.Streams, maxCount)))
	b = appendVarint(b, sampleTookField, uint64(min(load.Sample.Took, maxWait).Microseconds()))
	b = appendVarint(b, sampleHeldField, uint64(min(load.Sample.Held, maxCount)))
	return appendVarint(b, sampleStreamsField, uint64(min(load.Sample.Streams, maxCount)))
}

func appendVarint(b []byte, number protowire.Number, value uint64) []byte {
	if value == 0 {
		return b
	}
	return protowire.AppendVarint(protowire.AppendTag(b, number, protowire.VarintType), value)
}

func appendFixed(b []byte, number protowire.Number, value uint64) []byte {
	if value == 0 {
		return b
	}
	return protowire.AppendFixed64(protowire.AppendTag(b, number, protowire.Fixed64Type), value)
}

func appendBytes(b []byte, number protowire.Number, value []byte) []byte {
	if len(value) == 0 {
		return b
	}
	return protowire.AppendBytes(protowire.AppendTag(b, number, protowire.BytesType), value)
}

// decode reads a message into m, whose Loads it reuses, or says why it is to be ignored.
func decode(b []byte, m *share.Message) (why share.Reason, ok bool) {
	r := reader{rest: b}
	// The version comes first, since nothing else is known of a newer one's layout.
	if !r.next() || r.number != versionField {
		return share.Malformed, false
	}
	if got := r.varint(math.MaxUint64); got > version {
		return share.NewerVersion, false
	} else if got < version || len(b) > maxMessage {
		return share.Malformed, false
	}
	*m = share.Message{Loads: m.Loads[:0]}
	for r.next() {
		switch r.number {
		case fromField:
			m.From = r.fixed()
		case sequenceField:
			m.Sequence = r.varint(math.MaxUint64)
		case helloField:
			m.Hello = r.varint(1) == 1
		case startedField:
			m.Started = uint32(r.varint(math.MaxUint32))
		case ordersField:
			m.Orders = r.fixed()
		case loadField:
			r.require(decodeLoad(r.bytes(), m))
		case queueField:
			r.require(decodeQueue(r.bytes(), m))
		default:
			r.skip()
		}
	}
	return share.Malformed, !r.failed && m.From != 0 && m.Sequence != 0
}

func decodeLoad(b []byte, m *share.Message) (ok bool) {
	var load share.Load
	r := reader{rest: b}
	for r.next() {
		switch r.number {
		case serverField:
			load.Server = r.fixed()
		case inFlightField:
			for class, packed := 0, r.bytes(); len(packed) > 0; class++ {
				count, n := protowire.ConsumeVarint(packed)
				if n < 0 || count > maxCount || class == priority.MaxClasses {
					return false
				}
				load.InFlight[class], packed = uint32(count), packed[n:]
			}
		case answersField:
			load.Answers = uint32(r.varint(maxAnswers))
		case limitField:
			load.Limit = uint32(r.varint(maxCount))
		case streamsField:
			load.Streams = uint32(r.varint(maxCount))
		case sampleTookField:
			load.Sample.Took = time.Duration(r.varint(uint64(maxWait.Microseconds()))) * time.Microsecond
		case sampleHeldField:
			load.Sample.Held = uint32(r.varint(maxCount))
		case sampleStreamsField:
			load.Sample.Streams = uint32(r.varint(maxCount))
		default:
			r.skip()
		}
	}
	before := len(m.Loads)
	m.Loads = append(m.Loads, load)
	return !r.failed && before < share.MaxLoads && (before == 0 || m.Loads[before-1].Server < load.Server)
}

func decodeQueue(b []byte, m *share.Message) (ok bool) {
	var class uint64
	var queue share.Queue
	r := reader{rest: b}
	for r.next() {
		switch r.number {
		case classField:
			class = r.varint(priority.MaxClasses - 1)
		case waitingField:
			queue.Waiting = uint32(r.varint(maxCount))
		case longestField:
			queue.Longest = time.Duration(r.varint(uint64(maxWait.Microseconds()))) * time.Microsecond
		default:
			r.skip()
		}
	}
	m.Queues[class] = queue
	return !r.failed && queue.Waiting > 0
}
