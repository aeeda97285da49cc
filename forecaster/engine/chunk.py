"""From some frozen threads to their messages, ranking scores, live checks and alerts."""

from collections.abc import Mapping, Sequence

import numpy as np

from forecaster.alerts.checks import Check, alert_message
from forecaster.common.compiled import Floats
from forecaster.engine.batch import Batch, Output
from forecaster.engine.checks import checks_of, sampled
from forecaster.engine.frozen import Frozen
from forecaster.engine.labels import section_value, shown
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.policy import TickPolicy
from forecaster.engine.tracked import Tracked
from forecaster.model.base import Model
from forecaster.model.forecast import Forecasts, Pending
from forecaster.model.messages import Heading


class Chunk:
    """`add` the threads, `begin`, and some time later `finish`."""

    _pending: Pending

    def __init__(self, settings: Settings, model: Model, policy: TickPolicy, wall: float) -> None:
        self._settings, self._model, self._policy, self._wall = settings, model, policy, wall
        self._frozen = Frozen(model)
        self._checks: dict[int, Check] = {}  # by row, of those that the rules see
        self.rows: list[tuple[Batch, Tracked]] = []

    def add(self, batch: Batch, thread: Tracked, heading: Heading) -> None:
        if self._settings.rules and heading.trigger == "event" and not heading.closed and not thread.hidden:
            section = section_value(thread, self._settings.sections)
            self._checks[len(self.rows)] = batch.watches[heading.thread_id].check(heading.as_of, section)
        self._frozen.add(thread, heading)
        self.rows.append((batch, thread))

    def begin(self) -> None:
        layout = self._settings.layout
        self._pending = Pending(self._model, self._frozen.moments, layout.horizons, layout.probabilities)

    def finish(self) -> list[Output]:
        """Gives the forecasts to publish, and notes all else in the batches."""
        layout, headings = self._settings.layout, self._frozen.headings
        numbers = self._pending.result().without_growth(headings)
        self._rank(numbers)
        rows = self._with_news(numbers.to_come().mean) if self._settings.min_change else list(range(len(headings)))
        if not rows:
            return []
        wanted = numbers if len(rows) == len(headings) else [part[rows] for part in numbers]
        values = layout.render(self._model.id, [headings[row] for row in rows], *wanted)
        forecasts = {row: Output(headings[row].thread_id, value) for row, value in zip(rows, values, strict=True)}
        for row, message in forecasts.items():
            batch = self.rows[row][0]
            batch.forecasts.append(message)
            batch.ticks += headings[row].trigger == "tick"

        events = [row for row, heading in enumerate(headings) if heading.trigger == "event" and not heading.closed]
        for row in sampled(headings, events, self._settings.score_sample):
            (batch, thread), quantiles = self.rows[row], numbers.quantiles[row]
            waiting = batch.partition.waiting_checks
            batch.new_checks += checks_of(headings[row], layout, quantiles, waiting, thread.is_polled)
        if self._checks:
            self._check_rules(dict(zip(rows, values, strict=True)))
        return list(forecasts.values())

    def _rank(self, numbers: Forecasts) -> None:
        """Also for a tick that is not published. One that only a stalled feed has brought lowers no score."""
        scores = scores_of(numbers, self._settings.layout.probabilities, self._settings)
        for (batch, _), heading, own in zip(self.rows, self._frozen.headings, scores, strict=True):
            batch.changed[heading.thread_id] = None
            if heading.as_of <= batch.partition.heard_until or heading.trigger == "event":
                batch.scores[heading.thread_id] = own

    def _with_news(self, expected: Floats) -> list[int]:
        """The rows that a reader would miss."""
        kept = []
        for row, (heading, means) in enumerate(zip(self._frozen.headings, expected.tolist(), strict=True)):
            batch, thread = self.rows[row]
            if self._policy.publishes(thread, heading, means):
                kept.append(row)
            else:
                batch.skipped_ticks += 1
        return kept

    def _check_rules(self, forecasts: Mapping[int, bytes]) -> None:
        rules, rows, checks = self._settings.rules, list(self._checks), list(self._checks.values())
        headings, moments = self._frozen.headings, self._frozen.moments.take(np.array(rows))
        for rule in rules:
            for index, number, details in rule.check(self._model, moments, checks):
                row = rows[index]
                (batch, thread), thread_id, as_of = self.rows[row], headings[row].thread_id, headings[row].as_of
                if self._wall - as_of > self._settings.max_alert_age or as_of <= batch.history_until or thread.hidden:
                    batch.dropped_alerts.append(rule.name)
                else:
                    details |= shown(thread, self._settings)
                    alert = alert_message(rule.name, number, thread_id, as_of, details, forecasts[row])
                    batch.alerts.append((rule.name, Output(thread_id, alert)))
        names = [rule.name for rule in rules]
        for row in {headings[row].thread_id: row for row in rows}.values():
            self.rows[row][1].marks = self._checks[row].marks.pack(names)


def scores_of(numbers: Forecasts, probabilities: Sequence[float], settings: Settings) -> list[list[float]]:
    """For each thread, its score in each of the rankings. `probabilities` are those of the forecasts' quantiles."""
    numbers = numbers.to_come()
    ranked = [probabilities.index(quantile) for quantile in settings.rank_quantiles]
    scores = np.concatenate([numbers.mean[:, :, None], numbers.quantiles.take(np.array(ranked, int), axis=2)], axis=2)
    by_thread: list[list[float]] = scores.reshape(len(scores), -1).tolist()
    return by_thread
