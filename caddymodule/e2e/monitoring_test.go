//go:build prometheus

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/manual"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

const monitoring = "../../monitoring/"

// prometheus is a real one, which scrapes a Caddy with the manual's config and dway's rules.
type prometheus struct{ url string }

func startPrometheus(t *testing.T, admin string) prometheus {
	dir, address := t.TempDir(), caddyharness.FreeAddress(t)
	config := manual.Only(t, manual.Prometheus).Text
	if !strings.Contains(config, "targets: [localhost:2019]") {
		t.Fatalf("the manual's target cannot be replaced by the test's:\n%s", config)
	}
	config = "global: {scrape_interval: 250ms, evaluation_interval: 250ms}\n" + strings.ReplaceAll(config, "localhost:2019", strings.TrimPrefix(admin, "http://"))
	check(os.WriteFile(dir+"/alerts.yml", []byte(readFile(monitoring+"alerts.yml")), 0o600))
	check(os.WriteFile(dir+"/prometheus.yml", []byte(config), 0o600))
	var output bytes.Buffer
	server := exec.CommandContext(t.Context(), "prometheus", "--config.file", dir+"/prometheus.yml", "--storage.tsdb.path", dir+"/data", "--web.listen-address", address)
	server.Stdout, server.Stderr = &output, &output
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _ = server.Wait(); t.Failed() { // It is killed when the test ends.
			t.Logf("Prometheus wrote:\n%s", &output)
		}
	})
	return prometheus{"http://" + address}
}

func (p prometheus) get(path string) (string, error) {
	res, err := http.Get(p.url + "/api/v1/" + path)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if res.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", res.Status, body)
	}
	return string(body), err
}

// hasData fails unless a query gives some series a number.
func (p prometheus) hasData(query string) error {
	body, err := p.get("query?query=" + url.QueryEscape(query))
	if err != nil {
		return fmt.Errorf("%s: %w", query, err)
	}
	type series struct{ Value [2]any }
	if !slices.ContainsFunc(decode[struct{ Data struct{ Result []series } }](body).Data.Result, func(s series) bool { return s.Value[1] != "NaN" }) {
		return fmt.Errorf("%s gives no data: %s", query, body)
	}
	return nil
}

// dashboardQueries returns them as Grafana would send them, with all jobs and pools chosen.
func dashboardQueries(t *testing.T) (queries []string) {
	dashboard := decode[struct {
		Templating struct {
			List []struct{ Type, Query string }
		}
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
		}
	}](readFile(monitoring + "dashboard.json"))
	for _, variable := range dashboard.Templating.List {
		if variable.Type == "query" {
			match := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query)
			queries = append(queries, fmt.Sprintf(`count by (%[2]s) (%[1]s) unless count(%[1]s)`, match[1], match[2]))
		}
	}
	for _, panel := range dashboard.Panels {
		equal(t, panel.Title+" has a query", len(panel.Targets) > 0, panel.Type != "row")
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	for i := range queries {
		queries[i] = strings.NewReplacer("$job", ".*", "$pool", ".*", "$__rate_interval", "1m").Replace(queries[i])
	}
	return queries
}

func TestEveryAlertAndEveryPanelGetsDataFromARealCaddy(t *testing.T) {
	well, broken := newFleet(t, 2), newFleet(t, 1)
	broken.all[0].status.Store(http.StatusInternalServerError)
	well.all[0].report("TEXT named_metrics.depth=1")
	well.all[1].report("TEXT nonsense")
	watchedList.Set(errors.New("the API server is away"), podsOf(well.all...)...)
	p := start(t,
		dway("/well "+well.String(), "name well; zone a; zones a b; affinity {query.key}; retry_budget 10%; share "+teststore.Start(t, "").URL()),
		dway("/broken "+broken.String(), "name broken; share redis://"+caddyharness.FreeAddress(t)),
		dway("/backed "+addresses(broken.all[0], well.all[1]), "name backed; backup "+well.all[1].address),
		dway("/hold "+addresses(well.all[0]), "name tight; max_in_flight 1; queue 1 5ms"),
		dway("", "name watched", "dynamic watched"))
	defer finishAll(p.occupy(well, 1, "/hold"))
	server, queries := startPrometheus(t, p.Admin), dashboardQueries(t)
	sendTraffic := func() {
		for _, path := range []string{"/well?key=1", "/broken", "/backed", "/hold", "/"} {
			p.send(path).reply()
		}
	}

	type rule struct {
		Name, Query, State string
		Annotations        map[string]string
	}
	var rules []rule
	caddyharness.Eventually(t, func() error {
		sendTraffic()
		body, err := server.get("rules")
		if err != nil {
			return err
		}
		groups := decode[struct {
			Data struct{ Groups []struct{ Rules []rule } }
		}](body).Data.Groups
		if len(groups) == 0 || slices.ContainsFunc(groups[0].Rules, func(r rule) bool { return r.State != "pending" }) {
			return fmt.Errorf("not every alert is pending: %s", body)
		}
		rules = groups[0].Rules
		return nil
	})
	guide, tests := readFile("../../docs/troubleshooting.md"), readFile(monitoring+"alerts_test.yml")
	anchors := strings.NewReplacer(" ", "-", ",", "").Replace(strings.ToLower(guide))
	for _, r := range rules {
		queries = append(queries, r.Query)
		_, section, _ := strings.Cut(r.Annotations["runbook_url"], "/docs/troubleshooting.md#")
		equal(t, r.Name+" links to a section of the guide", section != "" && strings.Contains(anchors, "\n##-"+section+"\n"), true)
		equal(t, r.Name+" is tested both ways", strings.Contains(tests, "- alertname: "+r.Name+"\n") && strings.Contains(tests, "{alertname: "+r.Name+","), true)
	}
	for _, query := range queries {
		caddyharness.Eventually(t, func() error {
			sendTraffic()
			return server.hasData(query)
		})
	}
	t.Logf("%d alerts are pending, and %d queries have data", len(rules), len(queries))
}
