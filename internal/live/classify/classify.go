// Package classify gives a request its priority class. Class 0 is the most urgent.
package classify

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/dwaylb/dway/internal/live/urgency"
	"github.com/dwaylb/dway/internal/option/invalid"
	"github.com/dwaylb/dway/priority"
)

// defaultClasses separates urgent, ordinary and background work.
const defaultClasses = 3

// Config says where classes come from. With the zero Config, priorities are off.
type Config struct {
	// On turns priorities on. While they are off, every request is in class 0.
	On bool
	// Classes is their number while priorities are on. 0 means 3.
	Classes int
	// Assigned, if not nil, returns the class that the host program has given a
	// request, out of the number of classes. It takes precedence over the header.
	Assigned func(r *http.Request, classes int) (class priority.Class, ok bool)
	// TrustHeader takes the class from the urgency in the request's Priority header.
	TrustHeader bool
	// Default is the class of the remaining requests. Nil means the class that a
	// request without a Priority header has by RFC 9218: 1, with three classes.
	Default *int
}

// DefaultError means that the default class is not one of the classes.
type DefaultError struct{ Class, Classes int }

func (e DefaultError) Error() string {
	return fmt.Sprintf("default_class is %d: want 0 to %d, as there are %d classes", e.Class, e.Classes-1, e.Classes)
}

// Classifier is a valid [Config]. It is safe for concurrent use.
type Classifier struct {
	config   Config
	classes  int
	fallback priority.Class
}

// New checks the config, and fills in its defaults.
func New(config Config) (*Classifier, error) {
	if config.Classes < 0 || config.Classes > priority.MaxClasses {
		return nil, invalid.Option("classes", fmt.Errorf("classes is %d: want 1 to %d", config.Classes, priority.MaxClasses))
	}
	c := &Classifier{config: config, classes: 1}
	if config.On {
		c.classes = cmp.Or(config.Classes, defaultClasses)
	}
	c.fallback = priority.FromUrgency(priority.DefaultUrgency, c.classes)
	if config.Default != nil {
		if *config.Default < 0 || *config.Default >= c.classes {
			return nil, invalid.Option("default_class", DefaultError{*config.Default, c.classes})
		}
		c.fallback = priority.Class(*config.Default)
	}
	return c, nil
}

// Classes returns the number of classes, which is 1 if priorities are off.
func (c *Classifier) Classes() int { return c.classes }

// PassedOn returns the number of classes that servers are told of: none if priorities are off.
func (c *Classifier) PassedOn() int {
	if !c.config.On {
		return 0
	}
	return c.classes
}

// Default returns the class of a request that has none.
func (c *Classifier) Default() priority.Class { return c.fallback }

// Class returns the request's class.
func (c *Classifier) Class(r *http.Request) priority.Class {
	if c.classes == 1 {
		return 0
	}
	if c.config.Assigned != nil {
		if class, ok := c.config.Assigned(r, c.classes); ok {
			return class
		}
	}
	if c.config.TrustHeader {
		return urgency.Class(r.Header, c.classes, c.fallback)
	}
	return c.fallback
}

// ParseNumber reads a class from its number, and reports whether that is one of the classes.
func ParseNumber(text string, classes int) (priority.Class, bool) {
	class, err := strconv.Atoi(strings.TrimSpace(text))
	return priority.Class(class), err == nil && class >= 0 && class < classes
}
