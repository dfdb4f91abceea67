package middleware

import (
	"io"
	"net/http"
	"sync"
)

// upload carries a request's body from one try to the next, without buffering it,
// and sees that it is closed once.
type upload struct {
	body    io.ReadCloser
	getBody func() (io.ReadCloser, error)
	lent    bool  // a try has the body, and will close it
	loan    *loan // what that try was given, if the body cannot be had again
}

func newUpload(req *http.Request) upload { return upload{body: req.Body, getBody: req.GetBody} }

func (u *upload) empty() bool { return u.body == nil || u.body == http.NoBody }

// lend returns the body for one try.
func (u *upload) lend() io.ReadCloser {
	u.lent = true
	if u.empty() || u.getBody != nil { // unwrapped, net/http sends a small one along with the header
		return u.body
	}
	u.loan = &loan{body: u.body}
	return u.loan
}

// rewind makes the body ready for another try, if it can.
func (u *upload) rewind() bool {
	switch {
	case u.empty():
	case u.loan != nil:
		if !u.loan.recall() {
			return false
		}
	default:
		body, err := u.getBody()
		if err != nil {
			return false
		}
		u.body = body
	}
	u.lent, u.loan = false, nil
	return true
}

// finish says that no try follows.
func (u *upload) finish() {
	if u.loan != nil {
		u.loan.settle()
	} else if !u.lent && u.body != nil {
		u.body.Close()
	}
}

// loan is a body that can be taken back until it has been read from. A transport
// closes the body of a request that it could not send, so until then Close is put off.
type loan struct {
	body io.ReadCloser

	mu                        sync.Mutex
	settled, recalled, closed bool
}

func (l *loan) Read(p []byte) (int, error) {
	l.mu.Lock()
	gone := l.recalled || l.closed
	l.settled = l.settled || !gone
	l.mu.Unlock()
	if gone {
		return 0, http.ErrBodyReadAfterClose
	}
	return l.body.Read(p)
}

func (l *loan) Close() error {
	l.mu.Lock()
	due := l.settled && !l.closed
	l.closed = true
	l.mu.Unlock()
	if due {
		return l.body.Close()
	}
	return nil
}

// recall takes the body back, unless it has been read from.
func (l *loan) recall() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.recalled = !l.settled
	return l.recalled
}

// settle gives the body up for good.
func (l *loan) settle() {
	l.mu.Lock()
	due := l.closed && !l.settled
	l.settled = true
	l.mu.Unlock()
	if due {
		l.body.Close()
	}
}
