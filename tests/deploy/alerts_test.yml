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

  - name: a loss that was found before the first scrape fires for six hours
    interval: 1m
    input_series:
      - {series: 'guidewatch_last_loss_timestamp_seconds{job="lost", instance="a"}', values: _x430 25200x400}
      - {series: 'guidewatch_last_loss_timestamp_seconds{job="lost", instance="b"}', values: _x430 0x400}
      - {series: 'guidewatch_last_loss_timestamp_seconds{job="never"}', values: _x430 0x400}
    alert_rule_test:
      - alertname: GuidewatchEventsLost
        eval_time: 432m
        exp_alerts:
          - exp_labels: {job: lost, severity: critical}
            exp_annotations:
              summary: Events were deleted, or their topic was replaced, before they were assessed
      - {alertname: GuidewatchEventsLost, eval_time: 790m}

  - name: compaction is critical, and few replicas are a warning
    interval: 1m
    input_series:
      - {series: 'guidewatch_topic_problems{job="g", instance="a", topic="e", problem="compacted"}', values: 1x20}
      - {series: 'guidewatch_topic_problems{job="g", instance="b", topic="e", problem="compacted"}', values: 1x20}
      - {series: 'guidewatch_topic_problems{job="g", topic="c", problem="few_replicas"}', values: 1x20}
    alert_rule_test:
      - alertname: GuidewatchTopicDropsRecords
        eval_time: 1m
        exp_alerts:
          - exp_labels: {job: g, topic: e, severity: critical}
            exp_annotations: {summary: The cleanup policy of e lets Kafka delete what is needed}
      - {alertname: GuidewatchTopicUnsafe, eval_time: 5m}
      - alertname: GuidewatchTopicUnsafe
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: g, topic: c, problem: few_replicas, severity: warning}
            exp_annotations: {summary: "c may not outlive a fault: few_replicas"}

  - name: one event from the future, and a feed that is mostly an hour behind
    interval: 1m
    input_series:
      - {series: 'guidewatch_future_events_total{job="ahead"}', values: 0x4 1x40}
      - {series: 'guidewatch_future_events_total{job="charted late"}', values: 0x45}
      - {series: 'guidewatch_clock_skew_seconds_count{job="behind", direction="behind"}', values: 0+10x45}
      - {series: 'guidewatch_clock_skew_seconds_bucket{job="behind", direction="behind", le="3000.0"}', values: 0+1x45}
      - {series: 'guidewatch_clock_skew_seconds_count{job="charted late", direction="behind"}', values: 0+10x45}
      - {series: 'guidewatch_clock_skew_seconds_bucket{job="charted late", direction="behind", le="3000.0"}', values: 0+8x45}
    alert_rule_test:
      - alertname: GuidewatchClockAhead
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: ahead, severity: warning}
            exp_annotations:
              summary: Events are stamped in the future, and count at their Kafka timestamps
      - {alertname: GuidewatchClockAhead, eval_time: 30m}
      - {alertname: GuidewatchClockBehind, eval_time: 10m}
      - alertname: GuidewatchClockBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: behind, severity: warning}
            exp_annotations: {summary: Most events are stamped 50 minutes or more before they are sent}
