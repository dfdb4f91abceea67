package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/option/jsonform"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

// options is the policy's JSON. Each field is as in caddymodule.Policy.
type options struct {
	Name         string                `json:"name"`
	Choices      []int                 `json:"choices"`
	Fuzz         float64               `json:"fuzz"`
	Priority     string                `json:"priority"`
	Classes      int                   `json:"classes"`
	DefaultClass *int                  `json:"default_class"`
	Strategy     priority.Strategy     `json:"strategy"`
	View         staleness.View        `json:"view"`
	DepthMetric  []string              `json:"depth_metric"`
	DepthCounts  jsonform.DepthCounts  `json:"depth_counts"`
	Poll         *polling              `json:"poll"`
	MaxInFlight  int                   `json:"max_in_flight"`
	AutoLimit    bool                  `json:"auto_limit"`
	Queue        *queue                `json:"queue"`
	Fair         *fair                 `json:"fair"`
	Reserve      jsonform.Reserves     `json:"reserve"`
	SlowStart    duration              `json:"slow_start"`
	RetryBudget  *jsonform.RetryBudget `json:"retry_budget"`
	Latency      balancer.Latency      `json:"latency"`
	Affinity     string                `json:"affinity"`
	Backups      []string              `json:"backup"`
	Overflow     bool                  `json:"overflow"`
	Zone         string                `json:"zone"`
	Share        string                `json:"share"`

	// These two follow the order of Caddy's static upstreams. They are read only to be refused with that cause.
	Weights json.RawMessage `json:"weights"`
	Zones   json.RawMessage `json:"zones"`
}

type polling struct {
	Path     string      `json:"path"`
	Interval duration    `json:"interval"`
	Metrics  []string    `json:"metrics"`
	Port     int         `json:"port"`
	Headers  http.Header `json:"headers"`
}

type queue struct {
	Length  *int     `json:"length"`
	Timeout duration `json:"timeout"`
}

type fair struct {
	By        []string `json:"by"`
	ShowNames bool     `json:"show_names"`
}

// duration is a text such as "30s", or a number of nanoseconds as Caddy's adapter writes it.
type duration time.Duration

func (d *duration) UnmarshalJSON(text []byte) error {
	var spelt string
	if json.Unmarshal(text, (*time.Duration)(d)) == nil {
		return nil
	} else if json.Unmarshal(text, &spelt) == nil {
		if parsed, err := time.ParseDuration(spelt); err == nil {
			*d = duration(parsed)
			return nil
		}
	}
	return &json.UnmarshalTypeError{Type: reflect.TypeFor[duration]()} // The decoder adds the field's name to this kind.
}

// decode refuses unknown names, though gRPC advises policies to ignore them: a misspelt limit would be no limit.
func decode(text []byte) (o options, _ error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&o)
	if err == nil {
		return o, nil
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field == "" {
		return o, errors.New("the options are not an object: want {} for the defaults")
	} else if ok {
		return o, fmt.Errorf("%s has a value of the wrong kind: want %s", wrong.Field, describe(wrong.Type))
	}
	if name, ok := strings.CutPrefix(err.Error(), "json: unknown field "); ok {
		return o, fmt.Errorf("unknown option %s: want the names of Caddy's JSON, such as max_in_flight", name)
	}
	return o, err
}

func describe(t reflect.Type) string {
	switch {
	case t == reflect.TypeFor[duration]():
		return `a duration such as "30s"`
	case t.Kind() == reflect.Slice:
		return "a list in square brackets"
	case t.Kind() == reflect.Struct, t.Kind() == reflect.Map:
		return "an object in braces"
	case t.Kind() == reflect.Bool:
		return "true or false"
	case t.Kind() == reflect.Int:
		return "a whole number"
	case t.Kind() == reflect.Float64:
		return "a number"
	default:
		return "a text in quotes"
	}
}
