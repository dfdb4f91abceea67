package kubernetes

import (
	"context"
	"errors"
	"fmt"
	"net"
	"reflect"
	"time"

	corev1 "k8s.io/api/core/v1"
	discoveryv1 "k8s.io/api/discovery/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/rest"

	"github.com/dwaylb/dway/internal/version"
)

const (
	// dialTimeout outlasts two lost SYNs, and requestTimeout a list of the largest Service.
	dialTimeout, requestTimeout = 5 * time.Second, 30 * time.Second
)

// client reads one Service and its EndpointSlices. It stands in for client-go's clientset, which
// would link every API of Kubernetes into the program.
type client struct {
	rest               *rest.RESTClient
	namespace, service string
	server             string
}

func newClient(server *rest.Config, namespace, service string) (*client, error) {
	scheme := runtime.NewScheme()
	if err := errors.Join(corev1.AddToScheme(scheme), discoveryv1.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	server.APIPath, server.GroupVersion = "/apis", &discoveryv1.SchemeGroupVersion
	server.NegotiatedSerializer = serializer.NewCodecFactory(scheme).WithoutConversion()
	server.AcceptContentTypes = runtime.ContentTypeProtobuf + "," + runtime.ContentTypeJSON
	server.UserAgent, server.Dial = "dway/"+version.String(), (&net.Dialer{Timeout: dialTimeout}).DialContext
	inner, err := rest.RESTClientFor(server)
	return &client{inner, namespace, service, server.Host}, err
}

func (c *client) String() string { return "Service " + c.namespace + "/" + c.service }

// slices makes no retries, so that an outage is known at once.
func (c *client) slices(options metav1.ListOptions) *rest.Request {
	options.LabelSelector = discoveryv1.LabelServiceName + "=" + c.service
	return c.rest.Get().Namespace(c.namespace).Resource("endpointslices").
		SpecificallyVersionedParams(&options, metav1.ParameterCodec, metav1.SchemeGroupVersion).MaxRetries(0)
}

// list names no version, and so gets the latest. An informer would take any, which from a lagging
// API server could bring back pods that are gone.
func (c *client) list(ctx context.Context) (*discoveryv1.EndpointSliceList, error) {
	list := new(discoveryv1.EndpointSliceList)
	return list, c.explain("list", c.slices(metav1.ListOptions{}).Timeout(requestTimeout).Do(ctx).Into(list))
}

func (c *client) watch(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
	options.Watch = true
	changes, err := c.slices(options).Watch(ctx)
	// This is how client-go answers for a connection that breaks or times out.
	if reflect.TypeOf(changes) == reflect.TypeOf(watch.NewEmptyWatch()) {
		err = errors.New("the connection broke or timed out")
	}
	return changes, c.explain("watch", err)
}

func (c *client) getService(ctx context.Context) (*corev1.Service, error) {
	service := new(corev1.Service)
	return service, c.rest.Get().AbsPath("/api/v1").Namespace(c.namespace).Resource("services").Name(c.service).
		MaxRetries(0).Timeout(dialTimeout).Do(ctx).Into(service)
}

func (c *client) explain(verb string, err error) error {
	switch {
	case err == nil:
		return nil
	case apierrors.IsForbidden(err):
		return fmt.Errorf("%v: the permission to %s endpointslices.discovery.k8s.io in the namespace %s is missing: %w", c, verb, c.namespace, err)
	case apierrors.IsUnauthorized(err):
		return fmt.Errorf("%v: the API server at %s does not accept the credentials: %w", c, c.server, err)
	}
	return unreachable{fmt.Errorf("%v: cannot %s its EndpointSlices at the API server %s: %w", c, verb, c.server, err)}
}

// unreachable marks an error that may well pass by itself.
type unreachable struct{ error }

func (u unreachable) Unwrap() error { return u.error }
