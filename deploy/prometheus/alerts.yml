# docs/runbook.md says what to do about each. The first two expect the job to be called guidewatch.
groups:
  - name: guidewatch
    rules:
      - alert: GuidewatchWorkerDown
        expr: up{job="guidewatch"} == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: GuidewatchNoWorker
        expr: absent(up{job="guidewatch"} == 1)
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
