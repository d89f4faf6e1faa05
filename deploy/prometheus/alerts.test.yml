# promtool test rules alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: edges_behind lasts across a takeover; not for a burst
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="edges_behind", deployment="cdn", instance="a"}', values: 1x10 stale}
      - {series: 'forecache_attention{fault="edges_behind", deployment="cdn", instance="b"}', values: _x11 0 0 1x30}
      - {series: 'forecache_attention{fault="edges_behind", deployment="burst"}', values: 1x5 0x35}
    alert_rule_test:
      - {alertname: ForecacheEdgeBehindLru, eval_time: 29m, exp_alerts: []}
      - alertname: ForecacheEdgeBehindLru
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn}
            exp_annotations:
              summary: The edges of cdn are behind LRU
              runbook: docs/monitoring.md#forecacheedgebehindlru

  - name: origin_over_limit lasts across a takeover; not for a burst
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="origin_over_limit", deployment="cdn", instance="a"}', values: 1x10 stale}
      - {series: 'forecache_attention{fault="origin_over_limit", deployment="cdn", instance="b"}', values: _x11 0 0 1x30}
      - {series: 'forecache_attention{fault="origin_over_limit", deployment="burst"}', values: 1x5 0x35}
    alert_rule_test:
      - {alertname: ForecacheEdgeFetchesMore, eval_time: 29m, exp_alerts: []}
      - alertname: ForecacheEdgeFetchesMore
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn}
            exp_annotations:
              summary: The edges of cdn fetch more than its fills.max_origin allows
              runbook: docs/monitoring.md#forecacheedgefetchesmore

  - name: model_far lasts across a takeover; not for a burst
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="model_far", deployment="cdn", instance="a"}', values: 1x10 stale}
      - {series: 'forecache_attention{fault="model_far", deployment="cdn", instance="b"}', values: _x11 0 0 1x30}
      - {series: 'forecache_attention{fault="model_far", deployment="burst"}', values: 1x5 0x35}
    alert_rule_test:
      - {alertname: ForecacheModelFarFromEdge, eval_time: 29m, exp_alerts: []}
      - alertname: ForecacheModelFarFromEdge
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: info, deployment: cdn}
            exp_annotations:
              summary: The model of cdn is far from its edges
              runbook: docs/monitoring.md#forecachemodelfarfromedge

  - name: edge_paused lasts; not for a moment
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="edge_paused", deployment="cdn", cache="ams"}', values: 0 0 1x10}
      - {series: 'forecache_attention{fault="edge_paused", deployment="blip", cache="ams"}', values: 0 0 0 1 0x8}
    alert_rule_test:
      - {alertname: ForecacheAgentPaused, eval_time: 3m, exp_alerts: []}
      - alertname: ForecacheAgentPaused
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn, cache: ams}
            exp_annotations:
              summary: The agent of ams in cdn has stopped steering
              runbook: docs/monitoring.md#forecacheagentpaused

  - name: purge_failing lasts; not for a moment
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="purge_failing", deployment="cdn", cache="ams"}', values: 0 0 1x10}
      - {series: 'forecache_attention{fault="purge_failing", deployment="blip", cache="ams"}', values: 0 0 0 1 0x8}
    alert_rule_test:
      - {alertname: ForecachePurgeFailing, eval_time: 3m, exp_alerts: []}
      - alertname: ForecachePurgeFailing
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: cdn, cache: ams}
            exp_annotations:
              summary: The agent of ams in cdn cannot purge
              runbook: docs/monitoring.md#forecachepurgefailing

  - name: bans_returning lasts; not for a moment
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="bans_returning", deployment="cdn", cache="ams"}', values: 0 0 1x10}
      - {series: 'forecache_attention{fault="bans_returning", deployment="blip", cache="ams"}', values: 0 0 0 1 0x8}
    alert_rule_test:
      - {alertname: ForecacheBannedObjectReturns, eval_time: 3m, exp_alerts: []}
      - alertname: ForecacheBannedObjectReturns
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn, cache: ams}
            exp_annotations:
              summary: Viewers keep bringing banned objects back into ams in cdn
              runbook: docs/monitoring.md#forecachebannedobjectreturns

  - name: model_behind lasts across a takeover; not for a burst
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="model_behind", deployment="cdn", instance="a"}', values: 1x10 stale}
      - {series: 'forecache_attention{fault="model_behind", deployment="cdn", instance="b"}', values: _x11 0 0 1x30}
      - {series: 'forecache_attention{fault="model_behind", deployment="burst"}', values: 1x5 0x35}
    alert_rule_test:
      - {alertname: ForecacheBehindLru, eval_time: 29m, exp_alerts: []}
      - alertname: ForecacheBehindLru
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn}
            exp_annotations:
              summary: The plans of cdn are behind LRU
              runbook: docs/monitoring.md#forecachebehindlru

  - name: over_budget lasts across a takeover; not for a burst
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="over_budget", deployment="cdn", account="storage", instance="a"}', values: 1x10 stale}
      - {series: 'forecache_attention{fault="over_budget", deployment="cdn", account="storage", instance="b"}', values: _x11 0 0 1x30}
      - {series: 'forecache_attention{fault="over_budget", deployment="burst", account="storage"}', values: 1x5 0x35}
    alert_rule_test:
      - {alertname: ForecacheOverBudget, eval_time: 14m, exp_alerts: []}
      - alertname: ForecacheOverBudget
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn, account: storage}
            exp_annotations:
              summary: cdn spends more on storage than its allowance
              runbook: docs/monitoring.md#forecacheoverbudget

  - name: origin_budget_spent lasts across a takeover; not for a burst
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="origin_budget_spent", deployment="cdn", instance="a"}', values: 1x10 stale}
      - {series: 'forecache_attention{fault="origin_budget_spent", deployment="cdn", instance="b"}', values: _x11 0 0 1x30}
      - {series: 'forecache_attention{fault="origin_budget_spent", deployment="burst"}', values: 1x5 0x35}
    alert_rule_test:
      - {alertname: ForecacheOriginBudgetSpent, eval_time: 29m, exp_alerts: []}
      - alertname: ForecacheOriginBudgetSpent
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, deployment: cdn}
            exp_annotations:
              summary: cdn has spent its origin budget
              runbook: docs/monitoring.md#forecacheoriginbudgetspent

  - name: stale_plan lasts; not for a moment
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="stale_plan", deployment="cdn"}', values: 0 0 1x10}
      - {series: 'forecache_attention{fault="stale_plan", deployment="blip"}', values: 0 0 0 1 0x8}
    alert_rule_test:
      - {alertname: ForecacheStalePlan, eval_time: 3m, exp_alerts: []}
      - alertname: ForecacheStalePlan
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, deployment: cdn}
            exp_annotations:
              summary: cdn has stopped closing slots
              runbook: docs/monitoring.md#forecachestaleplan

  - name: edge_silent lasts; not for a moment
    interval: 1m
    input_series:
      - {series: 'forecache_attention{fault="edge_silent", deployment="cdn", cache="ams"}', values: 0 0 1x10}
      - {series: 'forecache_attention{fault="edge_silent", deployment="blip", cache="ams"}', values: 0 0 0 1 0x8}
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
