# docs/runbook.md says what to do about each.
groups:
  - name: guidewatch
    rules:
      - alert: GuidewatchWorkerDown
        # In a job that other programs share, a worker is known by what it last reported.
        expr: >-
          up{job="guidewatch"} == 0
          or (up == 0 and on (job, instance) last_over_time(guidewatch_healthy[1d]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: GuidewatchNoWorker
        expr: absent(guidewatch_healthy)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker is up, so no alert is being raised

      - alert: GuidewatchLagGrowing
        expr: >-
          sum by (job) (guidewatch_consumer_lag) > 1000
          and sum by (job) (deriv(guidewatch_consumer_lag[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Events arrive faster than they are assessed

      - alert: GuidewatchStalled
        expr: >-
          guidewatch_healthy == 0
          or (
            min_over_time(guidewatch_consumer_lag[3m]) > 0
            and sum without (outcome) (rate(guidewatch_events_total[3m])) == 0
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is up but not getting on"

      - alert: GuidewatchRejections
        expr: sum by (job, reason) (increase(guidewatch_rejections_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Records were rejected as {{ $labels.reason }}, and their events not assessed"
