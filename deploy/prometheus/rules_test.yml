# Each alert is silent for two healthy hours, and fires in the unhealthy ones that follow.
rule_files: [rules.yml]
tests:
  - interval: 1m
    input_series:
      - series: forecaster_ready
        values: 1x120 stale
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterDown}
      - eval_time: 5h
        alertname: ForecasterDown
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: No worker answers. If they exit then the last log line names the cure.}
  - interval: 1m
    input_series:
      - series: forecaster_ready
        values: 1x120 0x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterNotReady}
      - eval_time: 5h
        alertname: ForecasterNotReady
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: A worker is not ready. /readyz gives the reason.}
  - interval: 1m
    input_series:
      - series: forecaster_status{state="feed_silent"}
        values: 0x120 1x240
      - series: forecaster_status{state="live"}
        values: 1x120 0x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterFeedSilent}
      - eval_time: 5h
        alertname: ForecasterFeedSilent
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: No event has come for longer than the site is ever quiet. Check what fills the input topic.}
  - interval: 1m
    input_series:
      - series: forecaster_lag_records
        values: 200000-1000x120 80000+1000x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterFallingBehind}
      - eval_time: 5h
        alertname: ForecasterFallingBehind
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: The backlog is growing. Add workers or use --conflate.}
  - interval: 1m
    input_series:
      - series: forecaster_overdue_ticks
        values: 50x120 20000x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterTicksOverdue}
      - eval_time: 5h
        alertname: ForecasterTicksOverdue
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: Quiet threads are ranked on old forecasts. Add workers or raise --first-tick.}
  - interval: 1m
    input_series:
      - series: forecaster_events_total
        values: 0+1000x360
      - series: forecaster_dead_letters_total
        values: 0+1x120 120+50x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterDeadLetters}
      - eval_time: 5h
        alertname: ForecasterDeadLetters
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: Over 1% of records are refused. The dead letters carry the reason.}
  - interval: 1m
    input_series:
      - series: forecaster_state_faults_total{fault="fenced"}
        values: 0+1x360
      - series: forecaster_state_faults_total{fault="thread_missing"}
        values: 0x120 0+1x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterUndercounting}
      - eval_time: 5h
        alertname: ForecasterUndercounting
        exp_alerts:
          - exp_labels: {severity: ticket, fault: thread_missing}
            exp_annotations: {summary: Some threads have lost comments. The log names the cause.}
  - interval: 1m
    input_series:
      - series: forecaster_scored_forecasts_total{horizon="1h"}
        values: 0+100x360
      - series: forecaster_interval_outcomes_total{horizon="1h", interval="0.95", outcome="above"}
        values: 0+4x120 480+40x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterModelStale}
      - eval_time: 5h
        alertname: ForecasterModelStale
        exp_alerts:
          - exp_labels: {severity: ticket, horizon: 1h}
            exp_annotations: {summary: Over 10% of outcomes miss the 95% interval. /models says what the learner has done.}
  - interval: 1m
    input_series:
      - series: forecaster_learner_up
        values: 1x120 0x240
      - series: forecaster_learner_sample_threads
        values: 500x360
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterNotLearning}
      - eval_time: 5h
        alertname: ForecasterNotLearning
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: No learner is running. Forecasts go on with the last model.}
  - interval: 1m
    input_series:
      - series: forecaster_events_total
        values: 0+1000x360
      - series: forecaster_misdated_events_total
        values: 0+1x120 120+100x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterWrongClocks}
      - eval_time: 5h
        alertname: ForecasterWrongClocks
        exp_alerts:
          - exp_labels: {severity: ticket}
            exp_annotations: {summary: Over 1% of events have a wrong time. Check the producers' clocks and zones.}
  - interval: 1m
    input_series:
      - series: forecaster_frozen_partitions{cause="offline"}
        values: 0x120 1x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterPartitionFrozen}
      - eval_time: 5h
        alertname: ForecasterPartitionFrozen
        exp_alerts:
          - exp_labels: {severity: page, cause: offline}
            exp_annotations: {summary: A partition gets no forecasts. The worker's log and /readyz name it.}
  - interval: 1m
    input_series:
      - series: forecaster_notifier_ready
        values: 1x120 stale
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterNotifierDown}
      - eval_time: 5h
        alertname: ForecasterNotifierDown
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations: {summary: No notifier is ready. Alerts wait in Kafka.}
  - interval: 1m
    input_series:
      - series: forecaster_notifier_waiting_seconds{receiver="team"}
        values: 30x120 0+60x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterAlertsStuck}
      - eval_time: 5h
        alertname: ForecasterAlertsStuck
        exp_alerts:
          - exp_labels: {severity: page, receiver: team}
            exp_annotations: {summary: A receiver does not take its alerts. The notifier's log gives its answer.}
  - interval: 1m
    input_series:
      - series: forecaster_notifier_alerts_total{receiver="team", outcome="delivered"}
        values: 0+1x360
      - series: forecaster_notifier_alerts_total{receiver="team", outcome="refused"}
        values: 0x120 0+1x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterAlertsLost}
      - eval_time: 5h
        alertname: ForecasterAlertsLost
        exp_alerts:
          - exp_labels: {severity: ticket, receiver: team}
            exp_annotations: {summary: Some alerts will never reach a receiver. The notifier's log names them.}
  - interval: 1m
    input_series:
      - series: forecaster_learner_incident{cause="comments_stopped", instance="a"}
        values: 0x120 1x200 0x100
      - series: forecaster_learner_incident{cause="comments_stopped", instance="b"}
        values: 0x120 1x200 0x100
      - series: forecaster_learner_incident{cause="wave_of_posts", instance="a"}
        values: 0x420
      - series: forecaster_feature_out_of_range{feature="quality"}
        values: 0x100 1x10 0x10 1x300
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterIncident}
      - {eval_time: 2h, alertname: ForecasterFeatureOutOfRange}
      - eval_time: 5h
        alertname: ForecasterIncident
        exp_alerts:
          - exp_labels: {severity: ticket, cause: comments_stopped}
            exp_annotations: {summary: The stream is unlike the site's usual and is not learned from. /models names the span.}
      - eval_time: 5h
        alertname: ForecasterFeatureOutOfRange
        exp_alerts:
          - exp_labels: {severity: ticket, feature: quality}
            exp_annotations: {summary: A feature has left its range and counts as unknown. Check what produces it.}
      - {eval_time: 6h, alertname: ForecasterIncident}
  - interval: 1m
    input_series:
      - series: forecaster_follow_ready{job="busy", instance="a"}
        values: 1x120 0x240
      - series: forecaster_follow_standing_by{job="busy", instance="a"}
        values: 0x360
      - series: forecaster_follow_ready{job="busy", instance="b"}
        values: 1x360
      - series: forecaster_follow_standing_by{job="busy", instance="b"}
        values: 1x360
      - series: forecaster_follow_events_total{job="busy", outcome="copied"}
        values: 0+100x120 12000x240
      - series: forecaster_follow_state_faults_total{job="busy", fault="history_expired"}
        values: 0x280 1x80
      - series: forecaster_follow_ready{job="quiet"}
        values: 1x360
      - series: forecaster_follow_events_total{job="quiet", outcome="copied"}
        values: 0+1x120 120x240
    alert_rule_test:
      - {eval_time: 2h, alertname: ForecasterFollowerDown}
      - eval_time: 5h
        alertname: ForecasterFollowerDown
        exp_alerts:
          - exp_labels: {severity: page, job: busy}
            exp_annotations: {summary: Nobody reads the site. The follower's log and /readyz give the cause.}
      - {eval_time: 2h, alertname: ForecasterFollowerStalled}
      - eval_time: 5h
        alertname: ForecasterFollowerStalled
        exp_alerts:
          - exp_labels: {severity: page, job: busy}
            exp_annotations: {summary: A busy site has given no event for an hour.}
      - {eval_time: 2h, alertname: ForecasterFollowerMissedEvents}
      - eval_time: 5h
        alertname: ForecasterFollowerMissedEvents
        exp_alerts:
          - exp_labels: {severity: ticket, job: busy}
            exp_annotations: {summary: The site no longer has some events. The follower's log names them.}
