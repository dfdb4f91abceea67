package prompt

import (
	"errors"
	"net/http"
)

var errSent = errors.New("the request's body was not kept whole in memory, so it cannot be sent a second time")

// Reader is a [Body] as one try sends it.
type Reader struct {
	body *Body

	// The body's lock guards the rest.
	block, offset int   // in the head
	err           error // that each further read returns
}

// Open returns the body from its first byte, for one try, and cuts off an earlier try that is
// still in the head. Until it is released, a body that was read ahead to its end can be sent any
// number of times, and another until some try has read past the head. Closing the result closes
// the source only if that try has done so.
func (b *Body) Open() *Reader {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.released {
		return &Reader{body: b, err: errSent}
	}
	if b.inHead != nil {
		b.inHead.err = errSent
	}
	b.inHead = &Reader{body: b}
	return b.inHead
}

// InMemory is [Body.InMemory].
func (r *Reader) InMemory() bool { return r.body.InMemory() }

func (r *Reader) Read(p []byte) (int, error) {
	if n, err := r.readHead(p); n > 0 || err != nil || len(p) == 0 {
		return n, err
	}
	<-r.body.done // The last read ahead may still be waiting for the client.
	if n, err := r.readHead(p); n > 0 || err != nil {
		return n, err
	}
	if err := r.passHead(); err != nil {
		return 0, err
	}
	return r.body.source.Read(p)
}

func (r *Reader) readHead(p []byte) (n int, err error) {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.inHead == r && r.block < len(b.head) && n < len(p) {
		block := b.head[r.block]
		copied := copy(p[n:], block[r.offset:])
		if n, r.offset = n+copied, r.offset+copied; r.offset < cap(block) {
			break
		}
		r.block, r.offset = r.block+1, 0
	}
	return n, r.err
}

// passHead returns what the reader meets after the head, or nil if it may go on in the source.
func (r *Reader) passHead() error {
	b := r.body
	b.mu.Lock()
	defer b.mu.Unlock()
	r.leaveHead()
	switch {
	case r.err != nil:
		return r.err
	case b.err != nil:
		return b.err
	case b.owner != nil && b.owner != r:
		return errSent
	}
	b.owner = r
	return nil
}

// leaveHead is for a caller that holds the body's lock.
func (r *Reader) leaveHead() {
	if r.body.inHead == r {
		r.body.inHead = nil
		r.body.dropIfUnused()
	}
}

// Close ends the try.
func (r *Reader) Close() error {
	b := r.body
	b.mu.Lock()
	r.leaveHead()
	r.err = http.ErrBodyReadAfterClose
	owns := b.owner == r
	b.mu.Unlock()
	if owns {
		return b.Close()
	}
	return nil
}
