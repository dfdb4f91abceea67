package e2e

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/caddyserver/caddy/v2"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
)

const examples = "../../examples"

// example is one of the project's Caddyfiles, moved to free ports.
type example struct {
	*proxy
	config    []byte
	addresses map[string]string // by the file's ":port"
}

var examplePort = regexp.MustCompile(`:\d{4}\b`)

func readExample(t *testing.T, name string) *example {
	e := &example{proxy: newProxy(t), addresses: map[string]string{}}
	text := examplePort.ReplaceAllStringFunc(string(must(os.ReadFile(filepath.Join(examples, name)))), func(old string) string {
		if e.addresses[old] == "" {
			e.addresses[old] = caddyharness.FreeAddress(t)
		}
		return port(e.addresses[old])
	})
	config := decode[map[string]any](string(must(caddyharness.Adapt(text))))
	config["admin"] = map[string]any{"listen": strings.TrimPrefix(e.Admin, "http://"), "config": map[string]any{"persist": false}}
	config["storage"] = map[string]any{"module": "file_system", "root": t.TempDir()}
	config["logging"] = decode[any](`{"logs": {"default": {"writer": {"output": "discard"}}}}`)
	e.config = encode(config)
	return e
}

// run starts the example, and returns a client of the site at one of its ports.
func (e *example) run(port string) *proxy {
	check(e.LoadJSON(e.config))
	return e.at(e.addresses[port])
}

// standIns starts backends at the example's ports.
func (e *example) standIns(ports ...string) *fleet {
	f := newFleet(e.t, 0)
	for _, port := range ports {
		f.add(e.addresses[port], nil)
	}
	return f
}

func wantNoReport(t *testing.T, got reply) {
	t.Helper()
	equal(t, "report that reaches the client", got.header.Get("Endpoint-Load-Metrics"), "")
}

func TestEveryExampleValidatesAndStaysOnLoopback(t *testing.T) {
	found := 0
	check(fs.WalkDir(os.DirFS(examples), ".", func(name string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(name, "Caddyfile") {
			found++
			t.Run(name, func(t *testing.T) {
				config := string(readExample(t, name).config)
				if err := caddy.Validate(decode[*caddy.Config](config)); err != nil {
					t.Fatal(err)
				}
				listens := regexp.MustCompile(`"listen":\[(.*?)\]`).FindAllStringSubmatch(config, -1)
				equal(t, "listeners were found", len(listens) > 0, true)
				for _, listen := range listens {
					equal(t, "listeners on loopback", strings.Count(listen[1], `"127.0.0.1:`), strings.Count(listen[1], ",")+1)
				}
			})
		}
		return err
	}))
	equal(t, "the examples were found", found >= 5, true)
}

func TestTheQuickStartSpreadsRequests(t *testing.T) {
	e := readExample(t, "quickstart/Caddyfile")
	p, counts := e.run(":8080"), map[string]int{}
	for range 90 {
		counts[p.get("/").body]++
	}
	for _, backend := range []string{":8081", ":8082", ":8083"} {
		between(t, "share", counts["backend "+port(e.addresses[backend])[1:]+"\n"], 7, 53)
	}
}

func TestThePrioritiesExampleClassifiesByPath(t *testing.T) {
	p := readExample(t, "priorities/Caddyfile").run(":8080")
	for path, want := range map[string]string{"/checkout/pay": "0 u=2", "/": "1 u=3", "/export/all": "2 u=6"} {
		got := p.get(path, urgent)
		class, passedOn, _ := strings.Cut(want, " ")
		equal(t, "class of "+path, got.header.Get("X-Class"), class)
		contains(t, got.body, passedOn)
	}
}

func TestTheManyProxiesExampleGetsReports(t *testing.T) {
	e := readExample(t, "many-proxies/Caddyfile")
	for _, p := range []*proxy{e.run(":8080"), e.at(e.addresses[":8090"])} {
		for range 60 {
			wantNoReport(t, p.get("/"))
		}
	}
	equal(t, "pools", e.poolNames(), "east west")
	for _, pool := range e.pools() {
		for _, upstream := range pool.Upstreams {
			equal(t, "has reported", upstream.ReportAgeMS != nil, true)
		}
	}
}

func TestTheVLLMHeadersExample(t *testing.T) {
	e := readExample(t, "vllm/headers.Caddyfile")
	f := e.standIns(":8001", ":8002")
	for _, b := range f.all {
		b.report("TEXT named_metrics.num_requests_waiting=3.0, named_metrics.kv_cache_usage_perc=0.4")
	}
	p := e.run(":8000")
	sent := p.send("POST /hold", "Endpoint-Load-Metrics-Format: none")
	held := f.next()
	equal(t, "the header without which vLLM does not report", held.request.Header.Get("Endpoint-Load-Metrics-Format"), "TEXT")
	held.finish()
	wantNoReport(t, sent.want(http.StatusOK))
	upstream := p.upstream(held.backend)
	equal(t, "the report was read", upstream.ReportAgeMS != nil && upstream.Depth > 0, true)
	p.send("/metrics").want(http.StatusNotFound)
}

func TestTheVLLMPollingExample(t *testing.T) {
	e := readExample(t, "vllm/polling.Caddyfile")
	f := e.standIns(":8001", ":8002")
	for _, b := range f.all {
		b.publish(vLLMPage(2, 1))
		b.report("TEXT named_metrics.num_requests_waiting=2.0")
	}
	p := e.run(":8000")
	for _, b := range f.all {
		p.awaitDepth(b, 6)
	}
	sent := p.send("POST /hold", "Endpoint-Load-Metrics-Format: TEXT")
	held := f.next()
	equal(t, "a client's request for a report", held.request.Header.Get("Endpoint-Load-Metrics-Format"), "")
	held.finish()
	wantNoReport(t, sent.want(http.StatusOK))
	p.send("/metrics").want(http.StatusNotFound)
}
