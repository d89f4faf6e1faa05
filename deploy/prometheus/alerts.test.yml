# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: edges behind LRU while the model is ahead; not on a trickle, and no model is blamed in shadow mode
    interval: 1m
    input_series:
      - {series: 'forecache_location_compared_total{deployment="cdn"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_hits_total{deployment="cdn"}', values: 0+400x60}
      - {series: 'forecache_location_compared_lru_hits_total{deployment="cdn"}', values: 0+550x60}
      - {series: 'forecache_location_compared_model_hits_total{deployment="cdn"}', values: 0+600x60}
      - {series: 'forecache_location_compared_total{deployment="good"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_hits_total{deployment="good"}', values: 0+580x60}
      - {series: 'forecache_location_compared_lru_hits_total{deployment="good"}', values: 0+550x60}
      - {series: 'forecache_location_compared_model_hits_total{deployment="good"}', values: 0+600x60}
      - {series: 'forecache_location_compared_total{deployment="quiet"}', values: 0+10x60}
      - {series: 'forecache_location_compared_hits_total{deployment="quiet"}', values: 0+1x60}
      - {series: 'forecache_location_compared_lru_hits_total{deployment="quiet"}', values: 0+5x60}
      - {series: 'forecache_location_compared_model_hits_total{deployment="quiet"}', values: 0+6x60}
      - {series: 'forecache_location_compared_total{deployment="shadow"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_hits_total{deployment="shadow"}', values: 0+550x60}
      - {series: 'forecache_location_compared_lru_hits_total{deployment="shadow"}', values: 0+550x60}
      - {series: 'forecache_location_compared_model_hits_total{deployment="shadow"}', values: 0+700x60}
      - {series: 'forecache_edge_live{deployment="shadow", cache="ams"}', values: 0x60}
    alert_rule_test:
      - {alertname: ForecacheEdgeBehindLru, eval_time: 25m, exp_alerts: []}
      - alertname: ForecacheEdgeBehindLru
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn}
            exp_annotations:
              summary: The edges of cdn are behind LRU by 15% of requests
              runbook: docs/monitoring.md#forecacheedgebehindlru
      - {alertname: ForecacheModelFarFromEdge, eval_time: 25m, exp_alerts: []}
      - alertname: ForecacheModelFarFromEdge
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: info, deployment: cdn}
            exp_annotations:
              summary: The model of cdn is off by 20% of requests
              runbook: docs/monitoring.md#forecachemodelfarfromedge

  - name: fills that double the origin's bytes; not the same fills over many slices that carry no hit
    interval: 1m
    input_series:
      - {series: 'forecache_location_compared_total{deployment="cdn"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_bytes_total{deployment="cdn"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_hit_bytes_total{deployment="cdn"}', values: 0+600x60}
      - {series: 'forecache_location_compared_lru_hit_bytes_total{deployment="cdn"}', values: 0+500x60}
      - {series: 'forecache_agent_fill_bytes_total{deployment="cdn"}', values: 0+600x60}
      - {series: 'forecache_location_bytes_total{deployment="cdn"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_total{deployment="sliced"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_bytes_total{deployment="sliced"}', values: 0+1000x60}
      - {series: 'forecache_location_compared_hit_bytes_total{deployment="sliced"}', values: 0+600x60}
      - {series: 'forecache_location_compared_lru_hit_bytes_total{deployment="sliced"}', values: 0+500x60}
      - {series: 'forecache_agent_fill_bytes_total{deployment="sliced"}', values: 0+600x60}
      - {series: 'forecache_location_bytes_total{deployment="sliced"}', values: 0+10000x60}
    alert_rule_test:
      - {alertname: ForecacheEdgeFetchesMore, eval_time: 25m, exp_alerts: []}
      - alertname: ForecacheEdgeFetchesMore
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn}
            exp_annotations:
              summary: The edges of cdn fetch 2 times the origin bytes of LRU
              runbook: docs/monitoring.md#forecacheedgefetchesmore

  - name: an agent that has paused, and one that cannot purge
    interval: 1m
    input_series:
      - {series: 'forecache_edge_paused{deployment="cdn", cache="ams"}', values: 0 0 1x10}
      - {series: 'forecache_edge_paused{deployment="cdn", cache="fra"}', values: 0x12}
      - {series: 'forecache_edge_purge_failing{deployment="cdn", cache="ams"}', values: 0x12}
      - {series: 'forecache_edge_purge_failing{deployment="cdn", cache="fra"}', values: 0 0 1x10}
      - {series: 'forecache_edge_returning_bans{deployment="cdn", cache="ams"}', values: 0 0 2x10}
      - {series: 'forecache_edge_returning_bans{deployment="cdn", cache="fra"}', values: 0x12}
    alert_rule_test:
      - {alertname: ForecacheAgentPaused, eval_time: 3m, exp_alerts: []}
      - alertname: ForecacheAgentPaused
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn, cache: ams}
            exp_annotations:
              summary: The agent of ams in cdn has stopped steering
              runbook: docs/monitoring.md#forecacheagentpaused
      - {alertname: ForecachePurgeFailing, eval_time: 3m, exp_alerts: []}
      - alertname: ForecachePurgeFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: cdn, cache: fra}
            exp_annotations:
              summary: The agent of fra in cdn cannot purge
              runbook: docs/monitoring.md#forecachepurgefailing
      - {alertname: ForecacheBannedObjectReturns, eval_time: 3m, exp_alerts: []}
      - alertname: ForecacheBannedObjectReturns
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn, cache: ams}
            exp_annotations:
              summary: Viewers keep bringing banned objects back into ams in cdn
              runbook: docs/monitoring.md#forecachebannedobjectreturns

  - name: behind LRU, across a takeover; not when ahead, nor on a trickle of requests
    interval: 1m
    input_series:
      - {series: 'forecache_location_requests_total{deployment="behind", instance="a"}', values: 0+1000x20 stale}
      - {series: 'forecache_location_hits_total{deployment="behind", instance="a"}', values: 0+500x20 stale}
      - {series: 'forecache_location_lru_hits_total{deployment="behind", instance="a"}', values: 0+600x20 stale}
      - {series: 'forecache_location_requests_total{deployment="behind", instance="b"}', values: _x21 21000+1000x40}
      - {series: 'forecache_location_hits_total{deployment="behind", instance="b"}', values: _x21 10500+500x40}
      - {series: 'forecache_location_lru_hits_total{deployment="behind", instance="b"}', values: _x21 12600+600x40}
      - {series: 'forecache_location_requests_total{deployment="ahead"}', values: 0+1000x60}
      - {series: 'forecache_location_hits_total{deployment="ahead"}', values: 0+700x60}
      - {series: 'forecache_location_lru_hits_total{deployment="ahead"}', values: 0+600x60}
      - {series: 'forecache_location_requests_total{deployment="quiet"}', values: 0+10x60}
      - {series: 'forecache_location_hits_total{deployment="quiet"}', values: 0x60}
      - {series: 'forecache_location_lru_hits_total{deployment="quiet"}', values: 0+6x60}
    alert_rule_test:
      - {alertname: ForecacheBehindLru, eval_time: 25m, exp_alerts: []}
      - alertname: ForecacheBehindLru
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: behind}
            exp_annotations:
              summary: behind is behind LRU by 10% of its requests
              runbook: docs/monitoring.md#forecachebehindlru

  - name: over budget; not while spending savings, nor while paying a debt back
    interval: 1m
    input_series:
      - {series: 'forecache_account_spend_total{deployment="over", account="storage"}', values: 0+12x30}
      - {series: 'forecache_account_allowance_total{deployment="over", account="storage"}', values: 0+10x30}
      - {series: 'forecache_account_excess{deployment="over", account="storage"}', values: 0+2x30}
      - {series: 'forecache_account_spend_total{deployment="saved", account="storage"}', values: 0+12x30}
      - {series: 'forecache_account_allowance_total{deployment="saved", account="storage"}', values: 500+10x30}
      - {series: 'forecache_account_excess{deployment="saved", account="storage"}', values: 0x30}
      - {series: 'forecache_account_spend_total{deployment="repaying", account="storage"}', values: 500+9x30}
      - {series: 'forecache_account_allowance_total{deployment="repaying", account="storage"}', values: 0+10x30}
      - {series: 'forecache_account_excess{deployment="repaying", account="storage"}', values: 500-1x30}
    alert_rule_test:
      - {alertname: ForecacheOverBudget, eval_time: 10m, exp_alerts: []}
      - alertname: ForecacheOverBudget
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: over, account: storage}
            exp_annotations:
              summary: over spends more on storage than its allowance
              runbook: docs/monitoring.md#forecacheoverbudget

  - name: the origin budget is spent; not while it is merely in use, nor after a burst
    interval: 1m
    input_series:
      - {series: 'forecache_origin_budget_used{deployment="spent"}', values: 1.25x40}
      - {series: 'forecache_origin_budget_used{deployment="busy"}', values: 0.6x40}
      - {series: 'forecache_origin_budget_used{deployment="burst"}', values: 1x10 0.25x30}
    alert_rule_test:
      - {alertname: ForecacheOriginBudgetSpent, eval_time: 25m, exp_alerts: []}
      - alertname: ForecacheOriginBudgetSpent
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: spent}
            exp_annotations:
              summary: spent has used 125% of its origin budget
              runbook: docs/monitoring.md#forecacheoriginbudgetspent

  - name: edges may fetch what max_origin allows
    interval: 1m
    input_series:
      - {series: 'forecache_location_compared_total{deployment="allowed"}', values: 0+1000x40}
      - {series: 'forecache_location_bytes_total{deployment="allowed"}', values: 0+100x40}
      - {series: 'forecache_location_compared_bytes_total{deployment="allowed"}', values: 0+100x40}
      - {series: 'forecache_location_compared_hit_bytes_total{deployment="allowed"}', values: 0+90x40}
      - {series: 'forecache_location_compared_lru_hit_bytes_total{deployment="allowed"}', values: 0+80x40}
      - {series: 'forecache_agent_fill_bytes_total{deployment="allowed"}', values: 0+50x40}
      - {series: 'forecache_max_origin{deployment="allowed"}', values: 3x40}
    alert_rule_test:
      - {alertname: ForecacheEdgeFetchesMore, eval_time: 40m, exp_alerts: []}

  - name: a stale plan, by the length of its slots
    interval: 1m
    input_series:
      - {series: 'forecache_plan_age_seconds{deployment="stuck"}', values: 0+60x20}
      - {series: 'forecache_slot_seconds{deployment="stuck"}', values: 10x20}
      - {series: 'forecache_plan_age_seconds{deployment="hourly"}', values: 0+60x20}
      - {series: 'forecache_slot_seconds{deployment="hourly"}', values: 3600x20}
      - {series: 'forecache_plan_age_seconds{deployment="manual"}', values: 0+60x20}
    alert_rule_test:
      - alertname: ForecacheStalePlan
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: stuck}
            exp_annotations:
              summary: stuck has closed no slot for 5m 0s
              runbook: docs/monitoring.md#forecachestaleplan
      - alertname: ForecacheStalePlan
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: stuck}
            exp_annotations:
              summary: stuck has closed no slot for 20m 0s
              runbook: docs/monitoring.md#forecachestaleplan
          - exp_labels: {severity: critical, deployment: manual}
            exp_annotations:
              summary: manual has closed no slot for 20m 0s
              runbook: docs/monitoring.md#forecachestaleplan

  - name: a silent edge; not one that restarts
    interval: 30s
    input_series:
      - {series: 'forecache_edge_up{deployment="cdn", cache="ams"}', values: 1 1 1 1 0x12}
      - {series: 'forecache_edge_up{deployment="cdn", cache="fra"}', values: 1x8 0 1x8}
    alert_rule_test:
      - {alertname: ForecacheSilentEdge, eval_time: 3m, exp_alerts: []}
      - alertname: ForecacheSilentEdge
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn, cache: ams}
            exp_annotations:
              summary: The agent of ams is silent, so it has left the routes of cdn
              runbook: docs/monitoring.md#forecachesilentedge

  - name: a silent source, even once its series has ended; not one of a deleted deployment
    interval: 30s
    input_series:
      - {series: 'forecache_slots_total{deployment="cdn"}', values: 0+50x120}
      - {series: 'forecache_source_silent_slots{deployment="cdn", source="gone"}', values: 0x20 50+50x19 stale}
      - {series: 'forecache_source_silent_slots{deployment="cdn", source="busy"}', values: 0x120}
      - {series: 'forecache_slots_total{deployment="deleted"}', values: 0+50x20 stale}
      - {series: 'forecache_source_silent_slots{deployment="deleted", source="busy"}', values: 0x20 stale}
    alert_rule_test:
      - {alertname: ForecacheSilentSource, eval_time: 35m, exp_alerts: []}
      - alertname: ForecacheSilentSource
        eval_time: 55m
        exp_alerts:
          - exp_labels: {severity: info, deployment: cdn, source: gone}
            exp_annotations:
              summary: gone has predicted nothing for cdn in half an hour
              runbook: docs/monitoring.md#forecachesilentsource

  - name: a deployment in quarantine
    interval: 1m
    input_series:
      - {series: 'forecache_quarantined_deployments{instance="a"}', values: 0 1 1}
    alert_rule_test:
      - alertname: ForecacheQuarantined
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Deployments in quarantine: 1"
              runbook: docs/monitoring.md#forecachequarantined

  - name: the store down, in one alert for all replicas
    interval: 1m
    input_series:
      - {series: 'forecache_store_up{instance="a"}', values: 1 1 0 0 0 1}
      - {series: 'forecache_store_up{instance="b"}', values: 1 1 0 0 0 1}
    alert_rule_test:
      - alertname: ForecacheStoreDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The store is down or full for 2 of the replicas
              runbook: docs/monitoring.md#forecachestoredown
      - {alertname: ForecacheStoreDown, eval_time: 5m, exp_alerts: []}

  - name: down only when every replica is
    interval: 1m
    input_series:
      - {series: 'up{job="forecache", instance="a"}', values: 0x10}
      - {series: 'up{job="forecache", instance="b"}', values: 1x5 0x5}
    alert_rule_test:
      - {alertname: ForecacheDown, eval_time: 5m, exp_alerts: []}
      - alertname: ForecacheDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No replica answers Prometheus
              runbook: docs/monitoring.md#forecachedown

  - name: a deployment that no replica owns
    interval: 1m
    input_series:
      - {series: 'forecache_stored_deployments{instance="a"}', values: 3x10}
      - {series: 'forecache_stored_deployments{instance="b"}', values: 3x10}
      - {series: 'forecache_owned_deployments{instance="a"}', values: 2x10}
      - {series: 'forecache_owned_deployments{instance="b"}', values: 1x5 0x5}
    alert_rule_test:
      - {alertname: ForecacheUnownedDeployment, eval_time: 5m, exp_alerts: []}
      - alertname: ForecacheUnownedDeployment
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No replica that Prometheus scrapes owns 1 of the deployments
              runbook: docs/monitoring.md#forecacheunowneddeployment
