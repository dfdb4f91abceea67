version: "2"

run:
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    depguard: # Under balancer/internal, imports run one way, as docs/architecture.md describes.
      rules:
        records:
          files: ["**/balancer/internal/{affinity,budget,flow,health,latency,limit,pace,patience,ramp,route,streak,zone}/*.go", "!$test"]
          deny:
            - pkg: github.com/dwaylb/dway/balancer/internal/server
            - pkg: github.com/dwaylb/dway/balancer/internal/registry
            - pkg: github.com/dwaylb/dway/balancer/internal/pool
            - pkg: github.com/dwaylb/dway/balancer/internal/peers
            - pkg: github.com/dwaylb/dway/balancer/internal/choose
            - pkg: github.com/dwaylb/dway/balancer/internal/learn
            - pkg: github.com/dwaylb/dway/balancer/internal/wait
            - pkg: github.com/dwaylb/dway/balancer/internal/dispatch
        server:
          files: ["**/balancer/internal/{server,registry}/*.go", "!$test"]
          deny:
            - pkg: github.com/dwaylb/dway/balancer/internal/pool
            - pkg: github.com/dwaylb/dway/balancer/internal/peers
            - pkg: github.com/dwaylb/dway/balancer/internal/choose
            - pkg: github.com/dwaylb/dway/balancer/internal/learn
            - pkg: github.com/dwaylb/dway/balancer/internal/wait
            - pkg: github.com/dwaylb/dway/balancer/internal/dispatch
        pool:
          files: ["**/balancer/internal/{pool,learn}/*.go", "!$test"]
          deny:
            - pkg: github.com/dwaylb/dway/balancer/internal/peers
            - pkg: github.com/dwaylb/dway/balancer/internal/choose
            - pkg: github.com/dwaylb/dway/balancer/internal/learn
            - pkg: github.com/dwaylb/dway/balancer/internal/wait
            - pkg: github.com/dwaylb/dway/balancer/internal/dispatch
        peers:
          files: ["**/balancer/internal/{peers,choose,wait}/*.go", "!$test"]
          deny:
            - pkg: github.com/dwaylb/dway/balancer/internal/choose
            - pkg: github.com/dwaylb/dway/balancer/internal/learn
            - pkg: github.com/dwaylb/dway/balancer/internal/wait
            - pkg: github.com/dwaylb/dway/balancer/internal/dispatch
    misspell:
      mode: restricted
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling # Close, Flush and printing

formatters:
  enable:
    - gofmt
    - goimports

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
