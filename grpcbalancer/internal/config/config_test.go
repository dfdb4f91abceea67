package config_test

import (
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/grpcbalancer/internal/config"
	"github.com/dwaylb/dway/priority"
	"github.com/dwaylb/dway/staleness"
)

const everyOption = `{
	"name": "search", "choices": [4, 3, 2], "fuzz": 0.5, "priority": "{header.X-Class}", "classes": 3, "default_class": 2,
	"strategy": "total", "view": "raw", "depth_metric": ["named_metrics.held"], "depth_counts": "waiting",
	"poll": {"path": "/metrics", "interval": 250000000, "metrics": ["held"], "port": 9090, "headers": {"X-Key": ["k"]}},
	"max_in_flight": 8, "auto_limit": false, "queue": {"length": 0, "timeout": "2s"},
	"fair": {"by": ["{header.x-tenant}", "route"], "show_names": true}, "reserve": {"2": 20}, "slow_start": "30s",
	"retry_budget": {"percent": 10, "per_second": 0}, "latency": "off", "affinity": "{header.x-session}",
	"backup": ["b:1"], "overflow": true, "zone": "east", "share": "redis://127.0.0.1:6379"
}`

func TestEveryOptionIsRead(t *testing.T) {
	c, err := config.Parse([]byte(everyOption))
	if err != nil {
		t.Fatal(err)
	}
	want := balancer.Config{
		Choices: []int{4, 3, 2}, Fuzz: 0.5, Classes: 3, Strategy: priority.Total, View: staleness.Raw, Latency: balancer.LatencyOff,
		MaxInFlight: 8, QueueLength: balancer.NoQueue, QueueTimeout: 2 * time.Second, Fair: balancer.Fairness{balancer.ByName, balancer.ByRoute},
		Reserve: balancer.Reserves{2: 0.2}, SlowStart: 30 * time.Second, RetryBudget: balancer.RetryBudget{Share: 0.1, PerSecond: balancer.ShareOnly},
		Backups: []string{"b:1"}, Overflow: true, Zone: "east",
	}
	if !reflect.DeepEqual(c.Balancer, want) {
		t.Errorf("got %+v\nwant %+v", c.Balancer, want)
	}
	for field, value := range reflect.ValueOf(want).Fields() {
		if value.IsZero() && !slices.Contains([]string{"AutoLimit", "Zones", "Now", "Rand"}, field.Name) {
			t.Errorf("no option sets %s", field.Name)
		}
	}
	if s := c.Settings; s.Name != "search" || !s.ShowNames || s.Store == nil || s.Poll.Interval != 250*time.Millisecond || !s.Poll.WaitingOnly {
		t.Errorf("settings are %+v", s)
	}
}

// It reads Caddy's types as text, so that this module does not need Caddy.
func TestEachOfCaddysNamesIsKnown(t *testing.T) {
	for _, file := range []string{"policy", "classify", "poll", "queue", "fair", "retry"} {
		source, err := os.ReadFile("../../../caddymodule/" + file + ".go")
		names := regexp.MustCompile("`json:\"(\\w+)").FindAllStringSubmatch(string(source), -1)
		if len(names) == 0 {
			t.Fatalf("%s.go has no names; error: %v", file, err)
		}
		for _, name := range names {
			if !strings.Contains(everyOption, `"`+name[1]+`":`) && name[1] != "weights" && name[1] != "zones" {
				t.Errorf("the option %s is neither read nor refused with a cause", name[1])
			}
		}
	}
}

var wrong = map[string]string{
	`[]`:                        "not an object",
	`{"maxInFlight": 4}`:        `unknown option "maxInFlight"`,
	`{"queue": {"size": 4}}`:    `unknown option "size"`,
	`{"choices": 2}`:            "choices has a value of the wrong kind: want a list",
	`{"choices": [0]}`:          "choices is 0",
	`{"choices": [4, 2]}`:       "choices has 2 values",
	`{"max_in_flight": "auto"}`: "max_in_flight has a value of the wrong kind: want a whole number",
	`{"max_in_flight": 1, "auto_limit": true}`: "both 1 and automatic",
	`{"fair": true}`:                                            "fair has a value of the wrong kind: want an object",
	`{"fair": {"by": ["tenant"]}}`:                              `a level of fair is "tenant": want route, context, or a name of metadata`,
	`{"fair": {"by": ["route", "route"]}}`:                      "route twice",
	`{"fair": {"by": ["route", "context", "context"]}}`:         "at most two",
	`{"slow_start": "soon"}`:                                    `slow_start has a value of the wrong kind: want a duration such as "30s"`,
	`{"queue": {"timeout": "1s"}}`:                              "queue has no effect without a limit",
	`{"fair": {}, "queue": {"timeout": "x"}}`:                   "queue.timeout has a value of the wrong kind",
	`{"fair": {}, "queue": {"length": -1}}`:                     "queue length is -1",
	`{"view": "fresh"}`:                                         `"fresh"`,
	`{"priority": "x-class"}`:                                   `priority is "x-class": want rfc9218, off, or a name of metadata`,
	`{"priority": "off", "classes": 2}`:                         "classes has no effect",
	`{"classes": 9}`:                                            "classes is 9",
	`{"default_class": 1}`:                                      "default_class is 1",
	`{"classes": 3, "reserve": {"2": 20}}`:                      "reserve has no effect without a limit",
	`{"retry_budget": {}}`:                                      "retry_budget has no percent",
	`{"affinity": "prompt"}`:                                    `affinity is "prompt": want a name of metadata`,
	`{"weights": [1, 2]}`:                                       "have the resolver set each endpoint's weight",
	`{"zones": ["a"]}`:                                          "grpcbalancer.SetZone",
	`{"zone": "{system.hostname}"}`:                             "want a name, or a variable",
	`{"overflow": true}`:                                        "without backups",
	`{"overflow": true, "backup": ["b:1"]}`:                     "without a limit",
	`{"depth_metric": ["depth"]}`:                               "not a field of an ORCA report",
	`{"depth_counts": "some"}`:                                  `depth_counts is "some"`,
	`{"poll": {"path": "/metrics"}}`:                            "poll has no port",
	`{"poll": {"path": "/", "port": 1}}`:                        "poll interval",
	`{"poll": {"port": 1, "headers": {"A": ["{env.SECRET}"]}}}`: "has a placeholder",
	`{"share": "redis://:secret@h"}`:                            "share needs a name",
	`{"name": "n", "share": "redis://:{env.SECRET}@h"}`:         "has a placeholder",
	`{"name": "n", "share": "http://:secret@h"}`:                "share: ",
}

func TestAWrongOptionIsRefusedWithItsCause(t *testing.T) {
	for text, want := range wrong {
		if _, err := config.Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: error is %v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(everyOption)
	for text := range wrong {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "tls_") {
			t.Skip("it would read files")
		}
		c, err := config.Parse([]byte(text))
		if err != nil {
			return
		}
		b, err := balancer.New(c.Balancer, balancer.Servers("a:1"))
		if err != nil {
			t.Fatalf("the balancer refuses what was parsed: %v", err)
		}
		var request balancer.Request
		if c.Describe(t.Context(), "/a/b", b, &request); int(request.Class) >= c.Balancer.Classes {
			t.Errorf("class is %d", request.Class)
		}
		if c.Balancer.Limited() && c.NeedsInterceptor == "" {
			t.Error("a limit needs no interceptor")
		}
	})
}
