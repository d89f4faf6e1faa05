# docs/monitoring.md says what to do about each. They expect the job to be named forecache.
#
# A deployment's series move from replica to replica, so each rule drops `instance` first. A takeover then neither
# fires an alert twice nor makes it start again.
groups:
  - name: forecache
    rules:
      - alert: ForecacheEdgeBehindLru
        expr: |
          (
            sum by (deployment) (increase(forecache_location_compared_lru_hits_total[30m]))
            - sum by (deployment) (increase(forecache_location_compared_hits_total[30m]))
          ) / (sum by (deployment) (increase(forecache_location_compared_total[30m])) > 1000) > 0.02
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The edges of {{ $labels.deployment }} are behind LRU by {{ $value | humanizePercentage }} of requests"
          runbook: docs/monitoring.md#forecacheedgebehindlru

      # Fills serve the requests that carry no `hit` too, so only the compared requests' share of them counts.
      - alert: ForecacheEdgeFetchesMore
        expr: |
          (
            sum by (deployment) (increase(forecache_location_compared_bytes_total[30m]))
            - sum by (deployment) (increase(forecache_location_compared_hit_bytes_total[30m]))
            + sum by (deployment) (increase(forecache_agent_fill_bytes_total[30m]))
            * sum by (deployment) (increase(forecache_location_compared_bytes_total[30m]))
            / sum by (deployment) (
              increase(forecache_location_bytes_total[30m]) and increase(forecache_location_compared_total[30m]) > 0
            )
          ) / (
            sum by (deployment) (increase(forecache_location_compared_bytes_total[30m]))
            - sum by (deployment) (increase(forecache_location_compared_lru_hit_bytes_total[30m])) > 0
          ) > (
            clamp_min(1.1 * max by (deployment) (max_over_time(forecache_max_origin[5m])), 1.5)
            or 0 * sum by (deployment) (increase(forecache_location_compared_total[30m])) + 1.5
          )
          and sum by (deployment) (increase(forecache_location_compared_total[30m])) > 1000
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The edges of {{ $labels.deployment }} fetch {{ $value | humanize }} times the origin bytes of LRU"
          runbook: docs/monitoring.md#forecacheedgefetchesmore

      # An edge that does not follow its plan, as in shadow mode, is meant to differ from the model.
      - alert: ForecacheModelFarFromEdge
        expr: |
          abs(
            sum by (deployment) (increase(forecache_location_compared_model_hits_total[30m]))
            - sum by (deployment) (increase(forecache_location_compared_hits_total[30m]))
          ) / (sum by (deployment) (increase(forecache_location_compared_total[30m])) > 1000) > 0.05
          unless min by (deployment) (min_over_time(forecache_edge_live[30m])) == 0
        for: 30m
        labels:
          severity: info
        annotations:
          summary: "The model of {{ $labels.deployment }} is off by {{ $value | humanizePercentage }} of requests"
          runbook: docs/monitoring.md#forecachemodelfarfromedge

      - alert: ForecacheAgentPaused
        expr: max by (deployment, cache) (max_over_time(forecache_edge_paused[1m])) == 1
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The agent of {{ $labels.cache }} in {{ $labels.deployment }} has stopped steering"
          runbook: docs/monitoring.md#forecacheagentpaused

      - alert: ForecachePurgeFailing
        expr: max by (deployment, cache) (max_over_time(forecache_edge_purge_failing[1m])) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The agent of {{ $labels.cache }} in {{ $labels.deployment }} cannot purge"
          runbook: docs/monitoring.md#forecachepurgefailing

      - alert: ForecacheBannedObjectReturns
        expr: max by (deployment, cache) (max_over_time(forecache_edge_returning_bans[1m])) > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "Viewers keep bringing banned objects back into {{ $labels.cache }} in {{ $labels.deployment }}"
          runbook: docs/monitoring.md#forecachebannedobjectreturns

      - alert: ForecacheBehindLru
        expr: |
          (
            sum by (deployment) (increase(forecache_location_lru_hits_total[30m]))
            - sum by (deployment) (increase(forecache_location_hits_total[30m]))
          ) / (sum by (deployment) (increase(forecache_location_requests_total[30m])) > 1000) > 0.02
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.deployment }} is behind LRU by {{ $value | humanizePercentage }} of its requests"
          runbook: docs/monitoring.md#forecachebehindlru

      - alert: ForecacheOverBudget
        expr: |
          sum by (deployment, account) (increase(forecache_account_spend_total[1h]))
            > 1.05 * sum by (deployment, account) (increase(forecache_account_allowance_total[1h]))
          and max by (deployment, account) (max_over_time(forecache_account_excess[5m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.deployment }} spends more on {{ $labels.account }} than its allowance"
          runbook: docs/monitoring.md#forecacheoverbudget

      # A busy recommender keeps about half of this budget in use, which is no fault.
      - alert: ForecacheOriginBudgetSpent
        expr: max by (deployment) (avg_over_time(forecache_origin_budget_used[5m])) > 0.9
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.deployment }} has used {{ $value | humanizePercentage }} of its origin budget"
          runbook: docs/monitoring.md#forecacheoriginbudgetspent

      # Slots of requests, and manual ones, have no length to go by: they get a quarter of an hour.
      - alert: ForecacheStalePlan
        expr: |
          max by (deployment) (forecache_plan_age_seconds) > (
            3 * max by (deployment) (forecache_slot_seconds) + 60
            or 0 * max by (deployment) (forecache_plan_age_seconds) + 900
          )
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.deployment }} has closed no slot for {{ $value | humanizeDuration }}"
          runbook: docs/monitoring.md#forecachestaleplan

      - alert: ForecacheSilentEdge
        expr: min by (deployment, cache) (min_over_time(forecache_edge_up[1m])) == 0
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
