// Package prompt finds the affinity key of a request to an LLM server, in a body of
// OpenAI's or Anthropic's style. It keeps nothing of a prompt but a hash.
//
// The key follows what every turn of a conversation repeats, so conversations that share only a system
// prompt get different keys. The spelling of the JSON and cache_control marks do not count. It has limits:
//
//   - A body is read for 4 MiB at most, and until its client pauses for 0.5 s or has taken 5 s. OpenAI's
//     clients write the model after the messages, so a conversation gets a new key once as it outgrows that.
//   - A completion's prompt that shows no turns gets a new key as it grows, until it has 4,096 bytes.
//   - Ollama's context keeps turns together only from the second. Conversations that differ only after
//     its first tokens, as after a model's own long system prompt, share a key.
//   - A body that was not read to its end cannot be retried once a server has read it, unless the proxy
//     buffers it. Nor can a second reverse_proxy, in Caddy's handle_errors, send any body again.
package prompt

import (
	"encoding/binary"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/tidwall/gjson"

	"github.com/dwaylb/dway/balancer"
)

const (
	// plainPrefix is how much counts of a prompt that shows no turns: about 1,000 tokens.
	plainPrefix, plainTokens = 4096, 1024
	// contextTokens of Ollama's context count, beyond the system prompt. A first turn with its reply has more.
	contextTokens, bytesPerToken = 32, 4
	// maxNesting reaches the text of a document within a tool's result within a message.
	// What lies deeper is hashed as it is written.
	maxNesting = 8
)

// request is the fields of a body that its key depends on.
type request struct {
	model, salt, cacheKey, conversation gjson.Result
	system, turns, prompt               gjson.Result
	context                             gjson.Result // Ollama's earlier turns, as tokens
	continues                           bool         // The server has the earlier turns.
}

// keyOf returns the key of a body, which may be cut short, or 0 if it holds no prompt. All
// proxies and all releases must agree on it, so a golden test pins it.
func keyOf(body string) balancer.Key {
	r := parse(body)
	var h hash
	h.Reset()
	h.add(r.model.String())
	h.add(r.salt.String())
	switch {
	case r.cacheKey.String() != "":
		h.add(r.cacheKey.String())
	case r.conversation.String() != "":
		h.add(r.conversation.String())
	case r.continues:
		return 0
	case r.turns.IsArray() || r.turns.Type == gjson.String:
		h.addSum(instructions(r.system))
		if !h.addOpening(r.turns) {
			return 0
		}
	case r.prompt.Exists() && r.context.Get("0").Type == gjson.Number:
		h.addTokens(r.context, contextTokens+len(r.system.Str)/bytesPerToken)
	case !h.addPrompt(r.prompt):
		return 0
	}
	return balancer.KeyOf(string(h.Sum(nil)))
}

func parse(body string) (r request) {
	object := gjson.Parse(body)
	if !object.IsObject() {
		return r
	}
	object.ForEach(func(name, value gjson.Result) bool {
		switch name.Str {
		case "model":
			r.model = value
		case "cache_salt":
			r.salt = value
		case "prompt_cache_key":
			r.cacheKey = value
		case "conversation":
			if r.conversation = value; value.Type == gjson.JSON {
				r.conversation = value.Get("id")
			}
		case "previous_response_id":
			r.continues = value.String() != ""
		case "system", "instructions":
			r.system = value
		case "messages", "input":
			r.turns = value
		case "prompt":
			r.prompt = value
		case "text", "input_ids": // SGLang's
			if !r.prompt.Exists() && value.Type != gjson.Null {
				r.prompt = value
			}
		case "context":
			r.context = value
		}
		return true
	})
	return r
}

type hash struct{ xxhash.Digest }

func (h *hash) add(text string) { h.addSum(xxhash.Sum64String(text)) }

func (h *hash) addSum(sum uint64) {
	var word [8]byte
	binary.LittleEndian.PutUint64(word[:], sum)
	_, _ = h.Write(word[:]) // A digest takes any bytes.
}

// addOpening adds the messages up to the first reply to the user, which every later turn
// repeats. It reports whether the user has spoken.
func (h *hash) addOpening(turns gjson.Result) (spoken bool) {
	if turns.Type == gjson.String { // This is short for one message from the user.
		h.addSum(content(turns, 0))
		return turns.Str != ""
	}
	turns.ForEach(func(_, message gjson.Result) bool {
		fromUser := message.Get("role").Str == "user"
		if spoken && !fromUser {
			return false
		}
		spoken = fromUser
		if fromUser {
			h.addSum(content(message.Get("content"), 0))
		} else {
			h.addSum(instructions(message.Get("content")))
		}
		return true
	})
	return spoken
}

// instructions is content for a system prompt. Some coding agents begin that with a line of
// metadata that changes with each request, either as a block of its own or within the text.
func instructions(value gjson.Result) uint64 {
	sum, first := content(value, 0), value
	if value.IsArray() {
		first = value.Get("0.text")
	}
	line, rest, _ := strings.Cut(first.Str, "\n")
	if standsApart := rest == "" && value.IsArray() && value.Get("1").Exists(); isMetadata(line, standsApart) {
		if sum -= xxhash.Sum64String(first.Str); rest != "" {
			sum += xxhash.Sum64String(rest)
		}
	}
	return sum
}

// content hashes what a message says, however it is spelled. Clients turn a string into a
// list of parts and back from turn to turn, in order to move a cache_control mark, so the
// hash is a sum over the values alone.
func content(value gjson.Result, depth int) (sum uint64) {
	switch {
	case value.Type == gjson.Null:
		return 0
	case value.Type != gjson.JSON || depth == maxNesting:
		return xxhash.Sum64String(value.String())
	}
	value.ForEach(func(name, part gjson.Result) bool {
		if name.Str != "type" && name.Str != "cache_control" {
			sum += content(part, depth+1)
		}
		return true
	})
	return sum
}

// addPrompt adds the start of a completion's prompt, which is a text, a list of tokens, or a
// batch of either. It reports whether there is one.
func (h *hash) addPrompt(prompt gjson.Result) bool {
	if first := prompt.Get("0"); prompt.IsArray() && first.Type != gjson.Number {
		prompt = first
	}
	if prompt.IsArray() {
		return h.addTokens(prompt, plainTokens)
	}
	h.add(opening(prompt.Str))
	return prompt.Str != ""
}

// addTokens adds the start of a list, and reports whether it has any.
func (h *hash) addTokens(list gjson.Result, most int) bool {
	tokens := 0
	list.ForEach(func(_, token gjson.Result) bool {
		h.add(token.Raw)
		tokens++
		return tokens < most
	})
	return tokens > 0
}
