"""The rule that a thread has outrun its own forecast.

Every forecast at an event opens a span, with room for as many comments as its bound allows. Each later comment takes
room in the spans that are still open, and a span that overflows is a surge. A bound is never worked out again, so a
switch of model cannot make one overflow.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from forecaster.alerts.checks import Arrival, Check, Firing
from forecaster.alerts.marks import Mark, Span
from forecaster.alerts.scope import Scope
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import forecast

MOST_SPANS = 8  # open at once on a thread, which bounds its state; so a slight surge may be missed
DISORDER = 120.0  # seconds by which an ordinary feed may shuffle a thread's comments
BUSY = 20  # a bound of this many new comments, or more, marks a thread that opens many spans


@dataclass(frozen=True, kw_only=True)
class Surge(Scope):
    """The thread has passed the `quantile` of a forecast of its own for `within` seconds, by `min_new` or more new
    comments. With `top`, it must also have the size that this share of the site's threads reach.
    """

    within: float
    quantile: float = 0.975
    min_new: int = 10

    def window(self, model: Model) -> float:
        return self.within

    def check(self, model: Model, moments: Moments, checks: Sequence[Check]) -> Iterator[Firing]:
        marks = [check.marks.of(self.name) for check in checks]
        sections = np.array([check.section for check in checks])
        in_scope = np.flatnonzero(self.holds_in(sections)).tolist()
        rows = [row for row in in_scope if not marks[row].is_spent(self.again_after)]
        if not rows:
            return
        bounds = self._bounds(model, moments.take(np.array(rows)))
        least_sizes = self.top_counts(model, sections[rows]).tolist()
        for row, (alone, overlapping), least_size in zip(rows, bounds, least_sizes, strict=True):
            check, mark = checks[row], marks[row]
            mark.spans = [(since, room) for since, room in mark.spans if 0 <= check.now - since <= self.within]
            for arrival in check.arrivals:
                self._count(arrival, mark)
            since, room = min(mark.spans, key=lambda span: span[1], default=(check.now, 0.0))
            has_overflowed = room <= -1
            if has_overflowed and check.crowd >= least_size and mark.may_fire(check.now, self.again_after):
                bound = check.observed + math.ceil(room)
                details = self._details(since, bound) | {"new": check.observed - check.count_until(since)}
                yield Firing(row, mark.fire(check.now), details)
            if not mark.is_spent(self.again_after):
                mark.spans = _with_span(mark.spans, (check.now, overlapping if mark.spans else alone))

    def _bounds(self, model: Model, moments: Moments) -> Iterator[tuple[float, float]]:
        """The most new comments that are no surge: in a span on its own, and in one that overlaps an earlier one.

        A busy thread overflows one of its many spans about twice as often as it would spans laid end to end. So
        each that overlaps gets half of the chance that `quantile` leaves.
        """
        stricter = 1 - (1 - self.quantile) / 2
        bounds = forecast(model, moments, [self.within], [self.quantile, stricter]).quantiles[:, 0]
        for usual, strict in bounds.clip(self.min_new - 1).tolist():
            yield usual, strict if usual >= BUSY else usual

    def _details(self, since: float, bound: int) -> dict[str, Any]:
        chance = round(1 - self.quantile, 9)
        return {"kind": "surge", "within": self.within, "since": since, "bound": bound, "probability": chance}

    def _count(self, arrival: Arrival, mark: Mark) -> None:
        """A comment that is late or only implied shows that the forecasts knew too little, so it adds room.

        The lag counts from the least that the thread has had, since a source may be behind the others all along.
        """
        mark.least_lag = min(mark.least_lag, arrival.lag)
        is_late = arrival.behind > DISORDER or arrival.lag - mark.least_lag > self.within
        change = arrival.implied + (arrival.weight if is_late else -arrival.weight)
        mark.spans = [(since, room + change) for since, room in mark.spans]


def _with_span(spans: list[Span], new: Span) -> list[Span]:
    """Only the spans that can be the first to overflow, which are those with less room than every later one.

    >>> _with_span([(0, 3), (10, 12), (20, 15)], (30, 12))
    [(0, 3), (30, 12)]
    """
    _, new_room = new
    spans = [*((since, room) for since, room in spans if room < new_room), new]
    if len(spans) > MOST_SPANS:

        def loss(index: int) -> float:
            """For how long the span would be the one with least room, times how much less it has than the next."""
            (previous_since, _), (since, room), (_, next_room) = spans[index - 1 : index + 2]
            return (since - previous_since) * (next_room - room)

        del spans[min(range(1, MOST_SPANS), key=loss)]
    return spans
