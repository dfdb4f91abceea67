package kubernetes

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	discoveryv1 "k8s.io/api/discovery/v1"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/kubernetes/internal/fakeapi"
)

// slice takes pods as "name address conditions...".
func slice(port int32, pods ...string) *discoveryv1.EndpointSlice {
	made := fakeapi.Slice("", port)
	for _, pod := range pods {
		words := strings.Fields(pod)
		e := fakeapi.Slice("", port, words[1]).Endpoints[0]
		if e.TargetRef.Name = words[0]; words[0] == "-" {
			e.TargetRef = nil
		}
		for _, word := range words[2:] {
			switch word {
			case "unready":
				e.Conditions.Ready = new(false)
			case "silent":
				e.Conditions.Serving = new(false)
			case "terminating":
				e.Conditions.Terminating = new(true)
			default:
				e.Zone = &word
			}
		}
		if strings.Contains(words[1], ":") {
			made.AddressType = discoveryv1.AddressTypeIPv6
		}
		made.Endpoints = append(made.Endpoints, e)
	}
	return &made
}

func anyPort(port) bool { return true }

func describe(endpoints []balancer.Endpoint) string {
	var all []string
	for _, e := range endpoints {
		state := map[bool]string{true: " unready"}[e.Unready] + map[bool]string{true: " terminating"}[e.Terminating]
		all = append(all, strings.Join(strings.Fields(fmt.Sprint(e.Name, " ", e.Address, " ", e.Zone, state)), " "))
	}
	return strings.Join(all, ", ")
}

func TestEachPodIsOneServer(t *testing.T) {
	type all = []*discoveryv1.EndpointSlice
	for name, test := range map[string]struct {
		slices all
		want   string
	}{
		"several slices, whose pods have other numbers for the port": {
			all{slice(81, "b 10.0.0.10 west"), slice(80, "a 10.0.0.9 east")}, "a 10.0.0.9:80 east, b 10.0.0.10:81 west",
		},
		"a pod in two slices, of which one is behind": {
			all{slice(80, "a 10.0.0.1", "b 10.0.0.2"), slice(80, "a 10.0.0.1 unready terminating")}, "b 10.0.0.2:80, a 10.0.0.1:80 unready terminating",
		},
		"dual stack": {
			all{slice(80, "a fd00::1 east", "b fd00::2"), slice(80, "a 10.0.0.1 east")}, "a 10.0.0.1:80 east, b [fd00::2]:80",
		},
		"endpoints that are no pods": {
			all{slice(80, "- 10.0.0.1", "- 10.0.0.2", "- db.example"), slice(80, "- 10.0.0.2")}, "10.0.0.1:80, 10.0.0.2:80",
		},
		"a new pod at the address of one that is terminating": {
			all{slice(80, "a 10.0.0.1 unready terminating", "b 10.0.0.1")}, "b 10.0.0.1:80",
		},
		"a Service that calls every pod ready": {
			all{slice(80, "a 10.0.0.1 terminating", "b 10.0.0.2")}, "b 10.0.0.2:80, a 10.0.0.1:80 unready terminating",
		},
		"no ready pod is left": {
			all{slice(80, "a 10.0.0.1 unready silent", "b 10.0.0.2 unready silent terminating", "c 10.0.0.3 unready terminating")},
			"c 10.0.0.3:80 terminating, a 10.0.0.1:80 unready, b 10.0.0.2:80 unready terminating",
		},
	} {
		for range 2 {
			if got := describe(endpointsOf(podsOf(test.slices, anyPort))); got != test.want {
				t.Errorf("%s: got %s, want %s", name, got, test.want)
			}
			slices.Reverse(test.slices)
		}
	}
}

func TestADualStackPodWaitsForItsIPv4Address(t *testing.T) {
	var twins twins
	now := time.Now()
	for i, step := range []struct{ ipv4, ipv6, want string }{
		{"a 10.0.0.1", "a fd00::1,b fd00::2", "a 10.0.0.1:80, b [fd00::2]:80"},
		{"a 10.0.0.1", "a fd00::1,c fd00::3", "a 10.0.0.1:80"},
		{"a 10.0.0.1,c 10.0.0.3", "a fd00::1,c fd00::3", "a 10.0.0.1:80, c 10.0.0.3:80"},
		{"c 10.0.0.3", "a fd00::1,c fd00::3", "c 10.0.0.3:80"},
		{"c 10.0.0.3", "a fd00::1,c fd00::3", "c 10.0.0.3:80"},
		{"c 10.0.0.3", "a fd00::1,c fd00::3", "c 10.0.0.3:80, a [fd00::1]:80"},
		{"", "d fd00::4", "d [fd00::4]:80"},
		{"c 10.0.0.3", "d fd00::4", "c 10.0.0.3:80, d [fd00::4]:80"},
	} {
		all := []*discoveryv1.EndpointSlice{slice(80, strings.Split(step.ipv6, ",")...)}
		if step.ipv4 != "" {
			all = append(all, slice(80, strings.Split(step.ipv4, ",")...))
		}
		pods, waiting := twins.settled(podsOf(all, anyPort), all, now.Add(time.Duration(i)*twinPatience/2))
		if got := describe(endpointsOf(pods)); got != step.want || waiting != (len(pods) == 1 && step.ipv4 != "") {
			t.Errorf("step %d: got %s and waiting %v, want %s", i, got, waiting, step.want)
		}
	}
}

func TestAnySlicesGiveAListThatABalancerTakes(t *testing.T) {
	pool, _ := balancer.New(balancer.Config{}, nil)
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		oneOf := func(words ...string) string { return words[random.IntN(len(words))] + " " }
		var all []*discoveryv1.EndpointSlice
		for range random.IntN(12) {
			all = append(all, slice(80+random.Int32N(2), oneOf("a", "b", "c", "-")+oneOf("10.0.0.1", "10.0.0.2", "fd00::1")+
				oneOf("", "unready")+oneOf("", "silent")+oneOf("", "", "terminating")+oneOf("", "east", "west")))
		}
		endpoints := endpointsOf(podsOf(all, anyPort))
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		if err, again := pool.SetEndpoints(endpoints), endpointsOf(podsOf(all, anyPort)); err != nil || !slices.Equal(endpoints, again) {
			t.Fatalf("seed %d: got %s and the error %v, and in another order %s", seed, describe(endpoints), err, describe(again))
		}
	}
}
