"""A worker's metrics beyond those of any loop, with what each means."""

from collections import Counter
from collections.abc import Sequence
from itertools import product

from forecaster.alerts.outcome import CAME_TRUE, MISSED
from forecaster.common.durations import format_duration
from forecaster.engine.asking.reader import Tally
from forecaster.model.base import Model
from forecaster.model.messages import Layout
from forecaster.monitoring.learner_metrics import LearnerMetrics
from forecaster.monitoring.loop_metrics import LoopMetrics, start_at_zero


class Metrics(LoopMetrics):
    def __init__(self, layout: Layout, rules: Sequence[str], model: Model) -> None:
        super().__init__(
            "forecaster", ("counted", "snapshot", "vote", "duplicate", "closed"), ("future", "wrong_key"), "partition"
        )
        counter, gauge, histogram = self._counter, self._gauge, self._histogram

        self.forecasts = counter("forecasts", "Forecasts published", "trigger")
        self.skipped_ticks = counter("ticks_skipped", "Ticks that --min-change has saved")
        self.alerts = counter("alerts", "Alerts published", "rule")
        self.dropped_alerts = counter("alerts_dropped", "Alerts that were older than --max-alert-age", "rule")
        self.alert_outcomes = counter("alert_outcomes", "Alerts that came true or missed", "rule", "outcome")
        self.misdated = counter("misdated_events", "Events whose time was replaced, or is an outlier")
        self.feature_values = counter("feature_values", "Posts, by what each feature held", "feature", "outcome")
        self.unranked = counter("unranked_posts", "Posts whose section has no ranking of its own")

        self.live_threads = gauge("live_threads", "Threads not yet retired", "partition")
        self.overdue_ticks = gauge("overdue_ticks", "Threads whose tick is due and not yet published", "partition")
        self.event_time = gauge("event_time_seconds", "The partition's clock, as Unix time", "partition")
        self.status = gauge("status", "1 for the state that /status gives, and 0 for the others", "state")
        self.newest_event = gauge("newest_event_timestamp_seconds", "The time of the whole site's newest event")
        self.learner = LearnerMetrics(model)
        self.registry.register(self.learner)

        self.step_seconds = histogram("step_seconds", "Time per batch in each step of the commit order", "step")
        self.latency = histogram(
            "event_latency_seconds", "From a batch's oldest record timestamp to its forecasts' ack"
        )

        self.scored = counter("scored_forecasts", "Sampled forecasts whose horizon has passed", "horizon")
        self.pinball = counter("pinball_loss", "Their summed pinball score on log(1 + new comments)", "horizon")
        self.coverage = counter("interval_outcomes", "Where their outcomes fell", "horizon", "interval", "outcome")
        self._tally: Tally = Counter()

        start_at_zero(self.forecasts, ("event", "tick"))
        start_at_zero(self.alerts, rules)
        start_at_zero(self.dropped_alerts, rules)
        for rule, outcome in product(rules, (CAME_TRUE, MISSED)):
            self.alert_outcomes.labels(rule, outcome)
        for horizon in map(format_duration, layout.horizons):
            self.scored.labels(horizon)
            self.pinball.labels(horizon)
            for interval, _, _ in layout.intervals:
                for outcome in ("below", "inside", "above"):
                    self.coverage.labels(horizon, interval, outcome)

    def forget_partitions(self) -> None:
        for metric in (self.lag, self.live_threads, self.overdue_ticks, self.event_time):
            metric.clear()
        self.freeze([])

    def note_checks(self, horizon: str, interval: str, outcome: str, count: int) -> None:
        self.coverage.labels(horizon, interval, outcome).inc(count)
        self._tally[f"{horizon} {interval} {outcome}"] += count

    def take_tally(self) -> Tally:
        """The checks since it was last taken, for the store to sum."""
        tally, self._tally = +self._tally, Counter()
        return tally
