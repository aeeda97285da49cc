"""Turning what the engine did into metrics and log lines. Counters move only once a batch is committed."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping

from forecaster.common.compiled import Floats
from forecaster.engine.batch import Batch
from forecaster.engine.labels import MOST_SECTIONS
from forecaster.model.base import Model
from forecaster.model.fitted.effects import CATEGORY, Feature
from forecaster.model.fitted.site import SiteModel
from forecaster.monitoring import coverage
from forecaster.monitoring.metrics import Metrics
from forecaster.services.log_limit import LogLimit

log = logging.getLogger(__name__)

POSTS_WITHOUT = 10  # if so many posts lack a feature and none has had it, its name is probably misspelt


class BatchReporter:
    def __init__(self, metrics: Metrics, now: Callable[[], float]) -> None:
        self._metrics, self._log = metrics, LogLimit(now)
        self._posts_without: dict[str, float] = defaultdict(float)

    def posts(self, posts: int, found: Mapping[str, Floats], model: Model) -> None:
        """Count what so many posts held for each feature, and warn of one that they never have."""
        known = {one.name: one for one in model.effects.features} if isinstance(model, SiteModel) else {}
        for name, values in found.items():
            tally = known.get(name, Feature(name, CATEGORY)).tally(values) | {"missing": posts - len(values)}
            for outcome, count in tally.items():
                self._metrics.feature_values.labels(name, outcome).inc(count)
            before = self._posts_without[name]
            self._posts_without[name] = -math.inf if len(values) else before + posts
            if before < POSTS_WITHOUT <= self._posts_without[name]:
                log.warning("no post has had the feature %r so far; check --features and --fields", name)

    def count(self, batch: Batch, source: str) -> None:
        """`source` names where the events came from."""
        metrics = self._metrics
        metrics.forecasts.labels("event").inc(len(batch.forecasts) - batch.ticks)
        metrics.forecasts.labels("tick").inc(batch.ticks)
        metrics.skipped_ticks.inc(batch.skipped_ticks)
        for outcome, count in batch.outcomes.items():
            metrics.events.labels(outcome).inc(count)
        for rule, _ in batch.alerts:
            metrics.alerts.labels(rule).inc()
        for rule in batch.dropped_alerts:
            metrics.dropped_alerts.labels(rule).inc()
        for alert, outcome in batch.settled:
            metrics.alert_outcomes.labels(alert.rule, outcome).inc()
        coverage.score(batch.checks, batch.threads, metrics)
        if batch.misdated:
            metrics.misdated.inc(len(batch.misdated))
            text = "%s has an event with a wrong time, at or before offset %d"
            self._log.warn("misdated", text, source, batch.misdated[0])
        if batch.unranked:
            metrics.unranked.inc(batch.unranked)
            self._log.warn("unranked", f"a post's section is past the limit of {MOST_SECTIONS}, or is no short text")
