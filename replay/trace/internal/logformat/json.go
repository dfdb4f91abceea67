package logformat

import (
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/dwaylb/dway/replay/trace/internal/source"
)

// maxJSONDepth is far beyond any log. The validator recurses, so it needs a bound.
const maxJSONDepth = 10_000

// jsonObject splits a line into the JSON object that ends it, and what comes before.
func jsonObject(line string) (prefix, object string, err error) {
	start := strings.IndexByte(line, '{')
	if start < 0 {
		return "", "", ErrForeign
	}
	prefix, object = line[:start], strings.TrimSuffix(line[start:], ",")
	if !strings.HasPrefix(strings.TrimLeft(object[1:], " \t\r"), `"`) {
		return "", "", ErrForeign
	}
	if len(object) > maxJSONDepth && strings.Count(object, "[")+strings.Count(object, "{") > maxJSONDepth {
		return "", "", ErrBadJSON
	}
	if !gjson.Valid(object) {
		if object = mend(object); !gjson.Valid(object) {
			return "", "", ErrBadJSON
		}
	}
	return prefix, object, nil
}

// flaws are those of JSON written from a template, as NGINX's is without escape=json.
var flaws = strings.NewReplacer(`\\`, `\\`, `\x`, `\u00`, ",}", "}", ", }", "}")

// mend corrects flaws that leave no doubt about an object's meaning.
func mend(object string) string {
	if !utf8.ValidString(object) { // in Shift JIS, a character's second byte can be a backslash
		text := []byte(object)
		for i := 1; i < len(text); i++ {
			if text[i] == '\\' && text[i-1] >= utf8.RuneSelf {
				text[i] = '?'
			}
		}
		object = string(text)
	}
	return flaws.Replace(object)
}

// jsonText returns a value as it would stand in a table. Of a header's values it
// takes the first.
func jsonText(value gjson.Result) string {
	switch {
	case value.Type == gjson.Number:
		return value.Raw
	case value.IsArray():
		return source.Trim(value.Get("0").String())
	}
	return source.Trim(value.String())
}

// unwrap returns the line that a container runtime or a journal has put in a field.
func unwrap(line, key string) string {
	if !strings.HasSuffix(line, "}") {
		return ""
	}
	value := gjson.Get(line, key)
	if !value.IsArray() {
		return source.Trim(source.Clean(value.String()))
	}
	var text []byte // journalctl writes a line with colour codes as an array of bytes
	value.ForEach(func(_, b gjson.Result) bool {
		text = append(text, byte(b.Int()))
		return true
	})
	return source.Trim(source.Clean(string(text)))
}
