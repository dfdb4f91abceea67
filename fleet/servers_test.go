//go:build servers

package fleet

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/valkey-io/valkey-go"

	"github.com/dwaylb/dway/balancer"
	"github.com/dwaylb/dway/internal/rig/teststore"
)

// These tests need what miniredis lacks.

func wantSharing(t *testing.T, url string) []*proxy {
	t.Helper()
	proxies := newFleet(t, 2, url, balancer.Config{})
	must(proxies[0].Assign("b", 0))
	check(proxies[0].SetDraining("a", true))
	proxies[1].awaitPeersInFlight(0, 1)
	proxies[1].awaitDrained(true)
	return proxies
}

func command(t *testing.T, address string, words ...string) valkey.ValkeyResult {
	t.Helper()
	client := must(valkey.NewClient(valkey.ClientOption{InitAddress: []string{address}, ForceSingleClient: true, DisableCache: true}))
	defer client.Close()
	return client.Do(t.Context(), client.B().Arbitrary(words[0]).Args(words[1:]...).Build())
}

// documentedUsers returns the manual's user of the store and that of its Sentinels, as lines of their configs.
func documentedUsers() (store, sentinel string) {
	rules := regexp.MustCompile(`ACL SETUSER (.*)`).FindAllSubmatch(must(os.ReadFile("../docs/sharing.md")), -1)
	return "\nuser " + string(rules[0][1]), "\nuser " + string(rules[1][1])
}

func wantNoRefusals(t *testing.T, addresses ...string) {
	t.Helper()
	for _, address := range addresses {
		if refused := must(command(t, address, "ACL", "LOG").ToArray()); len(refused) > 0 {
			t.Errorf("the server refused %v", refused)
		}
	}
}

func TestTheDocumentedACLIsEnough(t *testing.T) {
	t.Parallel()
	user, _ := documentedUsers()
	address, _ := teststore.Run(t, func(port string) string { return "port " + port + user })
	wantSharing(t, "valkey://dway:PASSWORD@"+address+"/1")
	wantNoRefusals(t, address)
}

func TestAStoreThatRefusesWritesStillCarriesCounts(t *testing.T) {
	for cause, setting := range map[string]string{"OOM": "maxmemory", "NOREPLICAS": "min-replicas-to-write"} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			address, _ := teststore.Run(t, func(port string) string { return "port " + port + "\n" + setting + " 1" })
			proxies := newFleet(t, 2, "redis://"+address, balancer.Config{})
			p, peer := proxies[0], proxies[1]
			check(p.SetDraining("a", true))
			p.await("the refusal", func(f balancer.FleetStatus) bool { return strings.HasPrefix(f.Error, cause) })
			must(p.Assign("b", 0))
			peer.awaitPeersInFlight(0, 1)
			if f := p.Status().Fleet; f.Outages > 0 || f.Agreed || fmt.Sprint(f.Unstored) != "[a]" || peer.Status().Servers[0].Draining {
				t.Errorf("with a drain that the store has refused, the fleet is %+v", f)
			}
			check(command(t, address, "CONFIG", "SET", setting, "0").Error())
			peer.awaitDrained(true)
			p.await("all to be well", func(f balancer.FleetStatus) bool { return f.Error == "" && f.Unstored == nil && f.Agreed })
			if got := p.log.count(cause); got != 1 {
				t.Errorf("the refusal was logged %d times", got)
			}
		})
	}
}

func TestEachNewCauseOfAnOutageIsLoggedAndShown(t *testing.T) {
	t.Parallel()
	store := teststore.Start(t, "right")
	store.Kill()
	p := newProxy(t, "redis://:wrong@"+store.Address, "api", balancer.Config{})
	p.await("the first cause", func(f balancer.FleetStatus) bool { return f.Error == "it closed the connection" })
	store.Restart()
	p.await("the second cause", func(f balancer.FleetStatus) bool { return strings.Contains(f.Error, "WRONGPASS") })
	if p.log.count("cannot share") != 2 || p.log.count("WRONGPASS") != 1 {
		t.Error("each cause was not logged once")
	}
}

func TestTLSAndUnixSockets(t *testing.T) {
	t.Parallel()
	// This is only for its certificate, which is for 127.0.0.1 and is its own authority.
	web := httptest.NewTLSServer(nil)
	web.Close()
	dir := must(os.MkdirTemp("", "")) // A socket's path must be short.
	t.Cleanup(func() { os.RemoveAll(dir) })
	file, socket := filepath.Join(dir, "both.pem"), filepath.Join(dir, "socket")
	check(os.WriteFile(file, append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: web.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(web.TLS.Certificates[0].PrivateKey))})...,
	), 0o600))
	address, _ := teststore.Run(t, func(port string) string {
		return fmt.Sprintf("port 0\ntls-port %s\ntls-cert-file %s\ntls-key-file %[2]s\ntls-auth-clients no\nunixsocket %s", port, file, socket)
	})
	wantSharing(t, "valkeys://"+address+"?tls_ca="+file)
	wantSharing(t, "unix://"+socket+"?db=1")
	doubter := newProxy(t, "rediss://"+strings.Replace(address, "127.0.0.1", "localhost", 1)+"?tls_ca="+file, "api", balancer.Config{})
	eventually(t, "a certificate for another name to be refused", func() bool { return doubter.log.count("certificate") > 0 })
}

func TestProxiesFollowASentinelsFailover(t *testing.T) {
	t.Parallel()
	user, sentinelsUser := documentedUsers()
	primary, kill := teststore.Run(t, func(port string) string { return "port " + port + "\nrepl-diskless-sync-delay 0" + user })
	at := strings.Replace(primary, ":", " ", 1)
	replica, _ := teststore.Run(t, func(port string) string { return "port " + port + "\nreplicaof " + at + user })
	eventually(t, "the replica", func() bool {
		return strings.Contains(must(command(t, replica, "INFO", "replication").ToString()), "master_link_status:up")
	})
	sentinel, _ := teststore.Run(t, func(port string) string {
		return "port " + port + "\nsentinel monitor main " + at + " 1\nsentinel down-after-milliseconds main 2000\nsentinel failover-timeout main 3000" + sentinelsUser
	}, "--sentinel")
	proxies := wantSharing(t, "redis://dway:PASSWORD@"+sentinel+"?master_set=main")
	eventually(t, "the Sentinel to know the replica", func() bool {
		return len(must(command(t, sentinel, "SENTINEL", "REPLICAS", "main").ToArray())) > 0
	})
	wantNoRefusals(t, primary)
	kill()
	proxies[0].awaitState("lost")
	must(proxies[0].Assign("b", 0))
	proxies[1].awaitPeersInFlight(0, 2)
	wantNoRefusals(t, replica, sentinel)
}

// After a failover by DNS, old connections may stay open to a server that is now a replica.
func TestAServerThatBecomesAReplicaIsLeft(t *testing.T) {
	t.Parallel()
	plain := func(port string) string { return "port " + port }
	old, _ := teststore.Run(t, plain)
	successor, _ := teststore.Run(t, plain)
	p := newFleet(t, 1, "redis://"+old, balancer.Config{})[0]
	host, port, _ := net.SplitHostPort(successor)
	check(command(t, old, "REPLICAOF", host, port).Error())
	p.awaitState("lost")
	check(command(t, old, "REPLICAOF", "NO", "ONE").Error())
	p.awaitState("joined")
}
