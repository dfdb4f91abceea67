package prompt

import (
	"regexp"
	"slices"
	"strings"
)

// longestTag bounds a chat template's special token, such as <|start_header_id|>.
const longestTag = 40

var (
	// replyLabels begin the model's turn in the templates that have no special tokens.
	replyLabels = []string{"[/INST]", "\nAssistant:", "\nassistant:", "ASSISTANT:", "### Assistant", "### Response"}
	// modelRoles are what templates call the model.
	modelRoles = []string{"assistant", "model", "bot", "chatbot"}
	// metadata is a line such as "x-billing-header: version=2; hash=1fdf3", and not a sentence with a colon.
	metadata = regexp.MustCompile(`^\s*(\w+[-_.][\w.-]+:|[\w.-]+(: *[\w.-]+)?=)`)
)

// isMetadata asks less of a line that is a block of its own: just some field with a number, as in "Request ID: 7".
func isMetadata(line string, standsApart bool) bool {
	line = line[:min(len(line), 256)]
	return metadata.MatchString(line) || standsApart && strings.ContainsAny(line, ":=") && strings.ContainsAny(line, "0123456789")
}

// opening returns a text up to the model's first turn, or else its first bytes.
func opening(text string) string {
	end := firstReplyTag(text)
	for _, label := range replyLabels {
		if at := strings.Index(text[:end], label); at >= 0 {
			end = at
		}
	}
	if end == len(text) {
		end = min(end, plainPrefix)
	}
	return text[:end]
}

// firstReplyTag returns where the first special token is that has the model's role in it or right
// after it, or len(text). Templates differ in their tokens, but hardly in what they call the model.
func firstReplyTag(text string) int {
	for at := 0; ; at++ {
		skipped := strings.IndexByte(text[at:], '<')
		if skipped < 0 {
			return len(text)
		}
		at += skipped
		name, _, closed := strings.Cut(text[at+1:min(len(text), at+longestTag)], ">")
		// Bars, underscores or colons tell a special token from HTML.
		if !closed || !strings.ContainsAny(name, "|｜_:") || strings.ContainsAny(name, "< /") {
			continue
		}
		inside := strings.TrimSuffix(strings.Trim(name, "|｜"), "_TOKEN")
		if isModelRole(inside) || beginsWithRole(text[at+len(name)+2:]) {
			return at
		}
	}
}

func isModelRole(word string) bool {
	return slices.ContainsFunc(modelRoles, func(role string) bool { return strings.EqualFold(word, role) })
}

// beginsWithRole reports whether the role stands alone. It does not in <param_name>model</param_name>.
func beginsWithRole(text string) bool {
	for _, role := range modelRoles {
		if rest, ok := strings.CutPrefix(text, role); ok {
			// Some templates name a tool there, as in "assistant to=functions.search".
			return rest == "" || rest[0] == '\n' || rest[0] == '<' && !strings.HasPrefix(rest, "</") || role == "assistant" && rest[0] == ' '
		}
	}
	return false
}
