package e2e

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dwaylb/dway/internal/rig/caddyharness"
	"github.com/dwaylb/dway/internal/rig/testbed"
)

func TestServersWorkForClientsWhoAreStillThereInSustainedOverload(t *testing.T) {
	const service, patience, warmUp, length = 100 * time.Millisecond, 2 * time.Second, 7 * time.Second, 10 * time.Second
	servers := must(testbed.StartPool(testbed.BackendConfig{Workers: 2}, testbed.BackendConfig{Workers: 2}))
	defer servers.Close()
	p := start(t, dway(strings.Join(servers.Addresses(), " "), "max_in_flight 2"))
	var schedule testbed.Schedule
	for due := time.Duration(0); due < length; due += time.Second / 60 {
		schedule = append(schedule, testbed.Arrival{Due: due, Work: service})
	}
	var good, late int
	for _, result := range must(testbed.Drive(t.Context(), testbed.Load{Targets: []string{p.address}, Schedule: schedule, Timeout: patience})) {
		if result.OK() {
			good++
		}
		if result.OK() && result.Due >= warmUp {
			late++
		}
	}
	// Counts, unlike rates, hold on a slow machine too.
	served := 0
	for _, server := range servers {
		served += server.Stats().Served
		between(t, "most held", server.Stats().Peak, 2, 4)
	}
	between(t, "good answers", good, served*9/10, served)
	between(t, "good answers to the last requests", late, served/5, served)
}

func TestAQueuedClientWithAnUnreadBodyIsSeenToLeave(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "max_in_flight 1;"+endlessQueue))
	held := p.occupy(f, 1, "/hold")[0]
	conn := must(net.Dial("tcp", p.address))
	must(fmt.Fprintf(conn, "POST /hold HTTP/1.1\r\nHost: %s\r\nContent-Length: 20000\r\n\r\n%20000s", p.address, ""))
	p.awaitWaiting(1)
	check(conn.Close())
	p.awaitWaiting(0)
	held.finish()
	p.awaitRest()
}

func TestAGRPCTimeoutBoundsTheWaitAndIsPassedOnLessIt(t *testing.T) {
	f := newFleet(t, 1)
	p := start(t, dway(f, "max_in_flight 1;"+endlessQueue))
	held := p.occupy(f, 1, "/hold")[0]
	wantRefusal(t, p.send("/hold", "Grpc-Timeout: 20m"), "timed out")
	patient := p.enqueue("/hold", "Grpc-Timeout: 50S")
	held.finish()
	next := f.next()
	micros := decode[int](strings.TrimSuffix(next.request.Header.Get("Grpc-Timeout"), "u"))
	between(t, "microseconds left", micros, 20_000_000, 49_999_999)
	next.finish()
	patient.want(http.StatusOK)
}

func TestCaddyLogsAnAutomaticLimit(t *testing.T) {
	servers := must(testbed.StartPool(testbed.BackendConfig{Workers: 1}))
	defer servers.Close()
	p := start(t, dway(servers.Addresses()[0], "name shop;max_in_flight auto"))
	overload := must(testbed.Traffic{Rate: 150, Duration: 2 * time.Second, Work: testbed.Constant(20 * time.Millisecond)}.Schedule())
	must(testbed.Drive(t.Context(), testbed.Load{Targets: []string{p.address}, Schedule: overload}))
	caddyharness.Eventually(t, func() error {
		for line := range strings.Lines(p.Log()) {
			if strings.Contains(line, "automatic limit has fallen") && strings.Contains(line, "shop") && strings.Contains(line, servers.Addresses()[0]) {
				return nil
			}
		}
		return fmt.Errorf("the log has no such line:\n%s", p.Log())
	})
}
