// Package e2e tests the manifests and the source against a real API server and its controllers. The
// tests have the build tag cluster, and run in user, network and mount namespaces of their own.
//
// They run the proxy with the Deployment's own command, environment and token, replace every pod twice
// under load with no retries, and kill the API server in between. No request may fail. There is no
// kubelet or container runtime, so the image itself is not run.
package e2e
