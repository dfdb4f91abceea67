package fleet

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/valkey-io/valkey-go"

	"github.com/dwaylb/dway/internal/share"
)

const (
	// Orders are read when a peer shows that they have changed, but at most 10 times a second.
	leastOrdersGap = 100 * time.Millisecond
	// maxVersion is what JSON's readers all hold exactly, and leaves room to count on.
	maxVersion = 1 << 53
	// probeField is never in the hash. Deleting it is a write that changes nothing, and so shows
	// whether a failover has made the server a replica, whose messages reach only its own clients.
	probeField = "probe"
)

// followOrders keeps the node's drains and weights in step with the store's hash.
func (s *session) followOrders(ctx context.Context) error {
	schedule := time.NewTicker(storeTimeout)
	defer schedule.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-s.node.Orders.Given():
		case <-s.stale:
		case <-schedule.C:
			if !s.heard.Swap(false) {
				return errSilent
			}
		}
		if err := s.reconcile(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-time.After(leastOrdersGap):
		}
	}
}

// reconcile needs no transaction. If two proxies write one field at once and the older order
// lands last, the proxy that has the newer one sees that their digests differ, and writes it again.
func (s *session) reconcile() error {
	ctx, client := context.Background(), s.client
	fields, err := client.Do(ctx, client.B().Hgetall().Key(s.key).Build()).AsStrMap()
	if err != nil {
		return err
	}
	stored := make(map[share.Subject]share.Order, len(fields))
	for field, value := range fields {
		if subject, order, ok := parseOrder(field, value); ok {
			stored[subject] = order
		}
	}
	err = s.node.Reconcile(stored, uint64(max(time.Now().UnixMilli(), 0)), func(write map[share.Subject]share.Order, remove []share.Subject) error {
		if len(write) > 0 {
			command := client.B().Hset().Key(s.key).FieldValue()
			for subject, order := range write {
				command = command.FieldValue(fieldOf(subject), valkey.JSON(order))
			}
			if err := client.Do(ctx, command.Build()).Error(); err != nil {
				return err
			}
		}
		lapsed := []string{probeField}
		for _, subject := range remove {
			lapsed = append(lapsed, fieldOf(subject))
		}
		return client.Do(ctx, client.B().Hdel().Key(s.key).Field(lapsed...).Build()).Error()
	})
	// A store that is out of memory or lacks replicas refuses writes, but still delivers messages.
	if refusal, refused := valkey.IsValkeyErr(err); err != nil && (!refused || strings.HasPrefix(refusal.Error(), "READONLY")) {
		return err
	}
	s.noteWrite(err)
	return nil
}

func fieldOf(subject share.Subject) string { return string(subject.Kind) + " " + subject.Address }

// parseOrder reports false for a field that it does not know, which a later release may have written.
func parseOrder(field, value string) (subject share.Subject, order share.Order, ok bool) {
	kind, address, _ := strings.Cut(field, " ")
	subject = share.Subject{Kind: share.Kind(kind), Address: address}
	known := address != "" && (subject.Kind == share.Drain || subject.Kind == share.Weight)
	ok = known && json.Unmarshal([]byte(value), &order) == nil && order.Version > 0 && order.Version <= maxVersion
	return subject, order, ok
}
