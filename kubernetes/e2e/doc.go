// Package e2e tests the manifests and the source against a real API server and its controllers. The
// tests have the build tag cluster, and run in user, network and mount namespaces of their own.
package e2e
