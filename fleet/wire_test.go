package fleet

import (
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/share"
)

func randomMessage(random *rand.Rand) share.Message {
	some := func(most uint32) uint32 { return random.Uint32N(most+1) * random.Uint32N(2) }
	m := share.Message{From: random.Uint64() | 1, Sequence: random.Uint64() | 1, Hello: some(1) == 1, Started: some(1000), Orders: random.Uint64()}
	for i := range random.Uint64N(6) {
		load := share.Load{Server: i<<60 | random.Uint64()>>4, Answers: some(maxAnswers), Limit: some(maxCount), Streams: some(maxCount)}
		load.Sample = share.Sample{Took: time.Duration(some(maxCount)) * time.Microsecond, Held: some(maxCount), Streams: some(maxCount)}
		for class := range load.InFlight {
			load.InFlight[class] = some(maxCount)
		}
		m.Loads = append(m.Loads, load)
	}
	for class := range m.Queues {
		if waiting := some(1024); waiting > 0 {
			m.Queues[class] = share.Queue{Waiting: waiting, Longest: time.Duration(some(1e7)) * time.Microsecond}
		}
	}
	return m
}

func TestAMessageSurvivesTheWireAndFieldsOfALaterRelease(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		var got share.Message
		want := randomMessage(random)
		if _, ok := decode(appendBytes(encode(nil, &want), 99, []byte("new")), &got); !ok || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v; want %+v", got, ok, want)
		}
	}
}

// Proxies of different releases must understand one another.
func TestTheLayoutIsFixed(t *testing.T) {
	m := share.Message{From: 1, Sequence: 2, Hello: true, Started: 3, Orders: 4, Loads: []share.Load{{Server: share.Key("a"), InFlight: [8]uint32{0, 5}, Answers: 6, Limit: 7}}}
	m.Queues[1] = share.Queue{Waiting: 8, Longest: 9 * time.Microsecond}
	const want = "\x08\x01" + "\x11\x01\x00\x00\x00\x00\x00\x00\x00" + "\x18\x02\x20\x01\x28\x03" + "\x31\x04\x00\x00\x00\x00\x00\x00\x00" +
		"\x3a\x11" + "\x09\x8c\xec\x01\x86\x4c\xdc\x63\xaf" + "\x12\x02\x00\x05\x18\x06\x20\x07" + "\x42\x06\x08\x01\x10\x08\x18\x09"
	if got := string(encode(nil, &m)); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheLargestMessageFits(t *testing.T) {
	m := share.Message{From: 1, Sequence: 1}
	for i := range uint64(share.MaxLoads) {
		load := share.Load{Server: i + 1, Answers: math.MaxUint32, Limit: math.MaxUint32}
		for class := range load.InFlight {
			load.InFlight[class] = maxCount
		}
		m.Loads = append(m.Loads, load)
	}
	if _, ok := decode(encode(nil, &m), new(share.Message)); !ok {
		t.Error("it was refused")
	}
	m.Loads = append(m.Loads, share.Load{Server: math.MaxUint64})
	if _, ok := decode(encode(nil, &m), new(share.Message)); ok {
		t.Error("one more load was accepted")
	}
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	with := func(loads ...share.Load) string {
		return string(encode(nil, &share.Message{From: 1, Sequence: 1, Loads: loads}))
	}
	good := with(share.Load{Server: 1, InFlight: [8]uint32{1}})
	for name, message := range map[string]string{
		"empty":          "",
		"no version":     good[2:],
		"version 0":      "\x08\x00" + good[2:],
		"no sender":      "\x08\x01\x18\x01",
		"cut short":      good[:len(good)-1],
		"wrong type":     good + "\x1a\x00",
		"a server twice": with(share.Load{Server: 1}, share.Load{Server: 1}),
		"a huge count":   with(share.Load{Server: 1, InFlight: [8]uint32{maxCount + 1}}),
		"nine classes":   with() + "\x3a\x0b\x12\x09" + strings.Repeat("\x01", 9),
		"class 8 waits":  good + "\x42\x04\x08\x08\x10\x01",
		"too long":       string(appendBytes([]byte(good), 99, make([]byte, maxMessage))),
	} {
		if why, ok := decode([]byte(message), new(share.Message)); ok || why != share.Malformed {
			t.Errorf("%s: got %v, %v", name, why, ok)
		}
	}
}

func FuzzDecode(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 5 {
		f.Add(encode(nil, new(randomMessage(random))))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second share.Message
		if _, ok := decode(data, &first); !ok {
			return
		}
		if len(first.Loads) > 0 && first.Loads[0] == (share.Load{}) {
			first.Loads = append([]share.Load(nil), first.Loads[1:]...) // It says nothing, and is not written.
		}
		if _, ok := decode(encode(nil, &first), &second); !ok || !reflect.DeepEqual(first, second) {
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}
