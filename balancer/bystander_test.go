package balancer

import (
	"testing"
	"time"
)

// bystanders are the ways in which server "4" can be in a pool and get no traffic.
var bystanders = map[string]func(*rig, *Config, *traffic){
	"a backup": func(_ *rig, config *Config, _ *traffic) { config.Backups = []string{"4"} },
	"drained":  func(r *rig, _ *Config, _ *traffic) { r.must(r.SetDraining("4", true)) },
	"down":     func(_ *rig, _ *Config, load *traffic) { load.host = conditions{"4": Down} },
}

func TestAHeavyServerThatGetsNoTrafficExcusesNoSlowOne(t *testing.T) {
	for name, standBy := range bystanders {
		var config Config
		servers := weighted(1, 1, 1, 1, 10)
		r, load := newRig(t, config, servers), traffic{requests: 2000, rate: 3 / service.Seconds(), serve: exponential(service, firstTakes(4))}
		standBy(r, &config, &load)
		r.must(r.Configure(config, servers))
		r.play(load)
		r.within(name+": requests of 2,000 to the slow server", r.play(load).byServer[0], 0, 160) // a third of its share
	}
}

func TestTheReportsOfAServerThatGetsNoTrafficChangeNoEstimate(t *testing.T) {
	for _, name := range []string{"a backup", "drained"} {
		var config Config
		r := newRig(t, config, equal(5))
		bystanders[name](r, &config, nil)
		r.must(r.Configure(config, equal(5)))
		for range 20 {
			r.inTurn(10, time.Millisecond, Request{}, nil)
			for _, server := range equal(5) {
				r.Observe(server.Address, depth(map[string]float64{"4": 12}[server.Address]), r.time)
			}
			r.pass(time.Second)
		}
		r.within(name+": the depth of an idle server", r.depthOf(0), 0, 0)
		r.within(name+": its own depth", r.depthOf(4), 12, 12)
	}
}

func TestAWarmBackupDoesNotSlowTheStartOfAPoolThatIsNewThroughout(t *testing.T) {
	r := newRig(t, Config{Backups: []string{"spare"}, SlowStart: time.Minute}, Servers("old", "spare"))
	r.must(r.SetServers(Servers("a", "b", "spare")))
	r.hold(20)
	if status := r.Status(); status.Servers[0].Warmth != 1 || status.Fallbacks["warming"] != 0 {
		t.Errorf("got a warmth of %v and %d fallbacks, want 1 and none", status.Servers[0].Warmth, status.Fallbacks["warming"])
	}
}

func TestBackupsDoNotKeepAKeyFromReturningToItsServer(t *testing.T) {
	// The backups are many and heavy, so they fill the start of the key's order over the whole pool.
	servers, config := equal(100), Config{}
	for i := 2; i < len(servers); i++ {
		servers[i].Weight, config.Backups = 1000, append(config.Backups, servers[i].Address)
	}
	r := newRig(t, config, servers)
	home := r.homeOf(keyed(1))
	r.inTurn(20, time.Second, keyed(1), failingOn(home))
	r.inTurn(200, time.Second, keyed(1), nil)
	if got := r.homeOf(keyed(1)); got != home {
		t.Errorf("the key is on %s, long after %s has healed", got, home)
	}
}
