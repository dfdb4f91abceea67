package share

import (
	"hash/fnv"
	"io"
	"time"

	"github.com/dwaylb/dway/priority"
)

// MaxLoads is the most servers that one message tells of. Idle ones are left out.
const MaxLoads = 1 << 14

// Message is all that a proxy has to tell its peers. Its counts are absolute, so the next
// message makes up for a lost one. It holds no time of day, only lengths of time.
type Message struct {
	// From identifies the sender for as long as it runs, and Sequence numbers its messages from 1.
	From, Sequence uint64
	// Hello asks every peer for a message, since the sender may have missed their last.
	Hello bool
	// Started is the number of requests that the sender has placed since its last message.
	Started uint32
	// Orders is the digest of the drains and weights that were in force before Loads was read.
	Orders uint64
	// Loads is in ascending order of Server.
	Loads  []Load
	Queues [priority.MaxClasses]Queue
}

// Load is a proxy's part in one server.
type Load struct {
	// Server is the [Key] of its address.
	Server uint64
	// InFlight is the sender's requests there, by class.
	InFlight [priority.MaxClasses]uint32
	// Answers counts those that it has answered since the last message, if limits are automatic.
	Answers uint32
	// Limit is its automatic limit, which only the fleet's leader gives. It is 0 if the leader has
	// never had one, and NoLimit if it has one no longer.
	Limit uint32
	// Streams is how many of the sender's requests have had the start of their answers, and Sample
	// is one of the Answers, for the leader to learn from. Both are for automatic limits.
	Streams uint32
	Sample  Sample
}

// NoLimit is more than a server can hold, so every release takes it for no limit.
const NoLimit = 1<<24 - 1

// Sample is how long a request took, scaled to the cost of the sender's usual one. Held is the
// fleet's requests on the server when it was sent, with itself, and Streams is how many were streams.
// The zero Sample is none.
type Sample struct {
	Took          time.Duration
	Held, Streams uint32
}

// Queue is the requests of one class that wait for a slot.
type Queue struct {
	Waiting uint32
	// Longest is how long the first of them has waited.
	Longest time.Duration
}

// Key returns the number that stands for a server's address in messages.
func Key(address string) uint64 {
	hash := fnv.New64a()
	_, _ = io.WriteString(hash, address) // A hash never fails to write.
	return hash.Sum64()
}

func (l *Load) total() (sum int) {
	for _, count := range l.InFlight {
		sum += int(count)
	}
	return sum
}

// Reason is why a message was ignored.
type Reason uint8

// The reasons.
const (
	Malformed Reason = iota
	NewerVersion
	Repeated
	Late
	TooManyPeers
)

var reasonNames = [...]string{"malformed", "newer_version", "repeated", "late", "too_many_peers"}
