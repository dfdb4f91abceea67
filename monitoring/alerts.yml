# Prometheus alerting rules for dway. Name this file under rule_files.
#
# A critical alert means that clients are being failed, or soon will be. A warning can wait for the
# morning. Proxies that have the same job and pool count together.
groups:
  - name: dway
    rules:
      - alert: DwayPoolOutage
        expr: count by (job, pool) (dway_pool_state{state="outage"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: Pool {{ $labels.pool }} has no upstream that can serve, at {{ $value }} of its proxies.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-fail

      # The least count keeps a few errors in a quiet pool from waking anyone. It does so in the next rule too.
      - alert: DwayRequestsFail
        expr: |
          (sum by (job, pool) (increase(dway_upstream_failures_total[5m])) >= 10)
            / sum by (job, pool) (increase(dway_upstream_picks_total[5m])) > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The upstreams of pool {{ $labels.pool }} fail {{ $value | humanizePercentage }} of its tries.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-fail

      # A flow that is refused for asking too much is the fair queue at work, so it does not count.
      - alert: DwayRequestsGetNoUpstream
        expr: |
          (sum by (job, pool, class) (increase(dway_pool_refusals_total{reason!="over_share"}[5m])) >= 10)
            / (
              sum by (job, pool, class) (increase(dway_pool_refusals_total[5m]))
              + sum by (job, pool, class) (increase(dway_upstream_picks_total[5m]))
            ) > 0.01
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: In class {{ $labels.class }} of pool {{ $labels.pool }}, {{ $value | humanizePercentage }} of requests get no upstream.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-are-refused

      - alert: DwayHalfOfUpstreamsLost
        expr: |
          count by (job, pool) (dway_upstream_state{state=~"down|hung|paused|failing"})
            / count by (job, pool) (dway_upstream_weight) >= 0.5
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: In pool {{ $labels.pool }}, {{ $value | humanizePercentage }} of the upstreams cannot serve.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#a-server-gets-less

      - alert: DwayDiscoveryDown
        expr: count by (job, pool) (dway_discovery_up == 0)
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: Pool {{ $labels.pool }} cannot follow its Service, so it will miss the next rollout.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#a-pool-is-missing-empty-or-out-of-date

      # A server drops out of these states for a moment when it is tried again.
      - alert: DwayUpstreamAvoided
        expr: max by (job, pool, upstream) (max_over_time(dway_upstream_state{state=~"down|hung|paused|failing|penalised|slow"}[2m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} keeps avoiding {{ $labels.upstream }}.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#a-server-gets-less

      - alert: DwayOnBackups
        expr: count by (job, pool) (dway_pool_state{state="on_backups"})
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} runs on its backups.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-go-to-backups-or-to-another-zone

      - alert: DwayStoreLost
        expr: count by (job, pool) (dway_fleet_joined == 0)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Pool {{ $labels.pool }} has lost its store at {{ $value }} of its proxies, which then share no counts or drains.
          runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#proxies-do-not-share-their-counts
