rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - name: one worker goes down, then the other
    interval: 1m
    input_series:
      - {series: 'up{job="guidewatch", instance="a"}', values: 1 1 0x20}
      - {series: 'up{job="guidewatch", instance="b"}', values: 1x9 0x10}
      - {series: 'guidewatch_healthy{job="guidewatch", instance="b"}', values: 1x9 stale}
    alert_rule_test:
      - {alertname: GuidewatchWorkerDown, eval_time: 3m}
      - alertname: GuidewatchWorkerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: guidewatch, instance: a, severity: warning}
            exp_annotations: {summary: a does not answer}
      - {alertname: GuidewatchNoWorker, eval_time: 9m}
      - alertname: GuidewatchNoWorker
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No worker is up, so no alert is being raised"}

  - name: in a shared job, only workers count
    interval: 1m
    input_series:
      - {series: 'up{job="pods", instance="worker"}', values: 1x4 0x10}
      - {series: 'guidewatch_healthy{job="pods", instance="worker"}', values: 1x4 stale}
      - {series: 'up{job="pods", instance="other"}', values: 0x15}
    alert_rule_test:
      - {alertname: GuidewatchNoWorker, eval_time: 4m}
      - {alertname: GuidewatchWorkerDown, eval_time: 4m}
      - alertname: GuidewatchWorkerDown
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: pods, instance: worker, severity: warning}
            exp_annotations: {summary: worker does not answer}

  - name: only a large lag that grows
    interval: 1m
    input_series:
      - {series: 'guidewatch_consumer_lag{job="growing"}', values: 0+500x30}
      - {series: 'guidewatch_consumer_lag{job="draining"}', values: 90000-500x30}
      - {series: 'guidewatch_consumer_lag{job="small"}', values: 0+5x30}
    alert_rule_test:
      - {alertname: GuidewatchLagGrowing, eval_time: 10m}
      - alertname: GuidewatchLagGrowing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: growing, severity: warning}
            exp_annotations: {summary: Events arrive faster than they are assessed}

  - name: stalled is neither busy nor idle
    interval: 1m
    input_series:
      - {series: 'guidewatch_consumer_lag{instance="stuck"}', values: 7x10}
      - {series: 'guidewatch_events_total{instance="stuck", outcome="applied"}', values: 90x10}
      - {series: 'guidewatch_consumer_lag{instance="busy"}', values: 7x10}
      - {series: 'guidewatch_events_total{instance="busy", outcome="applied"}', values: 0+9x10}
      - {series: 'guidewatch_events_total{instance="busy", outcome="skipped"}', values: 0x10}
      - {series: 'guidewatch_consumer_lag{instance="idle"}', values: 0x10}
      - {series: 'guidewatch_events_total{instance="idle", outcome="applied"}', values: 90x10}
      - {series: 'guidewatch_healthy{instance="idle"}', values: 1x10}
      - {series: 'guidewatch_healthy{instance="cut off"}', values: 1 1 0x8}
    alert_rule_test:
      - alertname: GuidewatchStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: critical}
            exp_annotations: {summary: stuck is up but not getting on}
          - exp_labels: {instance: cut off, severity: critical}
            exp_annotations: {summary: cut off is up but not getting on}

  - name: a rejection fires for a while
    interval: 1m
    input_series:
      - {series: 'guidewatch_rejections_total{job="g", reason="malformed"}', values: 0x4 1x30}
      - {series: 'guidewatch_rejections_total{job="g", reason="empty"}', values: 0x35}
    alert_rule_test:
      - {alertname: GuidewatchRejections, eval_time: 4m}
      - alertname: GuidewatchRejections
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: g, reason: malformed, severity: warning}
            exp_annotations:
              summary: Records were rejected as malformed, and their events not assessed
      - {alertname: GuidewatchRejections, eval_time: 30m}
