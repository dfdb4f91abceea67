package logformat

import (
	"fmt"
	"strings"

	"github.com/tidwall/gjson"
)

// jsonLines reads one JSON object a line, with its fields as columns.
type jsonLines struct {
	tabular
	// top gives the roles of top-level fields, which one pass finds. The others
	// have a path in nested.
	top    map[string][]role
	nested map[role]string
}

// Bounds on the search for names. Logs nest their fields two or three deep.
const (
	maxFieldDepth = 3
	maxFields     = 1000
)

// namedLists gives the arrays in which each element is a name and a value, and the key
// of the name. They are HAR's headers and OTLP's attributes.
var namedLists = map[string]string{"headers": "name", "attributes": "key"}

// walkNamed adds the elements of such an array as if they were the fields of an object.
func walkNamed(array gjson.Result, name, path, nameKey string, add func(name, path string)) {
	array.ForEach(func(_, element gjson.Result) bool {
		if key := element.Get(nameKey).Str; isKey(key) {
			valuePath := path + ".#(" + nameKey + `=="` + key + `").value`
			if element.Get("value").IsObject() { // OTLP wraps a value in its type
				valuePath += ".*"
			}
			add(name+"."+key, valuePath)
		}
		return true
	})
}

func detectJSONLines(objects []string, l *Layout) error {
	var names, paths []string
	seen := map[string]bool{}
	add := func(name, path string) {
		if !seen[name] && len(names) < maxFields {
			seen[name], names, paths = true, append(names, name), append(paths, path)
		}
	}
	var walk func(object gjson.Result, name, path string, depth int)
	walk = func(object gjson.Result, name, path string, depth int) {
		object.ForEach(func(key, value gjson.Result) bool {
			switch name, path := name+key.Str, path+gjson.Escape(key.Str); {
			case value.IsObject() && depth < maxFieldDepth:
				walk(value, name+".", path+".", depth+1)
			case value.IsArray() && namedLists[key.Str] != "":
				walkNamed(value, name, path, namedLists[key.Str], add)
				fallthrough
			default:
				add(name, path)
			}
			return len(names) < maxFields
		})
	}
	for _, object := range objects {
		walk(gjson.Parse(object), "", "", 1)
	}
	found, err := findColumns(names, &l.hints)
	g := gridOf(objects, func(object string, column int) string { return jsonText(gjson.Get(object, paths[column])) })
	application := seen["level"] && (seen["msg"] || seen["message"])
	if err == nil && application && l.hints.Format == "" && l.hints.Time == "" && (seen["logger"] && seen["ts"] || !found.has(roleDuration) && !found.has(rolePath)) {
		return fmt.Errorf("%w: it holds a program's messages and no requests; Caddy logs requests only for sites with the log directive", ErrUnknown)
	}
	if err := found.confirm(err, &l.hints, g); err != nil {
		return err
	}

	j := &jsonLines{tabular: tabular{Layout: l, columns: found}, top: map[string][]role{}, nested: map[role]string{}}
	for r, i := range found.index {
		if i >= 0 && paths[i] == gjson.Escape(names[i]) {
			j.top[names[i]] = append(j.top[names[i]], role(r))
		} else if i >= 0 {
			j.nested[role(r)] = paths[i]
		}
	}
	sample := make([]cells, len(objects))
	for i, object := range objects {
		j.extract(object, &sample[i])
	}
	l.Name, l.split = "jsonl", j.split
	l.checkMesh(objects)
	return j.tune(sample, g.first, 0)
}

func (j *jsonLines) extract(object string, c *cells) {
	gjson.Parse(object).ForEach(func(key, value gjson.Result) bool {
		for _, r := range j.top[key.Str] {
			c[r] = cellText(r, value)
		}
		return true
	})
	for r, path := range j.nested {
		c[r] = cellText(r, gjson.Get(object, path))
	}
}

func cellText(r role, value gjson.Result) string {
	if r == roleBlocks {
		return value.Raw
	}
	return jsonText(value)
}

func (j *jsonLines) split(line string, r *Record) error {
	_, object, err := jsonObject(line)
	if err != nil {
		return err
	}
	var c cells
	j.extract(object, &c)
	// A program's own messages have a time too, but nothing else that a request has.
	if j.lacksRequest(&c) && (c[roleTime] == "" || strings.Contains(object, `"msg"`) || strings.Contains(object, `"message"`)) {
		return ErrNotAccess
	}
	return j.fill(&c, r)
}
