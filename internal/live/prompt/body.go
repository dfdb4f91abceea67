package prompt

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/safe"
)

const (
	// maxBytes is the most of a body that is read ahead: about a million tokens. It has to
	// be large, because OpenAI's and Anthropic's clients write the model after the messages.
	maxBytes = 4 << 20
	// A server cannot start on half a prompt, so waiting for the rest costs nothing. These
	// bounds are for clients that wait for an answer before they send more.
	longestPause, longestWait = 500 * time.Millisecond, 5 * time.Second
	// Memory is taken a block at a time as the body arrives, whatever length the client declares.
	// A block is as large as all before it, within these bounds, so little of it stays empty.
	smallestBlock, largestBlock = 4 << 10, 32 << 10
)

// Possible reports whether a request's header allows its body to be a prompt. It does not ask
// for JSON's content type, which curl leaves out.
func Possible(r *http.Request) bool {
	encoding, kind := r.Header.Get("Content-Encoding"), strings.ToLower(r.Header.Get("Content-Type"))
	return r.Method == http.MethodPost && r.Body != nil && r.Body != http.NoBody &&
		(encoding == "" || strings.EqualFold(encoding, "identity")) &&
		!strings.HasPrefix(kind, "application/grpc") && !strings.HasPrefix(kind, "multipart/") &&
		!strings.HasSuffix(r.URL.Path, "/embeddings") // They have an input too, but no cache.
}

// Body is a request's body whose start, the head, has been read ahead.
type Body struct {
	source      io.Reader
	closeSource func() error
	loan        *loan
	unwatch     func() bool
	// done closes when reading ahead has ended. From then on size and err do not change.
	done chan struct{}

	mu   sync.Mutex
	head [][]byte
	size int   // of the head
	err  error // that ended the source, or nil if it has more
	// stopped says that Peek waits no longer, and starved that the budget ran out before that.
	stopped, starved bool
	// The head is dropped once the body has been released and no reader is in it.
	released bool
	inHead   *Reader // of the latest try, until it has passed the head or been closed
	// owner is the one reader that has gone on past the head.
	owner *Reader
}

// Peek reads the start of a body, and returns its key, or 0. Nothing that the body does is
// an error here: whoever reads it from [Body.Open] meets the same bytes and the same error.
//
// A body for which the budget has no room gets no key, since the key of a part may differ from
// that of the whole. A body counts against the budget until [Body.Release] or the end of ctx.
func (b *Budget) Peek(ctx context.Context, source io.ReadCloser) (balancer.Key, *Body) {
	b.used.Store(true)
	body := &Body{source: source, closeSource: sync.OnceValue(source.Close), loan: &loan{budget: b}, done: make(chan struct{})}
	body.unwatch = context.AfterFunc(ctx, body.loan.repay)
	// A foreign transport may drop a reader without closing it, under a context that never ends.
	runtime.AddCleanup(body, (*loan).repay, body.loan)

	// A read cannot be given up without harm to the connection, so another goroutine makes it.
	pause := time.NewTimer(longestPause)
	defer pause.Stop()
	go body.readAhead(pause, time.Now().Add(longestWait))
	select {
	case <-body.done:
	case <-pause.C:
	case <-ctx.Done():
	}
	text, starved := body.stop()
	if starved {
		b.skipped.Add(1)
	}
	return keyOf(text), body
}

// stop ends the reading ahead, and returns a copy of the head unless the budget has cut it short.
func (b *Body) stop() (text string, starved bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped = true; b.starved {
		return "", true
	}
	var whole strings.Builder
	whole.Grow(b.size)
	for _, block := range b.head {
		whole.Write(block)
	}
	return whole.String(), false
}

func (b *Body) readAhead(pause *time.Timer, deadline time.Time) {
	defer close(b.done)
	var err error
	defer func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.err = err
	}()
	defer safe.Recover("reading a prompt", &err)
	for err == nil {
		room := b.room()
		if len(room) == 0 {
			return
		}
		var n int
		n, err = b.source.Read(room)
		b.add(n)
		pause.Reset(min(longestPause, time.Until(deadline)))
	}
}

// room returns the place for the next bytes, or nil if no more are to be read ahead.
func (b *Body) room() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stopped || b.size >= maxBytes {
		return nil
	}
	if len(b.head) > 0 {
		if start := bytes.TrimLeft(b.head[0], " \t\r\n"); len(start) > 0 && start[0] != '{' {
			return nil
		}
		if last := b.head[len(b.head)-1]; len(last) < cap(last) {
			return last[len(last):cap(last)]
		}
	}
	size := min(max(b.size, smallestBlock), largestBlock)
	if b.starved = !b.loan.extend(size); b.starved {
		return nil
	}
	block := make([]byte, size)
	b.head = append(b.head, block[:0])
	return block
}

// add makes bytes that were read into the room a part of the head.
func (b *Body) add(n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.head) > 0 { // The request may have ended during the read.
		last := &b.head[len(b.head)-1]
		*last, b.size = (*last)[:len(*last)+n], b.size+n
	}
}

// InMemory reports whether the source has been read to its end.
func (b *Body) InMemory() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.err != nil
}

// Release says that no further try will be opened. The memory is given back as soon as the
// latest try has sent the head or been closed. Further calls do nothing.
func (b *Body) Release() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.released = true
	b.dropIfUnused()
}

// dropIfUnused is for a caller that holds the lock.
func (b *Body) dropIfUnused() {
	if b.released && b.inHead == nil {
		b.head = nil
		b.unwatch()
		b.loan.repay()
	}
}

// Close closes the source, once.
func (b *Body) Close() error { return b.closeSource() }
