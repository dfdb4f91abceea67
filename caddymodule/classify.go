package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/caddymodule/internal/block"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/priority"
)

const (
	priorityOff     = "off"
	priorityRFC9218 = "rfc9218"

	needsClasses = "needs a source of classes: add `priority rfc9218` or `priority <placeholder>`"
)

// Classification is how requests get their priority class. Class 0 is the most urgent.
type Classification struct {
	// Where a request's class comes from: `rfc9218` for the urgency in its Priority
	// header, a placeholder whose value is the class's number, or `off`. Any client
	// can write a Priority header, and browsers do so by themselves.
	Priority string `json:"priority,omitempty"`

	// The number of classes, at most 8. Default: 3.
	Classes int `json:"classes,omitempty"`

	// The class of a request whose value is missing or unusable. Default: that of
	// urgency 3, which is 1 with three classes.
	DefaultClass *int `json:"default_class,omitempty"`
}

// classifier checks the options. source stands in for a Priority that is not given.
func (c Classification) classifier(source string) (*classify.Classifier, error) {
	source = cmp.Or(c.Priority, source)
	config := classify.Config{On: source != priorityOff, Classes: c.Classes, TrustHeader: source == priorityRFC9218, Default: c.DefaultClass}
	if config.On && !config.TrustHeader {
		config.Assigned = classInPlaceholder(source)
	}
	classifier, err := classify.New(config)
	switch {
	case invalid.Name(err) == "classes":
		return nil, err
	case config.On:
		return classifier, cmp.Or(validatePriority(source), err)
	case c.Classes > 1:
		return nil, block.Named("classes", errors.New("classes "+needsClasses))
	case err != nil:
		return nil, block.Named("default_class", errors.New("default_class "+needsClasses))
	}
	return classifier, nil
}

func validatePriority(source string) error {
	isPlaceholder := len(source) > 2 && strings.HasPrefix(source, "{") && strings.HasSuffix(source, "}")
	if source != priorityOff && source != priorityRFC9218 && !isPlaceholder {
		return fmt.Errorf("priority is %q: want rfc9218, off, or a placeholder such as {vars.class}", source)
	}
	return nil
}

func classInPlaceholder(placeholder string) func(*http.Request, int) (priority.Class, bool) {
	return func(r *http.Request, classes int) (priority.Class, bool) {
		repl, ok := r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
		if !ok {
			return 0, false
		}
		return classify.ParseNumber(repl.ReplaceAll(placeholder, ""), classes)
	}
}

func (c *Classification) readPriority() block.Reader {
	return block.One("rfc9218, off or a placeholder", func(arg string) error {
		c.Priority = arg
		return validatePriority(arg)
	})
}

func (c *Classification) readDefaultClass(d *caddyfile.Dispenser) error {
	c.DefaultClass = new(int)
	return block.Int(c.DefaultClass, 0, priority.MaxClasses-1)(d)
}
