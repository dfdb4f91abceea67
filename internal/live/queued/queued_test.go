package queued_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/dwaylb/dway/internal/live/prompt"
	"github.com/dwaylb/dway/internal/live/queued"
	"github.com/dwaylb/dway/internal/rig/heap"
)

type source struct {
	io.Reader
	closes int
}

func (s *source) Close() error { s.closes++; return nil }

func incoming(length int64) *http.Request {
	r := &http.Request{ProtoMajor: 1, ContentLength: length, Header: http.Header{}}
	return r.WithContext(context.WithValue(context.Background(), http.ServerContextKey, new(http.Server)))
}

func TestABodyThatIsReadAheadStaysTheSame(t *testing.T) {
	text := strings.Repeat("0123456789", 1000)
	for _, declared := range []int{len(text), 10, 2 * len(text)} {
		for _, pace := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.DataErrReader, iotest.HalfReader} {
			body := queued.Body(incoming(int64(declared)), &source{Reader: pace(strings.NewReader(text))})
			if err := iotest.TestReader(body, []byte(text)); err != nil {
				t.Errorf("declared as %d bytes: %.200v", declared, err)
			}
		}
	}
}

func TestPartsErrorsAndCloseArePassedOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		original := &source{Reader: reader}
		body := queued.Body(incoming(100), original)
		_, _ = io.WriteString(writer, "ab") // This returns only because the body is being read.
		if n, err := body.Read(make([]byte, 10)); n != 2 || err != nil {
			t.Errorf("read %d bytes, %v", n, err)
		}
		if body.Close(); original.closes != 0 {
			t.Error("the source was closed during a read")
		}
		writer.CloseWithError(io.ErrUnexpectedEOF)
		synctest.Wait()
		if _, err := io.ReadAll(body); !errors.Is(err, io.ErrUnexpectedEOF) || body.Close() != nil || original.closes != 1 {
			t.Errorf("got %v, and %d closes", err, original.closes)
		}
	})
}

func TestOtherBodiesAreLeftAlone(t *testing.T) {
	asking, multiplexed := incoming(10), incoming(10)
	asking.Header.Set("Expect", "100-continue")
	multiplexed.ProtoMajor = 2
	for name, r := range map[string]*http.Request{
		"chunked": incoming(-1), "large": incoming(1 << 20), "expect": asking, "HTTP/2": multiplexed,
		"a client's own": incoming(10).WithContext(t.Context()),
	} {
		if original := new(source); queued.Body(r, original) != io.ReadCloser(original) {
			t.Errorf("%s: the body was replaced", name)
		}
	}
}

func TestMemoryFollowsWhatHasArrivedAndIsUnread(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const requests, length = 100, 100_000
		text, before := make([]byte, length), heap.Live()
		expect := func(when string, most int) {
			synctest.Wait()
			if each := (heap.Live() - before) / requests; each > most {
				t.Errorf("%s, each body holds %d bytes: want %d at most", when, each, most)
			}
		}
		clients := map[io.ReadCloser]*io.PipeWriter{}
		for range requests {
			reader, writer := io.Pipe()
			clients[queued.Body(incoming(length), reader)] = writer
		}
		expect("with nothing sent", length/10)
		for _, client := range clients {
			_, _ = client.Write(text)
			client.Close()
		}
		expect("with everything sent", length*12/10)
		for body := range clients {
			if n, err := io.Copy(io.Discard, body); n != length || err != nil {
				t.Errorf("got %d bytes, and %v", n, err)
			}
		}
		expect("with everything passed on", length/10)
		runtime.KeepAlive(clients)
		runtime.KeepAlive(text)
	})
}

func TestAPromptIsReadAgainOnlyIfItsEndIsUnread(t *testing.T) {
	for text, wantAgain := range map[string]bool{`{"prompt":"Hi"}`: false, "not JSON": true} {
		_, peeked := new(prompt.Budget).Peek(t.Context(), io.NopCloser(strings.NewReader(text)))
		original := peeked.Open()
		if again := queued.Body(incoming(int64(len(text))), original) != io.ReadCloser(original); again != wantAgain {
			t.Errorf("%s: read again: %v", text, again)
		}
	}
}
