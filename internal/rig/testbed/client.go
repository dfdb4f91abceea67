package testbed

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"sync"
	"time"
)

// caller sends requests to one target.
type caller interface {
	// call returns once the whole response has come, or at the deadline.
	call(r request, deadline time.Time) reply
}

// reply is zero if no whole response came.
type reply struct {
	status  int
	hit     bool
	backend string
}

// client keeps HTTP/1.1 connections to one target alive until its context ends.
type client struct {
	ctx     context.Context
	address string
	chat    bool

	mu   sync.Mutex
	idle []*connection
}

type connection struct {
	net.Conn
	reader  *bufio.Reader
	release func() bool // from the client's context
}

// newClients refuses names as well as other addresses, since a name may resolve to anywhere.
func newClients(ctx context.Context, targets []string, protocol Protocol) (_ []caller, err error) {
	if len(targets) == 0 {
		return nil, errors.New("no target: want at least one address such as 127.0.0.1:8080")
	}
	clients := make([]caller, len(targets))
	for i, target := range targets {
		if address, err := netip.ParseAddrPort(target); err != nil || !address.Addr().IsLoopback() {
			return nil, fmt.Errorf("target is %q: want a loopback address and port, such as 127.0.0.1:8080", target)
		}
		if protocol != GRPC {
			clients[i] = &client{ctx: ctx, address: target, chat: protocol == Chat}
		} else if clients[i], err = newGRPCClient(ctx, target); err != nil {
			return nil, err
		}
	}
	return clients, nil
}

func (c *client) call(r request, deadline time.Time) reply {
	wire := r.wire(c.address, c.chat)
	for {
		conn, reused, err := c.take(deadline)
		if err != nil {
			return reply{}
		}
		if err = conn.send(wire, deadline); err == nil {
			return c.receive(conn)
		}
		conn.discard()
		// As with a GET in net/http, a request is sent again if the target had closed an idle connection.
		if !reused || errors.Is(err, os.ErrDeadlineExceeded) {
			return reply{}
		}
	}
}

func (c *client) take(deadline time.Time) (conn *connection, reused bool, err error) {
	c.mu.Lock()
	if n := len(c.idle); n > 0 {
		conn, c.idle = c.idle[n-1], c.idle[:n-1]
	}
	c.mu.Unlock()
	if conn != nil {
		return conn, true, nil
	}
	socket, err := (&net.Dialer{Deadline: deadline, KeepAlive: -1}).DialContext(c.ctx, "tcp", c.address)
	if err != nil {
		return nil, false, err
	}
	release := context.AfterFunc(c.ctx, func() { socket.Close() })
	return &connection{socket, bufio.NewReaderSize(socket, 1024), release}, false, nil
}

// send returns once the response has begun.
func (conn *connection) send(request []byte, deadline time.Time) error {
	if err := conn.SetDeadline(deadline); err != nil {
		return err
	}
	if _, err := conn.Write(request); err != nil {
		return err
	}
	_, err := conn.reader.Peek(1)
	return err
}

func (c *client) receive(conn *connection) reply {
	response, err := http.ReadResponse(conn.reader, nil)
	var backend string
	if err == nil {
		if response.StatusCode == http.StatusOK {
			body, _ := conn.reader.Peek(int(response.ContentLength)) // A backend answers with its address.
			backend = string(bytes.TrimSpace(body))
		}
		_, err = io.Copy(io.Discard, response.Body)
	}
	if err != nil {
		conn.discard()
		return reply{}
	}
	if response.Close {
		conn.discard()
	} else {
		c.mu.Lock()
		c.idle = append(c.idle, conn)
		c.mu.Unlock()
	}
	return reply{response.StatusCode, response.Header.Get(hitHeader) != "", backend}
}

func (conn *connection) discard() {
	conn.release()
	conn.Close()
}
