// Package option declares each option of a balancer once: its name, its help, and how
// its value is read and written. The Caddyfile reader, the flags of the dway command,
// the labels and results of a replay, and the advice all work from [All].
//
// An option's default is its value in the zero configuration.
//
// # Adding an option
//
// Tests fail until each of these places has it.
//
//  1. Add a field to balancer.Config and to pool.Options, and say in Pool.newPlan whether a pool that
//     has it is still Plain. Draw it in the scripts of balancer/internal/promises, and add what it
//     promises to the list there.
//  2. Add a row at the end of [All]. An option that is no part of balancer.Config is a row of
//     runOptions in cmd/dway/internal/whatif instead.
//  3. Add the JSON field to caddymodule.Policy, and copy it in policy_settings.go. Do the same in
//     grpcbalancer/internal/config.
//  4. Add a line to every_option.Caddyfile, and a row to docs/configuration.md.
//
// To have dway advise search it, add a row to dimensions in cmd/dway/internal/advise.
package option
