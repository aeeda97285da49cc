groups:
  - name: forecaster
    rules:
      - alert: ForecasterDown
        expr: absent(forecaster_ready)
        for: 5m
        labels: {severity: page}
        annotations: {summary: No worker answers. If they exit then the last log line names the cure.}
      - alert: ForecasterNotReady
        expr: forecaster_ready == 0
        for: 5m
        labels: {severity: page}
        annotations: {summary: A worker is not ready. /readyz gives the reason.}
      - alert: ForecasterPartitionFrozen
        expr: sum by (cause) (forecaster_frozen_partitions) > 0
        for: 2m
        labels: {severity: page}
        annotations: {summary: A partition gets no forecasts. The worker's log and /readyz name it.}
      - alert: ForecasterFeedSilent
        expr: max(forecaster_status{state="feed_silent"}) == 1
        for: 5m
        labels: {severity: page}
        annotations: {summary: No event has come for longer than the site is ever quiet. Check what fills the input topic.}
      - alert: ForecasterFallingBehind
        expr: sum(forecaster_lag_records) > 50000 and sum(deriv(forecaster_lag_records[10m])) > 0
        for: 10m
        labels: {severity: page}
        annotations: {summary: The backlog is growing. Add workers or use --conflate.}
      - alert: ForecasterTicksOverdue
        expr: sum(forecaster_overdue_ticks) > 10000
        for: 15m
        labels: {severity: ticket}
        annotations: {summary: Quiet threads are ranked on old forecasts. Add workers or raise --first-tick.}
      - alert: ForecasterDeadLetters
        expr: sum(rate(forecaster_dead_letters_total[10m])) / sum(rate(forecaster_events_total[10m])) > 0.01
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: Over 1% of records are refused. The dead letters carry the reason.}
      - alert: ForecasterUndercounting
        # History is found missing as a worker starts, often before its first scrape, when there is no increase to see.
        expr: |
          sum by (fault) (increase(forecaster_state_faults_total{fault=~"thread_.*|history_expired"}[1h])) > 0
          or sum by (fault) (forecaster_state_faults_total{fault="history_expired"} > 0 unless forecaster_state_faults_total offset 1h)
        labels: {severity: ticket}
        annotations: {summary: Some threads have lost comments. The log names the cause.}
      - alert: ForecasterModelStale
        expr: |
          sum by (horizon) (increase(forecaster_interval_outcomes_total{interval="0.95", outcome!="inside"}[1d]))
            / sum by (horizon) (increase(forecaster_scored_forecasts_total[1d])) > 0.1
          and sum by (horizon) (increase(forecaster_scored_forecasts_total[1d])) > 500
        for: 1h
        labels: {severity: ticket}
        annotations: {summary: Over 10% of outcomes miss the 95% interval. /models says what the learner has done.}
      - alert: ForecasterNotLearning
        expr: max(forecaster_learner_up) == 0 and max(forecaster_learner_sample_threads) > 0
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: No learner is running. Forecasts go on with the last model.}
      - alert: ForecasterIncident
        expr: max by (cause) (forecaster_learner_incident) == 1
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: The stream is unlike the site's usual and is not learned from. /models names the span.}
      - alert: ForecasterFeatureOutOfRange
        expr: max by (feature) (forecaster_feature_out_of_range) == 1
        for: 30m
        labels: {severity: ticket}
        annotations: {summary: A feature has left its range and counts as unknown. Check what produces it.}
      - alert: ForecasterWrongClocks
        expr: sum(rate(forecaster_misdated_events_total[10m])) / sum(rate(forecaster_events_total[10m])) > 0.01
        for: 10m
        labels: {severity: ticket}
        annotations: {summary: Over 1% of events have a wrong time. Check the producers' clocks and zones.}
  - name: forecaster-notifier
    rules:
      - alert: ForecasterNotifierDown
        # A deployment that has had no notifier for a day is taken not to want one.
        expr: max(max_over_time(forecaster_notifier_ready[1d])) unless max(forecaster_notifier_ready) == 1
        for: 5m
        labels: {severity: page}
        annotations: {summary: No notifier is ready. Alerts wait in Kafka.}
      - alert: ForecasterAlertsStuck
        expr: max by (receiver) (forecaster_notifier_waiting_seconds) > 900
        labels: {severity: page}
        annotations: {summary: A receiver does not take its alerts. The notifier's log gives its answer.}
      - alert: ForecasterAlertsLost
        expr: sum by (receiver) (increase(forecaster_notifier_alerts_total{outcome=~"refused|unreadable|expired"}[1h])) > 0
        labels: {severity: ticket}
        annotations: {summary: Some alerts will never reach a receiver. The notifier's log names them.}
  - name: forecaster-follower  # give each site's followers a job of their own
    rules:
      - alert: ForecasterFollowerDown
        # One that stands by is ready too. A deployment that has had no follower for a day is taken not to want one.
        expr: |
          max by (job) (max_over_time(forecaster_follow_ready[1d]))
          unless max by (job) (forecaster_follow_ready unless forecaster_follow_standing_by == 1) == 1
        for: 10m
        labels: {severity: page}
        annotations: {summary: Nobody reads the site. The follower's log and /readyz give the cause.}
      - alert: ForecasterFollowerStalled
        # A site with fewer events than this may simply have a quiet hour.
        expr: |
          sum by (job) (increase(forecaster_follow_events_total{outcome="copied"}[1h])) == 0
          and sum by (job) (increase(forecaster_follow_events_total{outcome="copied"}[1d])) > 5000
        labels: {severity: page}
        annotations: {summary: A busy site has given no event for an hour.}
      - alert: ForecasterFollowerMissedEvents
        # As with a worker, this is often found before the first scrape.
        expr: |
          sum by (job) (increase(forecaster_follow_state_faults_total{fault="history_expired"}[1h])) > 0
          or sum by (job) (forecaster_follow_state_faults_total{fault="history_expired"} > 0
            unless forecaster_follow_state_faults_total offset 1h)
        labels: {severity: ticket}
        annotations: {summary: The site no longer has some events. The follower's log names them.}
