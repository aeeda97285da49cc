"""The rule that a thread will probably reach a size."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from forecaster.alerts.checks import Check, Firing
from forecaster.alerts.scope import Scope
from forecaster.alerts.top import usual_window
from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model, Moments
from forecaster.model.forecast import chance_of_at_least


@dataclass(frozen=True, kw_only=True)
class Threshold(Scope):
    """The thread will have `at_least` comments in all, `within` this many seconds, with this `probability`.

    In place of `at_least`, `top` names the share of the site's threads that reach the size.
    """

    at_least: int | None = None
    within: float | None  # None to take it from the site's pace
    probability: float

    def window(self, model: Model) -> float:
        return self.within or usual_window(model)

    def targets(self, model: Model, sections: Floats) -> Ints:
        return np.full(len(sections), self.at_least) if self.at_least else self.top_counts(model, sections)

    def chances(self, model: Model, moments: Moments, crowd: Ints, sections: Floats, floor: float) -> Floats:
        """Of reaching the target from each count so far. Zero stands in where it is certainly under `floor`."""
        needed = np.maximum(self.targets(model, sections) - crowd, 0.0)
        return chance_of_at_least(model, moments, self.window(model), needed, floor) * self.holds_in(sections)

    def check(self, model: Model, moments: Moments, checks: Sequence[Check]) -> Iterator[Firing]:
        crowd, sections = np.array([one.crowd for one in checks]), np.array([one.section for one in checks])
        chances = self.chances(model, moments, crowd, sections, self.probability)
        for row in np.flatnonzero(chances >= self.probability).tolist():
            now, mark = checks[row].now, checks[row].marks.of(self.name)
            if mark.may_fire(now, self.again_after):
                [target] = self.targets(model, sections[row : row + 1]).tolist()
                details = {"kind": "threshold", "within": self.window(model), "at_least": target}
                yield Firing(row, mark.fire(now), details | {"probability": round(float(chances[row]), 9)})
