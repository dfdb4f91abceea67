package kubernetes

import (
	"slices"
	"time"

	discoveryv1 "k8s.io/api/discovery/v1"
)

// twinPatience is how long a pod's IPv6 address waits for its IPv4 address.
const twinPatience = 2 * time.Second

// twins keeps a dual-stack pod to one address. Its two slices are written one after the other, so as
// it comes or goes it may for a moment have only the IPv6 address, at which it may not even listen.
type twins struct {
	// lone says since when each pod has had only an IPv6 address. It is nil before the first listing, which never waits.
	lone map[identity]time.Time
}

// settled leaves out the pods that are waiting, and reports whether there are any.
func (t *twins) settled(pods []pod, all []*discoveryv1.EndpointSlice, now time.Time) (_ []pod, waiting bool) {
	hasIPv4 := slices.ContainsFunc(all, func(s *discoveryv1.EndpointSlice) bool { return s.AddressType == discoveryv1.AddressTypeIPv4 })
	before, count := t.lone, len(pods)
	t.lone = make(map[identity]time.Time, len(before))
	pods = slices.DeleteFunc(pods, func(p pod) bool {
		if p.address.Addr().Is4() || p.name == "" {
			return false
		}
		since, known := before[p.identity()]
		if !known && before != nil && hasIPv4 {
			since = now
		}
		t.lone[p.identity()] = since
		return now.Sub(since) < twinPatience
	})
	return pods, len(pods) < count
}
