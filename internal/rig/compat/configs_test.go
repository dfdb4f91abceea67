package compat_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	_ "github.com/dwaylb/dway/caddymodule"
	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/compat"
)

// Each Caddyfile must adapt to the JSON that a release gave. That JSON must still
// load, and give pools with the same names and settings.
func TestConfigs(t *testing.T) {
	caddyfiles, _ := filepath.Glob(inputs + "/configs/*.Caddyfile")
	for _, path := range caddyfiles {
		name := strings.TrimSuffix(filepath.Base(path), ".Caddyfile")
		compat.Record(t, "configs/"+name+".json", adapt(t, name).Get("@pretty").Raw)
	}
	settings := compat.Facts{}
	for _, path := range compat.Recorded(t, "configs/*.json") {
		name, config := strings.TrimSuffix(filepath.Base(path), ".json"), compat.Read(t, path)
		t.Run(name, func(t *testing.T) {
			if lost, added := adaptedChanges(compat.ParseJSON(t, config), adapt(t, name)); len(lost)+len(added) > 0 {
				t.Errorf("the Caddyfile no longer adapts to %s\nlost:\n%s\nadded:\n%s", path, strings.Join(lost, "\n"), strings.Join(added, "\n"))
			}
			addSettings(t, settings, name, config)
		})
	}
	// People also write JSON in forms that the adapter never gives, such as "5s" for a duration.
	written, _ := filepath.Glob(inputs + "/configs/*.json")
	for _, path := range written {
		t.Run(filepath.Base(path), func(t *testing.T) { addSettings(t, settings, filepath.Base(path), compat.Read(t, path)) })
	}
	settings.Check(t, "settings.txt")
}

func adapt(t *testing.T, name string) gjson.Result {
	t.Helper()
	config, err := caddyharness.Adapt(compat.Read(t, inputs+"/configs/"+name+".Caddyfile"))
	if err != nil {
		t.Fatalf("%s.Caddyfile: %v", name, err)
	}
	return compat.ParseJSON(t, string(config))
}

// adaptedChanges compares dway's modules and their places in two configs. Here an
// added field counts too, since it changes what the same Caddyfile means.
func adaptedChanges(before, after gjson.Result) (lost, added []string) {
	old, today := compat.Facts{}, compat.Facts{}
	addModules(old, "", before)
	addModules(today, "", after)
	return today.Lost(old.Sorted()), old.Lost(today.Sorted())
}

func addModules(facts compat.Facts, path string, value gjson.Result) {
	if value.Get("policy").Str == "dway" || strings.HasPrefix(value.Get("handler").Str, "dway_") {
		facts.AddValues(path, value)
	} else if value.IsObject() || value.IsArray() {
		for key, child := range value.ForEach {
			addModules(facts, fmt.Sprintf("%s.%v", path, key), child)
		}
	}
}

// addSettings loads a config, and adds the settings that the admin API shows for its pools.
// The config's port 8080 and its upstreams a.test:80 to c.test:80 become the test's own.
func addSettings(t *testing.T, facts compat.Facts, name, config string) {
	t.Helper()
	toReal := []string{`":8080"`, `"` + caddyharness.FreeAddress(t) + `"`}
	var toStored []string
	for _, upstream := range []string{"a.test:80", "b.test:80", "c.test:80"} {
		server := httptest.NewServer(http.NotFoundHandler())
		t.Cleanup(server.Close)
		address := server.Listener.Addr().String()
		toReal, toStored = append(toReal, upstream, address), append(toStored, address, upstream)
	}
	caddy := caddyharness.New(t)
	base, err := caddy.Adapt("")
	if err != nil {
		t.Fatal(err)
	}
	apps := gjson.Get(strings.NewReplacer(toReal...).Replace(config), "apps.http").Raw
	whole := gjson.Get(fmt.Sprintf(`[%s, {"apps": {"http": %s}}]`, base, apps), "@join").Raw
	if err := caddy.LoadJSON([]byte(whole)); err != nil {
		t.Fatalf("it no longer loads: %v", err)
	}
	facts.Addf("%s: loads", name)
	_, body := caddy.Call(http.MethodGet, "/dway/pools", "")
	for _, pool := range compat.ParseJSON(t, strings.NewReplacer(toStored...).Replace(body)).Get("pools").Array() {
		const fields = `{strategy,view,"queue":queue.{enabled,length,timeout_ms},"choices":classes.#.choices,"upstreams":upstreams.#.{address,weight,max_in_flight,backup}}`
		facts.AddValues(fmt.Sprintf("%s: pool %s ", name, pool.Get("name")), pool.Get(fields))
	}
}
