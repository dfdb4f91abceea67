package compat_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/compat"
	"github.com/dwaylb/dway/priority"
)

// capture is all that one proxy put in a store.
type capture struct {
	Database int    `json:"database"`
	Channel  string `json:"channel"`
	// Messages are in hexadecimal, in the order in which they were sent.
	Messages []string                     `json:"messages"`
	Hashes   map[string]map[string]string `json:"hashes"`
}

const (
	serverA, serverB, serverC, serverD = "a.test:80", "[::1]:8080", "unix//run/my app.sock", "d.test:80"
	// leaderID is the lowest that there can be, so its proxy leads whatever the clock says.
	leaderID = 1
)

// storeScenarios has the options of the proxies on both sides of each capture, and what the writer does.
var storeScenarios = map[string]struct {
	database int
	config   balancer.Config
	write    func(*writer)
}{
	"counts": {0, balancer.Config{Classes: 3, MaxInFlight: 1}, writeCountsAndOrders},
	"limits": {3, balancer.Config{AutoLimit: true}, writeAutomaticLimits},
}

// Today's proxy must write what each release wrote, since that is what the release reads.
// And it must make the same of a release's own bytes as that release did.
func TestSharedStore(t *testing.T) {
	facts := compat.Facts{}
	for name, scenario := range storeScenarios {
		t.Run("write "+name, func(t *testing.T) {
			w := &writer{tap: newTap(t, scenario.database), name: name, facts: facts, Balancer: newPool(t, scenario.config, 1)}
			w.join(w.Balancer)
			addMessages(t, facts, name+", on joining", w.sent(w.Balancer, 1, 1)...)
			scenario.write(w)
			captured := w.capture()
			addNamesAndOrders(t, facts, name, captured)
			text, err := json.MarshalIndent(captured, "", "\t")
			w.must(err)
			compat.Record(t, "store/"+name+".json", string(text)+"\n")
		})
	}
	facts.Check(t, "store-written.txt")

	facts = compat.Facts{}
	for _, path := range compat.Recorded(t, "store/*.json") {
		name, release := strings.TrimSuffix(filepath.Base(path), ".json"), filepath.Base(filepath.Dir(filepath.Dir(path)))
		t.Run("read "+name+" of "+release, func(t *testing.T) {
			addReading(t, facts, name+" of "+release, storeScenarios[name].config, compat.Read(t, path))
		})
	}
	facts.Check(t, "store-read.txt")
}

func newPool(t *testing.T, config balancer.Config, weightOfD int) *balancer.Balancer {
	b, err := balancer.New(config, append(balancer.Servers(serverA, serverB, serverC), balancer.Server{Address: serverD, Weight: weightOfD}))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// writer is a proxy whose messages are observed.
type writer struct {
	*balancer.Balancer
	*tap
	name  string
	facts compat.Facts
}

// step adds what the messages say of an action.
func (w *writer) step(name string, action func()) {
	before := w.Status().Fleet.Sent
	action()
	w.await(w.Balancer, "to have stored its orders", func(f *balancer.FleetStatus) bool { return f.Agreed })
	// The next message may have been begun before the action ended.
	addMessages(w.t, w.facts, w.name+", "+name, w.sent(w.Balancer, before+1, w.Status().Fleet.Sent+2)...)
}

func (w *writer) hold(address string, class priority.Class) *balancer.Lease {
	lease, err := w.Assign(address, class)
	w.must(err)
	return &lease
}

// capture leaves out each message that says no more than the next.
func (w *writer) capture() capture {
	c, messages := capture{Database: w.database, Hashes: w.hashes()}, w.sent(w.Balancer, 1, w.Status().Fleet.Sent)
	var next compat.Facts
	for _, message := range slices.Backward(messages) {
		says := compat.Facts{}
		if addMessages(w.t, says, "", message); !maps.Equal(says, next) {
			c.Messages = slices.Insert(c.Messages, 0, hex.EncodeToString(message))
		}
		next = says
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	c.Channel = w.channel
	return c
}

func writeCountsAndOrders(w *writer) {
	w.step("with orders, requests and waiters", func() {
		w.must(errors.Join(
			w.SetDraining(serverA, true), w.SetDraining(serverB, true), w.SetDraining(serverB, false),
			w.SetWeight(serverC, 3), w.SetWeight(serverD, 0),
		))
		w.hold(serverA, 0)
		w.hold(serverB, 2)
		for _, class := range []priority.Class{0, 1, 1} {
			w.hold(serverC, class)
		}
		start := time.Now()
		for _, class := range []priority.Class{0, 2, 2} {
			w.Enqueue(balancer.Request{Class: class}, func(balancer.Lease, error) {})
		}
		w.addWaitingUnit(start)
	})
}

// addWaitingUnit bounds the growth of a wait by the times around it, which a busy machine only widens.
func (w *writer) addWaitingUnit(beforeWaiting time.Time) {
	waiting := time.Now()
	w.sent(w.Balancer, 1, w.Status().Fleet.Sent+3)
	least, sequence := time.Since(waiting), w.Status().Fleet.Sent+2
	for _, field := range readFields(w.t, w.sent(w.Balancer, sequence, sequence)[0]) {
		if wait := time.Duration(field.number) * time.Microsecond; field.name == "longest_microseconds" {
			w.facts.Addf("%s: %s is the wait in microseconds: %v", w.name, field.path, least-time.Microsecond <= wait && wait <= time.Since(beforeWaiting))
		}
	}
}

// writeAutomaticLimits has the writer follow a leader and then succeed it, which is far quicker
// than finding a limit.
func writeAutomaticLimits(w *writer) {
	lease := w.hold(serverA, 0)
	var key uint64
	sequence := w.Status().Fleet.Sent + 2
	for _, field := range readFields(w.t, w.sent(w.Balancer, sequence, sequence)[0]) {
		if field.name == "server" {
			key = field.number
		}
	}
	stop := w.lead(w.capture().Channel, key, 7)
	w.await(w.Balancer, "to follow the leader's limit", func(*balancer.FleetStatus) bool { return w.Status().Servers[0].Limit == 7 })
	w.step("as a follower, with answers", func() {
		lease.End(balancer.Success)
		w.hold(serverA, 0).End(balancer.Success)
	})
	stop()
	w.await(w.Balancer, "to forget the leader", func(f *balancer.FleetStatus) bool { return len(f.Peers) == 0 })
	w.step("as the leader", func() {
		// A weight on a discovered server replaces no configured one.
		w.must(errors.Join(w.Discover(balancer.Servers(serverA, serverB), 1), w.SetWeight(serverB, 2)))
	})
}

// lead plays a leader that gives one server a limit, until it is stopped.
func (s *tap) lead(channel string, server uint64, limit byte) (stop context.CancelFunc) {
	ctx, stop := context.WithCancel(s.t.Context())
	load := append(binary.LittleEndian.AppendUint64([]byte{0x3a, 11, 0x09}, server), 0x20, limit)
	go func() {
		beat := time.Tick(100 * time.Millisecond)
		for sequence := uint64(1); ctx.Err() == nil; sequence++ {
			// If this fails, so does the wait for its effect.
			s.client.Do(ctx, s.client.B().Publish().Channel(channel).Message(string(append(bareMessage(leaderID, sequence), load...))).Build())
			<-beat
		}
	}()
	return stop
}

// addNamesAndOrders adds the names of the channel and the hash, and the hash's fields.
func addNamesAndOrders(t *testing.T, facts compat.Facts, name string, c capture) {
	facts.Addf("%s: the channel is %s", name, c.Channel)
	for key, fields := range c.Hashes {
		for field, text := range fields {
			where, order := fmt.Sprintf("%s: hash %s, field %q ", name, key, field), compat.ParseJSON(t, text)
			facts.Addf("%shas value %s and replaces %q", where, order.Get("value").Raw, order.Get("replaces").Raw)
			// Releases order a version against their own, which are times of day.
			version := order.Get("version")
			recent := time.Since(time.UnixMilli(version.Int())).Abs() < time.Hour
			facts.Addf("%shas the Unix time in milliseconds as its version: %v", where, recent && version.Raw == fmt.Sprint(version.Int()))
		}
	}
}

// addReading adds what a proxy makes of a capture. It has another configured weight for one server.
func addReading(t *testing.T, facts compat.Facts, name string, config balancer.Config, text string) {
	var c capture
	if err := json.Unmarshal([]byte(text), &c); err != nil {
		t.Fatal(err)
	}
	s, b := newTap(t, c.Database), newPool(t, config, 2)
	s.fill(c.Hashes)
	s.join(b)
	var messages [][]byte
	for _, text := range c.Messages {
		message, err := hex.DecodeString(text)
		s.must(err)
		id := binary.LittleEndian.AppendUint64(nil, numberOf(t, message, "from"))
		messages = append(messages, bytes.Replace(message, id, binary.LittleEndian.AppendUint64(nil, leaderID), 1))
	}
	status := s.deliver(b, c.Channel, messages)

	for _, peer := range status.Fleet.Peers {
		if peer.ID == leaderID {
			facts.Addf("%s: the peer has %d in flight and %d waiting", name, peer.InFlight, peer.Waiting)
		}
	}
	for _, reason := range []string{"malformed", "newer_version"} {
		facts.Addf("%s: %d messages are ignored as %s", name, status.Fleet.Ignored[reason], reason)
	}
	for _, server := range status.Servers {
		facts.Addf("%s: %s has %d requests of the peer", name, server.Address, server.PeersInFlight)
		facts.Addf("%s: %s has weight %d and limit %d, and draining is %v", name, server.Address, server.Weight, server.Limit, server.Draining)
	}
	theirs, ours := numberOf(t, messages[len(messages)-1], "orders"), numberOf(t, s.sent(b, 1, 1)[0], "orders")
	facts.Addf("%s: the reader sends the digest %016x, and the peer %016x", name, ours, theirs)
	facts.Addf("%s: the reader leaves the hash as it is: %v", name, maps.EqualFunc(s.hashes(), c.Hashes, maps.Equal))
}

// deliver publishes the messages, and returns the balancer's status once it has taken them all.
// A further peer's message marks their end. If the machine stalls for so long that the balancer
// loses the store or forgets a peer, they are delivered again.
func (s *tap) deliver(b *balancer.Balancer, channel string, messages [][]byte) (status balancer.Status) {
	const markerID = math.MaxUint64
	var start time.Time
	var outages uint64
	s.await(b, "to hear a message on "+channel, func(f *balancer.FleetStatus) bool {
		if len(f.Peers) == 0 && f.State == "joined" && time.Since(start) > time.Second {
			start, outages = time.Now(), f.Outages
			for _, message := range append(slices.Clone(messages), bareMessage(markerID, 1)) {
				s.publish(channel, message)
			}
		}
		status = b.Status()
		marked := slices.ContainsFunc(f.Peers, func(p balancer.PeerStatus) bool { return p.ID == markerID })
		return marked && status.Fleet.Outages == outages && time.Since(start) < time.Second
	})
	return status
}
