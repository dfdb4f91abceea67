package queued

import (
	"io"
	"sync"

	"github.com/dwaylb/dway/internal/safe"
)

// firstBuffer is all that a declared length reserves. The buffer doubles as the body arrives.
const firstBuffer = 4 << 10

// readAhead is a body that a goroutine reads into memory. Its reader gets each part as soon
// as it has come.
type readAhead struct {
	source io.ReadCloser

	mu      sync.Mutex
	arrived sync.Cond
	unread  []byte
	// done says that the goroutine has ended, with err or with a full buffer.
	done, closed bool
	err          error
}

func startReadAhead(source io.ReadCloser, length int) *readAhead {
	b := &readAhead{source: source}
	b.arrived.L = &b.mu
	go b.fill(length + 1) // The spare byte lets the last read find the end.
	return b
}

func (b *readAhead) fill(most int) {
	var err error
	defer func() { b.finish(err) }()
	defer safe.Recover("the reading of a queued request's body", &err)
	for read := 0; err == nil && read < most; {
		var n int
		n, err = b.source.Read(b.room(min(max(read, firstBuffer), most-read)))
		read += n
		b.mu.Lock()
		b.unread = b.unread[:len(b.unread)+n]
		b.mu.Unlock()
		b.arrived.Broadcast()
	}
}

// room returns the free end of the buffer, which first grows by a step if it is full.
func (b *readAhead) room(step int) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.unread) == cap(b.unread) {
		b.unread = append(make([]byte, 0, len(b.unread)+step), b.unread...)
	}
	return b.unread[len(b.unread):cap(b.unread)]
}

func (b *readAhead) finish(err error) {
	b.mu.Lock()
	b.done, b.err = true, err
	closed := b.closed
	b.mu.Unlock()
	if b.arrived.Broadcast(); closed {
		safe.Do("the closing of a queued request's body", func() { b.source.Close() })
	}
}

func (b *readAhead) Read(p []byte) (int, error) {
	b.mu.Lock()
	for len(b.unread) == 0 && !b.done {
		b.arrived.Wait()
	}
	n, err := copy(p, b.unread), b.err
	b.unread = b.unread[n:]
	drained := b.done && len(b.unread) == 0
	if drained {
		b.unread = nil // Even an empty slice would keep the buffer for as long as the answer takes.
	}
	b.mu.Unlock()
	switch {
	case !drained:
		return n, nil
	case err == nil && n == 0: // The body is longer than declared, as a decompressed one is.
		return b.source.Read(p)
	default:
		return n, err
	}
}

// Close closes the source once it has been read. What was read stays readable, since a
// transport closes the body of a request that it could not send, and a retry then needs it.
func (b *readAhead) Close() error {
	b.mu.Lock()
	due := b.done && !b.closed
	b.closed = true
	b.mu.Unlock()
	if due {
		return b.source.Close()
	}
	return nil
}
