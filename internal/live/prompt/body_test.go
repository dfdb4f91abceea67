package prompt

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
)

const chat = `{"model":"m","messages":[{"role":"user","content":"Hi"},{"role":"assistant","content":"`

func FuzzPeek(f *testing.F) {
	for _, turns := range conversations {
		f.Add([]byte(turns[0]))
	}
	f.Add([]byte("\x1f\x8b\x08"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		_, body := new(Budget).Peek(t.Context(), io.NopCloser(iotest.HalfReader(bytes.NewReader(sent))))
		if got, err := io.ReadAll(body.Open()); err != nil || !bytes.Equal(got, sent) {
			t.Errorf("got %q and %v", got, err)
		}
	})
}

func TestOnlyTheStartOfALargeBodyIsReadAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent := chat + strings.Repeat("x", 2*maxBytes) + `"}]}`
		source := strings.NewReader(sent)
		key, body := new(Budget).Peek(t.Context(), io.NopCloser(source))
		if read := len(sent) - source.Len(); key != keyOf(chat+`"}]}`) || read != maxBytes {
			t.Errorf("the key is %d, after %d bytes", key, read)
		}
		_, _ = io.CopyN(io.Discard, body.Open(), 1000) // This try fails early.
		if got, err := io.ReadAll(body.Open()); err != nil || string(got) != sent {
			t.Errorf("the second try got %d of %d bytes, and %v", len(got), len(sent), err)
		}
		if _, err := io.ReadAll(body.Open()); !errors.Is(err, errSent) {
			t.Errorf("the third try got %v, and would send a body with a gap", err)
		}
	})
}

func TestASlowBodyIsPassedOnAsItComes(t *testing.T) {
	for pause, want := range map[time.Duration]time.Duration{time.Minute: longestPause, longestPause - 1: longestWait} {
		synctest.Test(t, func(t *testing.T) {
			source, client := io.Pipe()
			go func() {
				_, _ = io.WriteString(client, chat)
				for range 20 {
					time.Sleep(pause)
					_, _ = io.WriteString(client, "x")
				}
				client.Close()
			}()
			start := time.Now()
			key, body := new(Budget).Peek(t.Context(), source)
			if waited := time.Since(start); key == 0 || waited != want {
				t.Errorf("the key is %d, after %v", key, waited)
			}
			if got, err := io.ReadAll(body.Open()); err != nil || string(got) != chat+strings.Repeat("x", 20) {
				t.Errorf("got %q and %v", got, err)
			}
		})
	}
}

func TestABodysErrorComesAfterItsBytes(t *testing.T) {
	_, body := new(Budget).Peek(t.Context(), io.NopCloser(io.MultiReader(strings.NewReader(chat), iotest.ErrReader(io.ErrUnexpectedEOF))))
	if got, err := io.ReadAll(body.Open()); string(got) != chat || !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestHeadersRuleSomeBodiesOut(t *testing.T) {
	for _, c := range []struct {
		method, path, name, value string
		want                      bool
	}{
		{http.MethodPost, "/v1/messages", "Content-Type", "application/x-www-form-urlencoded", true},
		{http.MethodPost, "/v1/messages", "Content-Encoding", "gzip", false},
		{http.MethodPost, "/a.B/C", "Content-Type", "application/grpc+json", false},
		{http.MethodPost, "/v1/files", "Content-Type", "Multipart/form-data", false},
		{http.MethodPost, "/v1/embeddings", "Content-Type", "application/json", false},
		{http.MethodPut, "/v1/messages", "Content-Type", "application/json", false},
	} {
		r := httptest.NewRequestWithContext(t.Context(), c.method, c.path, strings.NewReader(chat))
		if r.Header.Set(c.name, c.value); Possible(r) != c.want {
			t.Errorf("%+v: got %v", c, !c.want)
		}
	}
}
