package middleware

import (
	"cmp"
	"context"
	"net/http"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/internal/live/prompt"
)

// WithKey gives requests with the returned context an affinity key, such as the ID of a
// conversation or of a tenant. A [Transport] sends requests that have the same key to the same
// server, unless it is overloaded or cannot take them. The empty key is no key.
func WithKey(ctx context.Context, key string) context.Context {
	return marks.WithKey(ctx, key)
}

// keyOf returns a request's key. If finding it has used up part of the body, it also returns
// a copy of the request that has the whole body, and otherwise the request itself.
func (t *Transport) keyOf(req *http.Request) (balancer.Key, *http.Request) {
	key := marks.Key(req.Context())
	if key != 0 || !t.promptAffinity || !prompt.Possible(req) {
		return key, req
	}
	key, body := t.pool.Prompts.Peek(req.Context(), req.Body)
	// One reader is enough, since a retry has either an unread body or one from GetBody.
	defer body.Release()
	whole := *req
	whole.Body = promptBody{body.Open(), body}
	return key, &whole
}

// promptBody closes the caller's body however little of it was sent, as a transport must.
type promptBody struct {
	*prompt.Reader
	whole *prompt.Body
}

func (b promptBody) Close() error { return cmp.Or(b.Reader.Close(), b.whole.Close()) }
