package proxy

import (
	"io"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/prompt"
)

// AffinityPrompt is the [Settings.Affinity] that takes the key from the request's body.
const AffinityPrompt = "prompt"

// prepareKey finds the request's key on its first try. If that takes reading the body, it
// gives this try and each later one a body that starts from the first byte.
func (s *selection) prepareKey() {
	switch source := s.handler.Affinity; {
	case s.keyed:
		s.rewindBody()
	case source != AffinityPrompt:
		s.key = balancer.KeyOf(fill(source, s.request))
	case prompt.Possible(s.request):
		s.readPrompt()
	}
	s.keyed = true
}

func (s *selection) readPrompt() {
	_, buffered := s.request.Body.(io.WriterTo)
	s.trailers = detachTrailers(s.request)
	s.key, s.body = s.pool.Prompts.Peek(s.request.Context(), s.request.Body)
	s.openBody()
	// With request_buffers, reverse_proxy gives each later try the whole body by itself.
	if buffered && s.handler.transport != nil {
		s.body.Release()
		s.body = nil
	}
}

// rewindBody leaves the body alone if the queue has read on past the head, and so has the only whole copy.
func (s *selection) rewindBody() {
	if _, ours := s.request.Body.(promptBody); s.body != nil && (ours || s.body.InMemory()) {
		s.openBody()
	}
}

func (s *selection) openBody() {
	reader := s.body.Open()
	s.request.Body = promptBody{trailingBody{reader, s.trailers, s.request.Trailer}, reader}
}

// promptBody lets the queue see that a body needs no second reading ahead.
type promptBody struct {
	trailingBody
	reader *prompt.Reader
}

func (b promptBody) InMemory() bool { return b.reader.InMemory() }
