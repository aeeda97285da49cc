"""How signals, such as votes, correct a forecast.

A signal tells something only where it differs from what is usual for a thread of that age and size. Those differences
are the inputs of one more network, which is added to the others wherever some signal is known. So a thread with no
known signal gets just the forecast that it would get from a model without any.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.model.fitted.calibration import Network, outputs_of
from forecaster.threads.readings.summary import COMMENTS, LEVEL, PACE_SPANS, READ_AT, WIDTH

TERMS, MEASURES = 6, WIDTH - LEVEL  # of the regression: its terms, and what it predicts
PARTS = ("known", "staleness", "level", *(f"pace_{span:.3g}" for span in PACE_SPANS))  # the inputs of each signal
YOUNGEST = 60.0  # seconds, which are added to an age before its logarithm is taken
STALEST = math.log(4)  # a signal is unknown once the thread is four times as old as at its last reading
ABSURD, ABSURD_SPREADS = math.log(30), 6.0  # and where its total is off by this factor, and by this many deviations


@dataclass(frozen=True)
class Signal:
    name: str
    usual: Floats = field(default_factory=lambda: np.empty((0, MEASURES)))  # (TERMS, MEASURES); empty for no effect
    ranges: Floats = field(default_factory=lambda: np.zeros((2, 2)))  # the lowest and highest log age and log size
    spreads: Floats = field(default_factory=lambda: np.ones(MEASURES))  # of the differences from the usual
    limits: Floats = field(default_factory=lambda: np.ones(MEASURES))  # on their average over many threads
    gain: float = 0.0  # the share of the variance of the forecasts' errors that it explained
    leaks: bool = False  # its totals seemed to be final ones

    @property
    def has_effect(self) -> bool:
        return len(self.usual) > 0

    def terms(self, summaries: Floats) -> Floats:
        low, high = self.ranges
        age, size = (place_of(summaries).clip(low, high) - (low + high) / 2).T
        return np.column_stack([np.ones(len(age)), age, size, age * age, age * size, size * size])

    def differences(self, summaries: Floats) -> Floats:
        """(threads, MEASURES), on a log scale. The sum is taken row by row, so a batch's size changes no digit."""
        return np.asarray(summaries[:, LEVEL:] - (self.terms(summaries)[:, :, None] * self.usual).sum(axis=1))

    def inputs(self, summaries: Floats, ages: Floats) -> Floats:
        """(threads, PARTS), all zero where it is unknown."""
        if not self.has_effect:
            return np.zeros((len(ages), len(PARTS)))
        staleness = np.log((ages + YOUNGEST) / (summaries[:, READ_AT] + YOUNGEST)).clip(0)
        differences = self.differences(summaries)
        is_plausible = np.abs(differences[:, 0]) <= max(ABSURD, ABSURD_SPREADS * self.spreads[0])
        inputs = np.column_stack([np.ones(len(ages)), staleness, differences / self.spreads])
        return np.where((is_plausible & (staleness <= STALEST))[:, None], inputs, 0.0)


def place_of(summaries: Floats) -> Floats:
    """(threads, 2): the log age and log size, by which the usual total goes."""
    return np.log(summaries[:, [READ_AT, COMMENTS]] + [YOUNGEST, 1.0])


@dataclass(frozen=True)
class Signals:
    each: tuple[Signal, ...] = ()
    network: Network | None = None  # if any of them has an effect

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self.each)

    @property
    def input_names(self) -> list[str]:
        return [f"signal:{name}:{part}" for name in self.names for part in PARTS]

    def inputs(self, summaries: Floats, ages: Floats, ignored: frozenset[str] = frozenset()) -> Floats:
        parts = [one.inputs(summaries[:, at], ages) * (one.name not in ignored) for at, one in enumerate(self.each)]
        return np.hstack(parts)

    def correct(
        self, outputs: Floats, inputs: Floats, summaries: Floats, ages: Floats, ignored: frozenset[str]
    ) -> None:
        """Change the `outputs` that the other networks gave for these `inputs`, in place."""
        if self.network and summaries.size:
            own = self.inputs(summaries, ages, ignored)
            rows = np.flatnonzero(own.any(axis=1))
            outputs[rows] = outputs_of([self.network], np.hstack([inputs[rows], own[rows]]), outputs[rows])
