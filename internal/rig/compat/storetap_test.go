package compat_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"

	"github.com/valkey-io/valkey-go"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/fleet"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

// tap is a store, and a client that sees all that is published there.
type tap struct {
	t        *testing.T
	url      string
	database int
	client   valkey.Client

	mu       sync.Mutex
	channel  string // of the last message
	messages [][]byte
}

func newTap(t *testing.T, database int) *tap {
	store := teststore.Start(t, "")
	client, err := valkey.NewClient(valkey.ClientOption{InitAddress: []string{store.Address}, SelectDB: database, ForceSingleClient: true, DisableCache: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	s := &tap{t: t, url: fmt.Sprintf("%s/%d", store.URL(), database), database: database, client: client}
	subscriber, _ := client.Dedicate()
	t.Cleanup(subscriber.Close)
	subscriber.SetPubSubHooks(valkey.PubSubHooks{OnMessage: func(m valkey.PubSubMessage) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.channel, s.messages = m.Channel, append(s.messages, []byte(m.Message))
	}})
	s.must(subscriber.Do(t.Context(), subscriber.B().Psubscribe().Pattern("*").Build()).Error())
	return s
}

func (s *tap) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *tap) publish(channel string, message []byte) {
	s.must(s.client.Do(s.t.Context(), s.client.B().Publish().Channel(channel).Message(string(message)).Build()).Error())
}

// hashes returns all that the store holds, by key and field.
func (s *tap) hashes() map[string]map[string]string {
	keys, err := s.client.Do(s.t.Context(), s.client.B().Keys().Pattern("*").Build()).AsStrSlice()
	s.must(err)
	hashes := map[string]map[string]string{}
	for _, key := range keys {
		hashes[key], err = s.client.Do(s.t.Context(), s.client.B().Hgetall().Key(key).Build()).AsStrMap()
		s.must(err)
	}
	return hashes
}

func (s *tap) fill(hashes map[string]map[string]string) {
	for key, fields := range hashes {
		for field, value := range fields {
			s.must(s.client.Do(s.t.Context(), s.client.B().Hset().Key(key).FieldValue().FieldValue(field, value).Build()).Error())
		}
	}
}

// join makes a balancer share as pool api until the test ends, and returns once it has joined.
func (s *tap) join(b *balancer.Balancer) {
	store, err := fleet.New(fleet.Config{URL: s.url, Logger: slog.New(slog.DiscardHandler)})
	s.must(err)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { store.Share(ctx, "api", b) })
	s.t.Cleanup(func() {
		stop()
		running.Wait()
	})
	s.await(b, "to join", func(f *balancer.FleetStatus) bool { return f.State == "joined" })
}

func (s *tap) await(b *balancer.Balancer, what string, holds func(*balancer.FleetStatus) bool) {
	s.t.Helper()
	caddyharness.Eventually(s.t, func() error {
		if status := b.Status().Fleet; status == nil || !holds(status) {
			return fmt.Errorf("want the balancer %s, but its fleet is %+v", what, status)
		}
		return nil
	})
}

// sent returns a balancer's messages with the sequences from first to last, once they have come.
func (s *tap) sent(b *balancer.Balancer, first, last uint64) (messages [][]byte) {
	s.t.Helper()
	id := b.Status().Fleet.ID
	caddyharness.Eventually(s.t, func() error {
		s.mu.Lock()
		defer s.mu.Unlock()
		messages = slices.DeleteFunc(slices.Clone(s.messages), func(m []byte) bool {
			sequence := numberOf(s.t, m, "sequence")
			return numberOf(s.t, m, "from") != id || sequence < first || sequence > last
		})
		if len(messages) == 0 || numberOf(s.t, messages[len(messages)-1], "sequence") != last {
			return errors.New("no message has the balancer's ID in field 2 and the awaited sequence in field 3")
		}
		return nil
	})
	return messages
}
