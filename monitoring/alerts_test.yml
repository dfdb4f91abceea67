# Run with: promtool test rules monitoring/alerts_test.yml
#
# In each test, the pool "bad" must fire the alert. The pools that come close must not, and nothing
# may fire too soon.
rule_files:
  - alerts.yml
evaluation_interval: 1m
tests:
  - name: DwayPoolOutage
    interval: 1m
    input_series:
      - series: 'dway_pool_state{pool="bad", instance="a", state="outage"}'
        values: 1x10
      - series: 'dway_pool_state{pool="bad", instance="b", state="outage"}'
        values: 1x10
      - series: 'dway_pool_state{pool="busy", state="overloaded"}'
        values: 1x10
      - series: 'dway_pool_state{pool="healed", state="outage"}'
        values: 1 1 stale
    alert_rule_test:
      - {alertname: DwayPoolOutage, eval_time: 0m, exp_alerts: []}
      - alertname: DwayPoolOutage
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, pool: bad}
            exp_annotations:
              summary: Pool bad has no upstream that can serve, at 2 of its proxies.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-fail

  - name: DwayRequestsFail
    interval: 1m
    input_series:
      - series: 'dway_upstream_failures_total{pool="bad"}'
        values: 0+10x20
      - series: 'dway_upstream_picks_total{pool="bad"}'
        values: 0+100x20
      - series: 'dway_upstream_failures_total{pool="rare"}'
        values: 0+4x20
      - series: 'dway_upstream_picks_total{pool="rare"}'
        values: 0+100x20
      - series: 'dway_upstream_failures_total{pool="quiet"}'
        values: 0+1x20
      - series: 'dway_upstream_picks_total{pool="quiet"}'
        values: 0+2x20
    alert_rule_test:
      - {alertname: DwayRequestsFail, eval_time: 4m, exp_alerts: []}
      - alertname: DwayRequestsFail
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, pool: bad}
            exp_annotations:
              summary: The upstreams of pool bad fail 10% of its tries.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-fail

  - name: DwayRequestsGetNoUpstream
    interval: 1m
    input_series:
      - series: 'dway_pool_refusals_total{pool="bad", class="0", reason="queue_full"}'
        values: 0+10x20
      - series: 'dway_upstream_picks_total{pool="bad", class="0"}'
        values: 0+90x20
      - series: 'dway_pool_refusals_total{pool="rare", class="0", reason="timeout"}'
        values: 0+5x20
      - series: 'dway_upstream_picks_total{pool="rare", class="0"}'
        values: 0+1000x20
      - series: 'dway_pool_refusals_total{pool="quiet", class="0", reason="no_server"}'
        values: 0+1x20
      - series: 'dway_upstream_picks_total{pool="quiet", class="0"}'
        values: 0+2x20
      - series: 'dway_pool_refusals_total{pool="fair", class="0", reason="over_share"}'
        values: 0+500x20
      - series: 'dway_upstream_picks_total{pool="fair", class="0"}'
        values: 0+100x20
    alert_rule_test:
      - {alertname: DwayRequestsGetNoUpstream, eval_time: 4m, exp_alerts: []}
      - alertname: DwayRequestsGetNoUpstream
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, pool: bad, class: "0"}
            exp_annotations:
              summary: In class 0 of pool bad, 10% of requests get no upstream.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-are-refused

  - name: DwayHalfOfUpstreamsLost
    interval: 1m
    input_series:
      - series: 'dway_upstream_weight{pool="bad", upstream="0"}'
        values: 1x10
      - series: 'dway_upstream_state{pool="bad", upstream="0", state="hung"}'
        values: 1x10
      - series: 'dway_upstream_weight{pool="bad", upstream="1"}'
        values: 1x10
      - series: 'dway_upstream_state{pool="bad", upstream="1", state="up"}'
        values: 1x10
      - series: 'dway_upstream_weight{pool="deploying", upstream="0"}'
        values: 1x10
      - series: 'dway_upstream_state{pool="deploying", upstream="0", state="down"}'
        values: 1x10
      - series: 'dway_upstream_weight{pool="deploying", upstream="1"}'
        values: 1x10
      - series: 'dway_upstream_state{pool="deploying", upstream="1", state="drained"}'
        values: 1x10
      - series: 'dway_upstream_weight{pool="deploying", upstream="2"}'
        values: 1x10
      - series: 'dway_upstream_state{pool="deploying", upstream="2", state="slow"}'
        values: 1x10
    alert_rule_test:
      - {alertname: DwayHalfOfUpstreamsLost, eval_time: 4m, exp_alerts: []}
      - alertname: DwayHalfOfUpstreamsLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, pool: bad}
            exp_annotations:
              summary: In pool bad, 50% of the upstreams cannot serve.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#a-server-gets-less

  - name: DwayDiscoveryDown
    interval: 1m
    input_series:
      - series: 'dway_discovery_up{pool="bad"}'
        values: 0x20
      - series: 'dway_discovery_up{pool="healed"}'
        values: 0x8 1x12
    alert_rule_test:
      - {alertname: DwayDiscoveryDown, eval_time: 9m, exp_alerts: []}
      - alertname: DwayDiscoveryDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, pool: bad}
            exp_annotations:
              summary: Pool bad cannot follow its Service, so it will miss the next rollout.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#a-pool-is-missing-empty-or-out-of-date

  - name: DwayUpstreamAvoided
    interval: 1m
    input_series:
      - series: 'dway_upstream_state{pool="bad", upstream="a", state="penalised"}'
        values: 1x8 stale
      - series: 'dway_upstream_state{pool="bad", upstream="a", state="failing"}'
        values: _x10 1x10
      - series: 'dway_upstream_state{pool="deploying", upstream="a", state="drained"}'
        values: 1x20
      - series: 'dway_upstream_state{pool="healed", upstream="a", state="slow"}'
        values: 1x10 stale
    alert_rule_test:
      - {alertname: DwayUpstreamAvoided, eval_time: 14m, exp_alerts: []}
      - alertname: DwayUpstreamAvoided
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, pool: bad, upstream: a}
            exp_annotations:
              summary: Pool bad keeps avoiding a.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#a-server-gets-less

  - name: DwayOnBackups
    interval: 1m
    input_series:
      - series: 'dway_pool_state{pool="bad", state="on_backups"}'
        values: 1x20
      - series: 'dway_pool_state{pool="healed", state="on_backups"}'
        values: 1x8 stale
    alert_rule_test:
      - {alertname: DwayOnBackups, eval_time: 9m, exp_alerts: []}
      - alertname: DwayOnBackups
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, pool: bad}
            exp_annotations:
              summary: Pool bad runs on its backups.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#requests-go-to-backups-or-to-another-zone

  - name: DwayStoreLost
    interval: 1m
    input_series:
      - series: 'dway_fleet_joined{pool="bad", instance="a"}'
        values: 0x10
      - series: 'dway_fleet_joined{pool="bad", instance="b"}'
        values: 1x10
      - series: 'dway_fleet_joined{pool="healed"}'
        values: 0x3 1x7
    alert_rule_test:
      - {alertname: DwayStoreLost, eval_time: 4m, exp_alerts: []}
      - alertname: DwayStoreLost
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, pool: bad}
            exp_annotations:
              summary: Pool bad has lost its store at 1 of its proxies, which then share no counts or drains.
              runbook_url: https://github.com/dwaylb/dway/blob/main/docs/troubleshooting.md#proxies-do-not-share-their-counts
