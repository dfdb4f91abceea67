package kubernetes

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strconv"
	"strings"

	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
)

// namespaceFile is where a pod finds its own namespace.
const namespaceFile = "/var/run/secrets/kubernetes.io/serviceaccount/namespace"

// Config says which Service to follow. Service alone will do.
type Config struct {
	Service string
	// Namespace is by default the pod's own, or that of the kubeconfig's context.
	Namespace string
	// Port is a name or a number. It may be empty if the Service has only one. A number is that of
	// the Service, or failing that the one on which its pods listen.
	Port string
	// Kubeconfig is a file. Empty means the pod's service account in a cluster, and otherwise the
	// files in $KUBECONFIG or ~/.kube/config.
	Kubeconfig string
	// Optional makes [Watch] succeed even if the Service cannot be read yet.
	Optional bool
	// Logger is told when the Service can no longer be followed, and when it can again. Nil means [slog.Default].
	Logger *slog.Logger
}

// Validate returns what is wrong with the names, if anything. It asks no server.
func (c Config) Validate() error {
	number, err := strconv.Atoi(c.Port)
	switch {
	case !isLabel(c.Service):
		return fmt.Errorf("the Service's name is %q: want lower-case letters, digits and hyphens, up to 63", c.Service)
	case c.Namespace != "" && !isLabel(c.Namespace):
		return fmt.Errorf("the namespace is %q: want lower-case letters, digits and hyphens, up to 63", c.Namespace)
	case err == nil && (number < 1 || number > 65535), err != nil && c.Port != "" && !isLabel(c.Port):
		return fmt.Errorf("the port is %q: want the name of one of the Service's ports, or a number from 1 to 65535", c.Port)
	}
	return nil
}

func isLabel(name string) bool { return len(validation.IsDNS1123Label(name)) == 0 }

// locate returns how to reach the API server, and the Service's namespace.
func (c Config) locate() (_ *rest.Config, namespace string, _ error) {
	outside := rest.ErrNotInCluster
	if c.Kubeconfig == "" {
		var server *rest.Config
		if server, outside = rest.InClusterConfig(); outside == nil {
			own, _ := os.ReadFile(namespaceFile) // A token can be mounted without it.
			return server, cmp.Or(c.Namespace, strings.TrimSpace(string(own)), "default"), nil
		}
	}
	rules := clientcmd.NewDefaultClientConfigLoadingRules()
	rules.ExplicitPath, rules.MigrationRules = c.Kubeconfig, nil // Migration would write files.
	file, err := rules.Load()
	if err != nil {
		return nil, "", fmt.Errorf("reading the kubeconfig: %w", err)
	}
	// Unlike the usual loader, this one never falls back on the pod's own cluster.
	context := clientcmd.NewNonInteractiveClientConfig(*file, "", &clientcmd.ConfigOverrides{}, rules)
	server, err := context.ClientConfig()
	switch files := strings.Join(rules.GetLoadingPrecedence(), " or "); {
	case clientcmd.IsEmptyConfig(err) && !errors.Is(outside, rest.ErrNotInCluster):
		return nil, "", fmt.Errorf("this pod has no token for its service account: %w", outside)
	case clientcmd.IsEmptyConfig(err):
		return nil, "", fmt.Errorf("no cluster is set up in %s: run in a pod, or give a kubeconfig that has a current context", files)
	case err != nil:
		return nil, "", fmt.Errorf("reading %s: %w", files, err)
	}
	namespace, _, err = context.Namespace()
	return server, cmp.Or(c.Namespace, namespace), err
}
