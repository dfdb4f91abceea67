package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/caddymodule"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/manual"
)

func TestEveryConfigInTheManualLoads(t *testing.T) {
	for _, block := range manual.Blocks(t, manual.Caddy) {
		if err := caddyharness.Validate(t, block.Language, block.Text, ""); err != nil {
			t.Errorf("%v: %v", block, err)
		}
	}
}

func TestTheReferenceHasEachJSONFieldInAFormThatLoads(t *testing.T) {
	page, cell := readFile("../../docs/configuration.md"), regexp.MustCompile("\\| `(\"\\w+\": .*?)` \\|")
	for heading, module := range map[string]reflect.Type{
		"## Options": reflect.TypeFor[caddymodule.Policy](), "### Polls": reflect.TypeFor[caddymodule.Poll](), "## The gate": reflect.TypeFor[caddymodule.Gate](),
	} {
		_, section, _ := strings.Cut(page, "\n"+heading+"\n")
		section, _, _ = strings.Cut(section, "\n#")
		cells := cell.FindAllStringSubmatch(section, -1)
		equal(t, heading+" has JSON", len(cells) > 0, true)
		for _, match := range cells {
			if err := caddy.StrictUnmarshalJSON([]byte("{"+match[1]+"}"), reflect.New(module).Interface()); err != nil {
				t.Errorf("%s: %s: %v", heading, match[1], err)
			}
		}
		for _, field := range reflect.VisibleFields(module) {
			if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
				equal(t, fmt.Sprintf("%s of %v is in the reference", name, module), strings.Contains(page, `"`+name+`": `), true)
			}
		}
	}
}

func TestAWrongConfigWouldFailInTheManual(t *testing.T) {
	for _, c := range []struct{ language, text, want string }{
		{"caddyfile", "lb_policy dway {\nmax_inflight 8\n}", `unknown option "max_inflight"`},
		{"caddyfile", "# Only provisioning counts these.\nreverse_proxy a:80 b:80 {\nlb_policy dway {\nweights 1\n}\n}", "want one for each"},
		{"caddyfile", "reverse_prxy a:80 {\n}", "unrecognized directive: reverse_prxy"},
		{"caddyfile", "dway_stats", "unrecognized directive: dway_stats"},
		{"caddyfile", "example.com {\ndway_gate none\n}", `got "none"`},
		{"json", `{"handler": "dway_gate", "worker": 4}`, `unknown field "worker"`},
		{"json", `{"apps": {}, "admn": {}}`, `unknown field "admn"`},
		{"json", `{"pool": "api"}`, "want a config, or one handler"},
	} {
		contains(t, fmt.Sprint(caddyharness.Validate(t, c.language, c.text, "")), c.want)
	}
}

func TestLoadingTheManualReachesNothingThatItNames(t *testing.T) {
	listener, log := must(net.Listen("tcp", "127.0.0.1:0")), filepath.Join(t.TempDir(), "access.log")
	defer listener.Close()
	config := fmt.Sprintf(`log file {
		output file %q
	}
	log network {
		output net %[2]s
	}
	reverse_proxy %[2]s {
		health_uri /health
		lb_policy dway {
			name api
			poll /metrics 10ms
			share redis://%[2]s
		}
	}`, log, listener.Addr())
	for range 50 { // A check in the background would race with the end of each config.
		check(caddyharness.Validate(t, "caddyfile", config, ""))
	}
	own := must(net.Dial("tcp", listener.Addr().String()))
	defer own.Close()
	first := must(listener.Accept())
	defer first.Close()
	equal(t, "the source of the first connection", first.RemoteAddr().String(), own.LocalAddr().String())
	_, err := os.Stat(log)
	equal(t, "the log is absent", os.IsNotExist(err), true)
}
