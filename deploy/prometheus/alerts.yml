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

      - alert: GuidewatchEventsLost
        # The time is stored with the cases, so a loss that is found at start-up is not missed.
        expr: time() - max by (job) (guidewatch_last_loss_timestamp_seconds) < 6 * 3600
        labels: {severity: critical}
        annotations:
          summary: Events were deleted, or their topic was replaced, before they were assessed

      - alert: GuidewatchTopicDropsRecords
        expr: max by (job, topic) (guidewatch_topic_problems{problem=~"compacted|not_compacted"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "The cleanup policy of {{ $labels.topic }} lets Kafka delete what is needed"

      - alert: GuidewatchTopicUnsafe
        expr: >-
          max by (job, topic, problem) (
            guidewatch_topic_problems{problem!~"compacted|not_compacted"}
          ) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.topic }} may not outlive a fault: {{ $labels.problem }}"

      - alert: GuidewatchClockAhead
        expr: sum by (job) (increase(guidewatch_future_events_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Events are stamped in the future, and count at their Kafka timestamps

      - alert: GuidewatchClockBehind
        # Some events are always charted late. A wrong zone makes nearly all an hour or more late.
        expr: >-
          sum by (job) (rate(guidewatch_clock_skew_seconds_count{direction="behind"}[15m]))
          - sum by (job) (rate(guidewatch_clock_skew_seconds_bucket{direction="behind", le=~"3000(.0)?"}[15m]))
          > 0.5 * sum by (job) (rate(guidewatch_clock_skew_seconds_count[15m]))
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most events are stamped 50 minutes or more before they are sent
