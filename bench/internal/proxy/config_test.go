package proxy

import (
	"strings"
	"testing"
	"time"
)

func TestEachOptionReachesEachProgram(t *testing.T) {
	for _, test := range []struct {
		program Program
		policy  string
		option  Config
		want    []string
	}{
		{Caddy, "dway", Config{Weights: []int{2, 1}}, []string{"weights 2 1"}},
		{Caddy, "dway", Config{MaxInFlight: 1, Classes: 3}, []string{"max_in_flight 1", "priority rfc9218"}},
		{Caddy, "round_robin", Config{Weights: []int{2, 1}}, []string{"weighted_round_robin 2 1"}},
		{Caddy, "least_conn", Config{Retry: true, HealthChecks: true}, []string{"lb_retries 2", "unhealthy_status 5xx"}},
		{Caddy, "random", Config{Metrics: true, ResponseTimeout: time.Second}, []string{"metrics", "response_header_timeout 1s"}},
		{NGINX, "least_conn", Config{Weights: []int{2, 1}, Retry: true}, []string{"127.0.0.1:1 weight=2", "http_503"}},
		{HAProxy, "leastconn", Config{Weights: []int{2, 1}}, []string{"127.0.0.1:1 weight 200"}},
		{HAProxy, "random(2)", Config{MaxInFlight: 1, Classes: 3}, []string{"maxconn 1\n", "int(2) if { req.hdr(priority) -m str u=6 }"}},
		{HAProxy, "leastconn", Config{Retry: true, HealthChecks: true}, []string{"option redispatch 1", "observe layer7"}},
	} {
		backends := []string{"127.0.0.1:1", "127.0.0.1:2"}
		test.option.Program, test.option.Policy = test.program, test.policy
		with, err := test.option.Text(3, backends)
		if err != nil {
			t.Fatal(err)
		}
		without, _ := Config{Program: test.program, Policy: test.policy}.Text(3, backends)
		for _, want := range test.want {
			if !strings.Contains(with, want) || strings.Contains(without, want) {
				t.Errorf("want %q only with %+v, in:\n%s", want, test.option, with)
			}
		}
	}
}

func TestAMissingProgramSaysHowToInstall(t *testing.T) {
	if _, err := Find("no-such-proxy"); err == nil || !strings.Contains(err.Error(), "apt-get install") {
		t.Errorf("got %v", err)
	}
}
