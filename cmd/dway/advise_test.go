package main

import (
	"encoding/csv"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dwaylb/dway/internal/rig/simulation"
)

func TestAdviseOnATrace(t *testing.T) {
	simulation.Long(t)
	page := filepath.Join(t.TempDir(), "advice.html")
	stdout, _ := mustRunLine(t, "advise "+shopLog+" --durations work --servers 12 --requests 600 --class-path /api/checkout=0 --target-p99 2s --format json --html "+page)
	var advice struct {
		Caddyfile string
		Better    bool
		Gains     []struct{ Gain, Low, High float64 }
		Target    struct{ Servers map[string]int }
	}
	if err := json.Unmarshal([]byte(stdout), &advice); err != nil {
		t.Fatal(err)
	}
	if servers := advice.Target.Servers; !advice.Better || !strings.Contains(advice.Caddyfile, "~^/api/checkout 0") || len(advice.Gains) != 5 ||
		len(servers) != 4 || servers["dway"] == 0 || servers["dway"] > servers["random"] {
		t.Errorf("got %s", stdout)
	}
	for _, g := range advice.Gains {
		if g.Low > g.Gain || g.Gain > g.High {
			t.Errorf("%+v is outside its interval", g)
		}
	}
	if html, _ := os.ReadFile(page); !strings.Contains(string(html), "lb_policy dway") || !strings.Contains(string(html), "<svg") {
		t.Error("the page lacks the block or the charts")
	}
}

func TestAdviseAsCSV(t *testing.T) {
	stdout, _ := mustRunLine(t, "advise --servers 2 --requests 300 --format csv")
	rows, err := csv.NewReader(strings.NewReader(stdout)).ReadAll()
	if err != nil || len(rows) != 5 || rows[3][4] != "p99_ms" {
		t.Errorf("got %v, %v", rows, err)
	}
}
