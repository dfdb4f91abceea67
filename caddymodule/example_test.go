package caddymodule_test

import (
	"encoding/json"
	"fmt"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/dwaylb/dway/caddymodule"
)

// A Caddyfile's `lb_policy dway` block, and the JSON that it stands for.
func ExamplePolicy() {
	var policy caddymodule.Policy
	err := policy.UnmarshalCaddyfile(caddyfile.NewTestDispenser(`dway 4 {
		priority rfc9218
		max_in_flight 8
		queue 100
	}`))
	if err != nil {
		fmt.Println(err)
		return
	}
	config, _ := json.Marshal(policy)
	fmt.Println(string(config))
	// Output: {"choices":[4],"priority":"rfc9218","max_in_flight":8,"queue":{"length":100}}
}
