package compat_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/compat"
)

func TestRunningCaddy(t *testing.T) {
	caddy, site, upstream := startUsedCaddy(t)

	t.Run("placeholders", func(t *testing.T) {
		facts := compat.Facts{}
		addPlaceholders(facts, getServed(t, site).Header)
		facts.Check(t, "placeholders.txt")
	})

	t.Run("metrics", func(t *testing.T) {
		facts := compat.Facts{}
		_, page := get(t, caddy.Admin+"/metrics")
		addMetrics(t, facts, page)
		_, page = get(t, site+"/gate/depth")
		addMetrics(t, facts, page)
		response, _ := get(t, site+"/gate/")
		for part := range strings.FieldsSeq(response.Header.Get("Endpoint-Load-Metrics")) {
			facts.Addf("an idle gate's report has %s", strings.TrimSuffix(part, ","))
		}
		facts.Check(t, "metrics.txt")
	})

	t.Run("status", func(t *testing.T) {
		facts := compat.Facts{}
		response, _ := get(t, site+"/status")
		facts.Addf("the page gives %d %s", response.StatusCode, response.Header.Get("Content-Type"))
		addStatusData(t, facts, site)
		facts.Check(t, "status.txt")
	})

	t.Run("admin", func(t *testing.T) {
		facts := compat.Facts{}
		for _, line := range compat.Lines(t, inputs+"/admin.txt") {
			addAnswer(t, facts, caddy, line, upstream)
		}
		facts.Check(t, "admin.txt")
	})
}

func addStatusData(t *testing.T, facts compat.Facts, site string) {
	_, body := get(t, site+"/status?format=json")
	facts.AddShape("?format=json ", compat.ParseJSON(t, body))
	forget(facts, ` \.history\.`) // the manual says that its form may change
}

// addAnswer sends the request that a line of admin.txt describes.
func addAnswer(t *testing.T, facts compat.Facts, caddy *caddyharness.Caddy, line, upstream string) {
	request := append(strings.SplitN(strings.Replace(line, "UPSTREAM", upstream, 1), " ", 3), "")
	status, body := caddy.Call(request[0], request[1], request[2])
	answer := compat.ParseJSON(t, body)
	facts.Addf("%s: gives %d", line, status)
	facts.AddShape(line+": ", answer)
	facts.AddValues(line+": ", answer.Get("{draining,weight}"))
}

// startUsedCaddy starts a Caddy that has read a good and a bad load report, and has
// queued a request. Some metrics and fields appear only after that.
func startUsedCaddy(t *testing.T) (caddy *caddyharness.Caddy, site, upstream string) {
	release := make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Endpoint-Load-Metrics", "TEXT named_metrics.depth=0")
		switch r.URL.Path {
		case "/bad-report":
			w.Header().Set("Endpoint-Load-Metrics", "JSON {")
		case "/hold":
			_ = http.NewResponseController(w).Flush()
			<-release
		}
	}))
	t.Cleanup(server.Close)
	defer close(release)
	site, upstream = "http://"+caddyharness.FreeAddress(t), server.Listener.Addr().String()
	caddy = caddyharness.Start(t, strings.NewReplacer("SITE", site, "UPSTREAM", upstream).Replace(compat.Read(t, inputs+"/running.Caddyfile")))

	getServed(t, site+"/bad-report")
	getServed(t, site+"/hold")
	if refused, _ := get(t, site); refused.StatusCode != http.StatusServiceUnavailable {
		t.Fatalf("a request that timed out in the queue got %s, want 503", refused.Status)
	}
	return caddy, site, upstream
}

// getServed returns once the upstream has begun to answer. It may have to ask again,
// since the pool's one slot is freed just after the previous client has its response.
func getServed(t *testing.T, url string) (response *http.Response) {
	t.Helper()
	caddyharness.Eventually(t, func() (err error) {
		if response, err = http.Get(url); err != nil {
			return err
		}
		body := response.Body
		t.Cleanup(func() { body.Close() })
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("%s gave %s", url, response.Status)
		}
		return nil
	})
	return response
}

func get(t *testing.T, url string) (*http.Response, string) {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response, string(body)
}

// addPlaceholders reads header fields of the form "X-Placeholder: NAME=VALUE".
func addPlaceholders(facts compat.Facts, header http.Header) {
	for _, field := range header.Values("X-Placeholder") {
		name, value, _ := strings.Cut(field, "=")
		_, notNumber := strconv.ParseFloat(value, 64)
		_, notDuration := time.ParseDuration(value)
		switch {
		case value == "" || strings.HasPrefix(value, "{"): // Caddy leaves an unknown placeholder as it is
		case notNumber == nil:
			facts.Addf("{%s} is a number", name)
		case notDuration == nil:
			facts.Addf("{%s} is a duration", name)
		case addressPattern.MatchString(value):
			facts.Addf("{%s} is an address", name)
		default:
			facts.Addf("{%s} is %q", name, value)
		}
	}
}

var addressPattern = regexp.MustCompile(`^127\.0\.0\.1:\d+$`)

// addMetrics adds the type and labels of dway's metrics on a Prometheus page.
func addMetrics(t *testing.T, facts compat.Facts, page string) {
	t.Helper()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(page))
	if err != nil {
		t.Fatal(err)
	}
	for name, family := range families {
		if !strings.HasPrefix(name, "dway_") {
			continue
		}
		facts.Addf("%s is a %s", name, strings.ToLower(family.GetType().String()))
		for _, series := range family.GetMetric() {
			for _, label := range series.GetLabel() {
				facts.Addf("%s has %s=%q", name, label.GetName(), addressPattern.ReplaceAllString(label.GetValue(), "UPSTREAM"))
			}
			for _, bucket := range series.GetHistogram().GetBucket() {
				facts.Addf("%s has le=\"%v\"", name, bucket.GetUpperBound())
			}
		}
	}
}
