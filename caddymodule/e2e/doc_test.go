// Package e2e tests `lb_policy dway` from outside, in a real Caddy on loopback. Its
// backends hold requests until a test lets them go, so no test depends on timing.
package e2e
