package compat_test

import (
	"encoding/hex"
	"go/types"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/dwaylb/dway/internal/rig/compat"
)

// These tests show that each check fails on a loss, and passes an addition.

// edit replaces a piece of what the product gave. lost is part of the complaint that must follow, or empty for none.
type edit struct{ from, to, lost string }

func tryEdits(t *testing.T, released string, compare func(before, after string) []string, edits ...edit) {
	t.Helper()
	for _, e := range edits {
		if !strings.Contains(released, e.from) {
			t.Fatalf("there is no %q to replace", e.from)
		}
		said := strings.Join(compare(released, strings.Replace(released, e.from, e.to, 1)), "\n")
		if !strings.Contains(said, e.lost) || (e.lost == "" && said != "") {
			t.Errorf("with %q for %q the check says %q, want %q", e.to, e.from, said, e.lost)
		}
	}
}

func byFacts(observe func(facts compat.Facts, text string)) func(before, after string) []string {
	return func(before, after string) []string {
		old, today := compat.Facts{}, compat.Facts{}
		observe(old, before)
		observe(today, after)
		return today.Lost(old.Sorted())
	}
}

type oneImport struct{ pkg *types.Package }

func (i oneImport) Import(string) (*types.Package, error) { return i.pkg, nil }

func TestALossOfAPIIsFound(t *testing.T) {
	hidden, err := checkSource(nil, "m/internal/hidden", "package hidden\ntype Moved struct{ N int }\ntype Shrunk struct{}")
	if err != nil {
		t.Fatal(err)
	}
	stubOf := func(source string) string {
		pkg, err := checkSource(oneImport{hidden}, "m/p", source)
		if err != nil {
			t.Fatal(err)
		}
		stub, err := writeStub(pkg)
		if err != nil {
			t.Fatal(err)
		}
		return stub
	}
	tryEdits(t, `package p
		import "m/internal/hidden"
		var _ hidden.Moved
		const Half = 0.5
		type Config struct { Fuzz float64; common; private int }
		type common struct { Classes int }
		type Result struct{ N int }
		type Source interface { Next() int }
		func (Config) Check() error
		func Pick[T any](from []T) T {}`,
		func(before, after string) []string { return incompatibleChanges(t, nil, stubOf(before), stubOf(after)) },
		edit{"Fuzz float64", "Fuzz float64; Latency bool", ""},
		edit{"private int", "other string", ""},
		edit{"Result struct{ N int }", "Result = hidden.Moved", ""},
		edit{"Result struct{ N int }", "Result = hidden.Shrunk", "N: removed"},
		edit{"Fuzz float64", "Fuzz int", "Config.Fuzz: changed from float64 to int"},
		edit{"Classes int", "", "Classes: removed"},
		edit{"private int", "private []int", "old is comparable, new is not"},
		edit{"(Config) Check", "(*Config) Check", "Check: removed"},
		edit{"Next() int", "Next() int; Close()", "Source.Close: added"},
		edit{"0.5", "0.25", "Half: value changed"},
		edit{"func Pick", "func pick", "Pick: removed"},
	)
}

func TestALossOfFlagsIsFound(t *testing.T) {
	tryEdits(t, "Flags:\n  -s, --seed uint   the seed\n      --strict      fail early\n  -format string\n    \tthe format\n",
		byFacts(func(f compat.Facts, help string) { f.AddFlags("dway", help) }),
		edit{"Flags:", "Flags:\n      --latency on|off   learn", ""},
		edit{"uint", "NUMBER", ""},
		edit{"--seed", "--random-seed", "dway has --seed with a value"},
		edit{"-s,", "   ", "dway has -s for --seed"},
		edit{"--strict ", "--strict LEVEL", "dway has --strict without a value"},
		edit{"-format", "-kind", "dway has -format with a value"},
	)
}

func TestALossOfJSONFieldsIsFound(t *testing.T) {
	tryEdits(t, `{"version": 1, "results": [{"p99": 1.5, "class": null}]}`,
		byFacts(func(f compat.Facts, text string) { f.AddShape("", gjson.Parse(text)) }),
		edit{"1.5", `2, "p90": 1`, ""},
		edit{"null", "0", ""},
		edit{"p99", "p99_ms", ".results[].p99 is a number"},
		edit{"1.5", `"1.5"`, ".results[].p99 is a number"},
		edit{"class", "tier", ".results[].class exists"},
		edit{"1,", "2,", ".version = 1"},
	)
}

func TestAChangedValueIsFound(t *testing.T) {
	tryEdits(t, `{"records": 4, "classes": [1, 3]}`,
		byFacts(func(f compat.Facts, text string) { f.AddValues("", gjson.Parse(text)) }),
		edit{"4", `4, "keys": 0`, ""},
		edit{"4", "3", ".records = 4"},
		edit{"1, 3", "3, 1", ".classes[0] = 1"},
	)
}

func TestAMovedColumnIsFound(t *testing.T) {
	tryEdits(t, "policy,mean\ndway,1\n",
		byFacts(func(f compat.Facts, text string) { f.AddColumns(t, "replay", text) }),
		edit{"mean\ndway,1", "mean,latency\ndway,2,on", ""},
		edit{"mean\ndway,1", "latency,mean\ndway,on,1", "replay column 02 is mean"},
	)
}

func TestAChangedConfigIsFound(t *testing.T) {
	tryEdits(t, `{"handle": [{"handler": "dway_gate"}, {"retries": 1, "selection_policy": {"policy": "dway", "fuzz": 1}}]}`,
		func(before, after string) []string {
			lost, added := adaptedChanges(gjson.Parse(before), gjson.Parse(after))
			return append(lost, added...)
		},
		edit{"retries", "tries", ""},
		edit{`"fuzz": 1`, `"fuzz": 2`, "selection_policy.fuzz = 1"},
		edit{`"fuzz": 1`, `"fuzz": 1, "view": "raw"`, `selection_policy.view = "raw"`},
		edit{`[`, `[{"handler": "respond"}, `, `.handle.0.handler = "dway_gate"`},
	)
}

func TestALossOfMetricsIsFound(t *testing.T) {
	tryEdits(t, "# TYPE dway_sheds_total counter\ndway_sheds_total{reason=\"full\"} 1\n",
		byFacts(func(f compat.Facts, page string) { addMetrics(t, f, page) }),
		edit{" 1\n", " 2\ndway_new 1\n", ""},
		edit{"counter", "gauge", "dway_sheds_total is a counter"},
		edit{"reason", "cause", `dway_sheds_total has reason="full"`},
		edit{"\ndway_sheds_total", "\ndway_refusals_total", "dway_sheds_total is a counter"},
	)
}

func TestALostPlaceholderIsFound(t *testing.T) {
	tryEdits(t, "http.dway.wait=0s",
		byFacts(func(f compat.Facts, field string) { addPlaceholders(f, http.Header{"X-Placeholder": {field}}) }),
		edit{"0s", "1.5ms", ""},
		edit{"0s", "0", "{http.dway.wait} is a duration"},
		edit{"0s", "{http.dway.wait}", "{http.dway.wait} is a duration"},
	)
}

func TestAChangedMessageIsFound(t *testing.T) {
	tryEdits(t, "0801 11ff00000000000000 1802 2805 3a0f 090a00000000000000 12020001 1803 4206 0802 1004 1809",
		byFacts(func(f compat.Facts, text string) {
			message, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
			if err != nil {
				t.Fatal(err)
			}
			addMessages(t, f, "step", message)
		}),
		edit{"2805", "2805 4801", ""},
		edit{"1802", "1807", ""},
		edit{"0801", "0802", "version is the varint 1"},
		edit{"0801 11ff00000000000000", "11ff00000000000000 0801", "field 1 comes first"},
		edit{"11ff00000000000000", "107f", "from has wire type 1"},
		edit{"2805", "4805", "started is the varint 5"},
		edit{"090a", "090b", "loads[0].server is the fixed64 000000000000000a"},
		edit{"12020001", "10001001", "loads[0].in_flight is the bytes 0001"},
		edit{"1803", "2003", "answers of 000000000000000a is the varint 3"},
		edit{"0802 1004", "0804 1002", "queues[0].class is the varint 2"},
	)
}

func TestAChangedHashIsFound(t *testing.T) {
	now := strconv.FormatInt(time.Now().UnixMilli(), 10)
	tryEdits(t, `dway:0:api|dway:0:hash|weight a:80|{"value":3,"replaces":1,"version":`+now+"}",
		byFacts(func(f compat.Facts, text string) {
			parts := strings.Split(text, "|")
			addNamesAndOrders(t, f, "", capture{Channel: parts[0], Hashes: map[string]map[string]string{parts[1]: {parts[2]: parts[3]}}})
		}),
		edit{"3,", `3,"by":"me",`, ""},
		edit{"0:api", "api", "the channel is dway:0:api"},
		edit{"0:hash", "0:orders", "hash dway:0:hash"},
		edit{"weight a", "weight:a", `field "weight a:80"`},
		edit{`"value":3`, `"value":"3"`, "has value 3"},
		edit{"replaces", "was", `replaces "1"`},
		edit{now, now + "000", "as its version: true"},
	)
}

// A reader that has changed is to a release's bytes as today's reader is to changed bytes.
func TestAMisreadStoreIsFound(t *testing.T) {
	tryEdits(t, compat.Read(t, compat.Recorded(t, "store/counts.json")[0]),
		byFacts(func(f compat.Facts, text string) { addReading(t, f, "", storeScenarios["counts"].config, text) }),
		edit{`\"value\":3`, `\"value\":3,\"by\":1`, ""},
		edit{`"0801`, `"0802`, "0 messages are ignored as newer_version"},
		edit{`"drain a.test`, `"stop a.test`, "a.test:80 has weight 1 and limit 0, and draining is true"},
		edit{`\"replaces\":1`, `\"was\":1`, "d.test:80 has weight 2"},
		edit{`\"version\":1`, `\"version\":2`, "the reader sends the digest"},
	)
}
