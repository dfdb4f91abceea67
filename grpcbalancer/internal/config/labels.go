package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/grpc/metadata"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/live/classify"
	"github.com/dwaylb/dway/internal/live/marks"
	"github.com/dwaylb/dway/internal/live/urgency"
	"github.com/dwaylb/dway/priority"
)

// labels says which metadata has a call's class, key and flow. An empty name stands for none.
type labels struct {
	classFrom, keyFrom string
	flowFrom           []string // for each level that goes by name
	byUrgency          bool     // The class is in the form of RFC 9218, and not a number.
	readsMetadata      bool
	defaultClass       priority.Class
	passedOn           [priority.MaxClasses]metadata.MD
}

const urgencyField = "priority"

// Metadata is headers, so Caddy's placeholder for a header names it.
var headerPlaceholder = regexp.MustCompile(`^\{(?:http\.request\.)?header\.([\w.-]+)\}$`)

// metadataName also notes that calls' metadata must be read. others lists what else the option takes.
func (l *labels) metadataName(option, placeholder, others string) (string, error) {
	match := headerPlaceholder.FindStringSubmatch(placeholder)
	if match == nil {
		return "", fmt.Errorf("%s is %q: want %sa name of metadata, written as in {header.x-name}", option, placeholder, others)
	}
	l.readsMetadata = true
	return strings.ToLower(match[1]), nil
}

func (c *Config) readClasses(o *options) (err error) {
	switch o.Priority {
	case "":
	case "off":
		if o.Classes > 1 {
			return errors.New("classes has no effect while priority is off: leave priority out to take classes from the context")
		}
	case "rfc9218":
		c.classFrom, c.byUrgency, c.readsMetadata = urgencyField, true, true
	default:
		if c.classFrom, err = c.metadataName("priority", o.Priority, "rfc9218, off, or "); err != nil {
			return err
		}
	}
	classifier, err := classify.New(classify.Config{On: c.classFrom != "" || o.Classes > 1, Classes: o.Classes, Default: o.DefaultClass})
	if err != nil {
		return err
	}
	c.Balancer.Classes, c.Settings.Classes, c.defaultClass = classifier.Classes(), classifier.PassedOn(), classifier.Default()
	for class := range priority.Class(c.Settings.Classes) {
		header := http.Header{}
		urgency.Set(header, class, c.Settings.Classes)
		c.passedOn[class] = metadata.Pairs(urgencyField, header.Get(urgencyField))
	}
	return nil
}

func (c *Config) readKey(o *options) (err error) {
	if o.Affinity != "" {
		c.keyFrom, err = c.metadataName("affinity", o.Affinity, "")
	}
	return err
}

func (c *Config) readFlows(o *options) error {
	if o.Fair == nil {
		return nil
	}
	if len(o.Fair.By) > len(c.Balancer.Fair) {
		return fmt.Errorf("fair has %d levels: want at most two", len(o.Fair.By))
	}
	c.Balancer.Fair[0] = balancer.ByRoute
	for i, level := range o.Fair.By {
		switch c.Balancer.Fair[i] = balancer.ByName; level {
		case "route":
			c.Balancer.Fair[i] = balancer.ByRoute
		case "context":
			c.flowFrom = append(c.flowFrom, "")
		default:
			name, err := c.metadataName("a level of fair", level, "route, context, or ")
			if err != nil {
				return err
			}
			c.flowFrom = append(c.flowFrom, name)
		}
	}
	return nil
}

// Describe fills in what a balancer needs to know of a call. Its context counts before its metadata.
func (c *Config) Describe(ctx context.Context, method string, b *balancer.Balancer, request *balancer.Request) {
	var md metadata.MD
	if c.readsMetadata { // This copies it.
		md, _ = metadata.FromOutgoingContext(ctx)
	}
	if c.Balancer.Classes > 1 {
		request.Class = c.class(ctx, md)
	}
	request.Key = cmp.Or(marks.Key(ctx), balancer.KeyOf(value(md, c.keyFrom)))
	request.Route = b.RouteOf(http.MethodPost, method)
	if c.Balancer.Fair != (balancer.Fairness{}) {
		request.Flow = b.FlowOf(request.Route, c.flowNames(ctx, md)...)
	}
}

func (c *Config) class(ctx context.Context, md metadata.MD) priority.Class {
	classes := c.Balancer.Classes
	if class, ok := marks.Class(ctx); ok {
		return min(class, priority.Class(classes-1))
	}
	if c.byUrgency {
		return urgency.Class(http.Header{"Priority": md[urgencyField]}, classes, c.defaultClass)
	}
	if class, ok := classify.ParseNumber(value(md, c.classFrom), classes); ok {
		return class
	}
	return c.defaultClass
}

func (c *Config) flowNames(ctx context.Context, md metadata.MD) []string {
	names := slices.Clip(marks.Flow(ctx))
	for level := len(names); level < len(c.flowFrom); level++ {
		names = append(names, value(md, c.flowFrom[level]))
	}
	return names
}

// value joins several as Caddy's placeholder does, so that a key has the same server through both.
func value(md metadata.MD, name string) string { return strings.Join(md[name], ",") }

// PassedOn returns the metadata that tells a server of a call's class, or nil if priorities are off.
// gRPC puts it after the call's own, and of two urgencies the last counts.
func (c *Config) PassedOn(class priority.Class) metadata.MD { return c.passedOn[class] }
