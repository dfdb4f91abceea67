package kubernetes

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
)

// port is one of a slice's. Its name is that of the Service's port, and its number the pods' own,
// which may differ from one slice to the next.
type port struct {
	name   string
	number int32
}

func (p port) String() string {
	if p.name == "" {
		return fmt.Sprint(p.number)
	}
	return fmt.Sprintf("%s (%d)", p.name, p.number)
}

// tcpPorts leaves out those that HTTP cannot use.
func tcpPorts(slice *discoveryv1.EndpointSlice) (ports []port) {
	for _, p := range slice.Ports {
		if p.Port != nil && valueOr(p.Protocol, corev1.ProtocolTCP) == corev1.ProtocolTCP {
			ports = append(ports, port{valueOr(p.Name, ""), *p.Port})
		}
	}
	return ports
}

func valueOr[T bool | ~string](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}

// portFinder settles which port the configuration means.
type portFinder struct {
	wanted string
	// last is the port that was found before. It stays the one as long as it exists, so that
	// traffic goes on when the Service gains a second port.
	last *port
	// among are the ports that the slices had then. When they change, a number may mean another.
	among []port
}

// find returns a test for the port, which none passes if there is an error. It reads the Service
// only if the slices leave a doubt.
func (f *portFinder) find(ctx context.Context, c *client, all []*discoveryv1.EndpointSlice) (matches func(port) bool, err error) {
	distinct, hasPods := map[port]bool{}, false
	for _, slice := range all {
		hasPods = hasPods || len(slice.Endpoints) > 0
		for _, p := range tcpPorts(slice) {
			distinct[p] = true
		}
	}
	ports := slices.SortedFunc(maps.Keys(distinct), func(a, b port) int { return cmp.Or(strings.Compare(a.name, b.name), int(a.number-b.number)) })
	found := f.first(ports, f.isLast)
	_, notNumber := strconv.Atoi(f.wanted)
	if found == nil && notNumber != nil {
		found = f.byName(ports)
	}
	if found == nil || notNumber == nil && !slices.Equal(ports, f.among) {
		asked, err := f.askService(ctx, c, ports, len(all) > 0, hasPods)
		if found = cmp.Or(asked, found); found == nil {
			return func(port) bool { return false }, err
		}
	}
	f.last, f.among = found, ports
	return f.isLast, nil
}

func (f *portFinder) isLast(p port) bool { return f.last != nil && p.name == f.last.name }

func (*portFinder) first(ports []port, is func(port) bool) *port {
	if i := slices.IndexFunc(ports, is); i >= 0 {
		return &ports[i]
	}
	return nil
}

// byName is for a port that is given by its name, or not at all.
func (f *portFinder) byName(ports []port) *port {
	switch {
	case f.wanted != "":
		return f.first(ports, func(p port) bool { return p.name == f.wanted })
	case len(ports) > 0 && ports[0].name == ports[len(ports)-1].name:
		return &ports[0]
	}
	// A Service's only port needs no name, and gets one when a second is added.
	return f.first(ports, func(p port) bool { return f.last != nil && p.number == f.last.number })
}

// askService finds a port by its number, or says what is missing. It returns neither for a Service
// that is in order but has no pods.
func (f *portFinder) askService(ctx context.Context, c *client, ports []port, hasSlices, hasPods bool) (*port, error) {
	service, err := c.getService(ctx)
	switch forbidden, missing := apierrors.IsForbidden(err), apierrors.IsNotFound(err); {
	case err != nil && !forbidden && !missing:
		return nil, unreachable{fmt.Errorf("%v: cannot read it at the API server %s: %w", c, c.server, err)}
	case !hasSlices && missing:
		return nil, fmt.Errorf("%v does not exist", c)
	case !hasSlices && forbidden:
		return nil, fmt.Errorf("%v has no EndpointSlices, so it probably does not exist", c)
	case service.Spec.Type == corev1.ServiceTypeExternalName:
		return nil, fmt.Errorf("%v is of type ExternalName, and so has no pods: use its name as an upstream", c)
	}
	var declared []port
	for _, p := range service.Spec.Ports {
		if cmp.Or(p.Protocol, corev1.ProtocolTCP) != corev1.ProtocolTCP {
			continue
		}
		if declared = append(declared, port{p.Name, p.Port}); f.isNumber(p.Port) || !hasPods && f.isNumber(p.TargetPort.IntVal) {
			return &port{name: p.Name}, nil
		}
	}
	if found := f.first(ports, func(p port) bool { return f.isNumber(p.number) }); found != nil {
		return found, nil
	}
	if !hasPods {
		if ports = declared; len(ports) == 0 || f.byName(ports) != nil {
			return nil, nil
		}
	}
	ports = slices.Clone(ports)
	for i := range ports { // The user will know them by the Service's numbers.
		ports[i] = *cmp.Or(f.first(declared, func(p port) bool { return p.name == ports[i].name }), &ports[i])
	}
	return nil, f.missing(c, slices.Compact(ports), apierrors.IsForbidden(err))
}

func (f *portFinder) isNumber(number int32) bool {
	wanted, err := strconv.Atoi(f.wanted)
	return err == nil && wanted == int(number)
}

func (f *portFinder) missing(c *client, ports []port, forbidden bool) error {
	_, notNumber := strconv.Atoi(f.wanted)
	list := strings.ReplaceAll(strings.Trim(fmt.Sprint(ports), "[]"), ") ", "), ")
	switch {
	case len(ports) == 0:
		return fmt.Errorf("%v has no TCP port", c)
	case f.wanted == "":
		return fmt.Errorf("%v has several ports, so name one: want one of %s", c, list)
	case forbidden && notNumber == nil:
		return fmt.Errorf("%v has no pods with the port %s, but %s. To go by the Service's own numbers, the permission to get services is missing", c, f.wanted, list)
	}
	return fmt.Errorf("%v has no TCP port %s: want one of %s", c, f.wanted, list)
}
