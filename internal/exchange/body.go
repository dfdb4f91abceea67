package exchange

import (
	"errors"
	"io"
	"net/http"
)

// watchBody returns the response's body, made to end the lease when it ends.
func (a *Attempt) watchBody(res *http.Response) io.ReadCloser {
	if conn, ok := res.Body.(io.ReadWriteCloser); ok && res.StatusCode == http.StatusSwitchingProtocols {
		if half, ok := conn.(halfCloser); ok {
			return halfClosingTunnel{tunnel{conn, a}, half}
		}
		return tunnel{conn, a}
	}
	a.body = body{res.Body, a}
	return &a.body
}

type body struct {
	io.ReadCloser
	attempt *Attempt
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		b.attempt.finish(nil)
	} else if err != nil {
		b.attempt.finish(err)
	}
	return n, err
}

func (b *body) Close() error {
	// Ending first keeps a read that Close interrupts from counting as a failure.
	b.attempt.finish(nil)
	return b.ReadCloser.Close()
}

// tunnel is an upgraded connection. It lasts until it is closed, since the end of
// one direction is not the end of the other.
type tunnel struct {
	io.ReadWriteCloser
	attempt *Attempt
}

func (t tunnel) Close() error {
	defer t.attempt.finish(nil)
	return t.ReadWriteCloser.Close()
}

type halfCloser interface{ CloseWrite() error }

type halfClosingTunnel struct {
	tunnel
	halfCloser
}
