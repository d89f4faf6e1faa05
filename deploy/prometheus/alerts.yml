# docs/monitoring.md says what to do about each. They expect the job to be named forecache.
#
# A deployment's series move from replica to replica, so each rule drops `instance` first. A takeover then neither
# fires an alert twice nor makes it start again.
#
# The service decides what needs attention. These rules only say for how long, and how loudly.
groups:
  - name: forecache
    rules:
      - alert: ForecacheEdgeBehindLru
        expr: max by (deployment) (max_over_time(forecache_attention{fault="edges_behind"}[5m])) == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The edges of {{ $labels.deployment }} are behind LRU"
          runbook: docs/monitoring.md#forecacheedgebehindlru

      - alert: ForecacheEdgeFetchesMore
        expr: max by (deployment) (max_over_time(forecache_attention{fault="origin_over_limit"}[5m])) == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The edges of {{ $labels.deployment }} fetch more than its fills.max_origin allows"
          runbook: docs/monitoring.md#forecacheedgefetchesmore

      - alert: ForecacheModelFarFromEdge
        expr: max by (deployment) (max_over_time(forecache_attention{fault="model_far"}[5m])) == 1
        for: 30m
        labels:
          severity: info
        annotations:
          summary: "The model of {{ $labels.deployment }} is far from its edges"
          runbook: docs/monitoring.md#forecachemodelfarfromedge

      - alert: ForecacheAgentPaused
        expr: max by (deployment, cache) (max_over_time(forecache_attention{fault="edge_paused"}[1m])) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The agent of {{ $labels.cache }} in {{ $labels.deployment }} has stopped steering"
          runbook: docs/monitoring.md#forecacheagentpaused

      - alert: ForecachePurgeFailing
        expr: max by (deployment, cache) (max_over_time(forecache_attention{fault="purge_failing"}[1m])) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The agent of {{ $labels.cache }} in {{ $labels.deployment }} cannot purge"
          runbook: docs/monitoring.md#forecachepurgefailing

      - alert: ForecacheBannedObjectReturns
        expr: max by (deployment, cache) (max_over_time(forecache_attention{fault="bans_returning"}[1m])) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Viewers keep bringing banned objects back into {{ $labels.cache }} in {{ $labels.deployment }}"
          runbook: docs/monitoring.md#forecachebannedobjectreturns

      - alert: ForecacheBehindLru
        expr: max by (deployment) (max_over_time(forecache_attention{fault="model_behind"}[5m])) == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The plans of {{ $labels.deployment }} are behind LRU"
          runbook: docs/monitoring.md#forecachebehindlru

      - alert: ForecacheOverBudget
        expr: max by (deployment, account) (max_over_time(forecache_attention{fault="over_budget"}[5m])) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.deployment }} spends more on {{ $labels.account }} than its allowance"
          runbook: docs/monitoring.md#forecacheoverbudget

      - alert: ForecacheOriginBudgetSpent
        expr: max by (deployment) (max_over_time(forecache_attention{fault="origin_budget_spent"}[5m])) == 1
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.deployment }} has spent its origin budget"
          runbook: docs/monitoring.md#forecacheoriginbudgetspent

      - alert: ForecacheStalePlan
        expr: max by (deployment) (max_over_time(forecache_attention{fault="stale_plan"}[1m])) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.deployment }} has stopped closing slots"
          runbook: docs/monitoring.md#forecachestaleplan

      - alert: ForecacheSilentEdge
        expr: max by (deployment, cache) (max_over_time(forecache_attention{fault="edge_silent"}[1m])) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The agent of {{ $labels.cache }} is silent, so it has left the routes of {{ $labels.deployment }}"
          runbook: docs/monitoring.md#forecachesilentedge

      # A source's series end after 1,000 silent slots, so this looks back at those that spoke in the last six hours.
      # One that waits for its window to begin has no silent slots.
      - alert: ForecacheSilentSource
        expr: |
          min by (deployment, source) (min_over_time(forecache_source_silent_slots[6h])) == 0
          unless min by (deployment, source) (min_over_time(forecache_source_silent_slots[30m])) == 0
          and on (deployment) max by (deployment) (max_over_time(forecache_slots_total[1m]))
        for: 5m
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.source }} has predicted nothing for {{ $labels.deployment }} in half an hour"
          runbook: docs/monitoring.md#forecachesilentsource

      - alert: ForecacheStoreDown
        expr: count(forecache_store_up == 0) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The store is down or full for {{ $value }} of the replicas"
          runbook: docs/monitoring.md#forecachestoredown

      - alert: ForecacheQuarantined
        expr: sum(forecache_quarantined_deployments) > 0
        labels:
          severity: critical
        annotations:
          summary: "Deployments in quarantine: {{ $value }}"
          runbook: docs/monitoring.md#forecachequarantined

      - alert: ForecacheDown
        expr: absent(up{job="forecache"} == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No replica answers Prometheus
          runbook: docs/monitoring.md#forecachedown

      - alert: ForecacheUnownedDeployment
        expr: max(forecache_stored_deployments) - sum(forecache_owned_deployments) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No replica that Prometheus scrapes owns {{ $value }} of the deployments"
          runbook: docs/monitoring.md#forecacheunowneddeployment
