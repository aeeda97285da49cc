"""Forecasts of polled threads, whose time since the last snapshot is unobserved.

Such a thread is forecast from its last snapshot, for the gap and the horizon together. Each span needs tables of its
own, so gaps are rounded to a few values, which the default ticks are among. That moves a gap by 9% at most.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Model, Moments
from forecaster.theory.numerics.inversion import Inverter, Mixture

STEPS, ANCHOR = 4, 120.0  # so many values in each doubling, of which this is one
SHORTEST = 5.0  # seconds; a shorter gap counts as none


def by_gap(moments: Moments) -> Iterator[tuple[Ints | slice, Moments, float]]:
    """The rows that share a rounded gap, their moments, and that gap."""
    if not (moments.gap >= SHORTEST).any():
        yield slice(None), moments, 0.0
        return
    steps = np.rint(STEPS * np.log2(np.maximum(moments.gap, SHORTEST) / ANCHOR))
    gaps = np.where(moments.gap >= SHORTEST, ANCHOR * 2 ** (steps / STEPS), 0.0)
    for gap in np.unique(gaps).tolist():
        rows = np.flatnonzero(gaps == gap)
        yield rows, moments.take(rows), gap


def futures_after(
    model: Model, moments: Moments, gap: float, horizons: Sequence[float]
) -> tuple[Floats, list[tuple[Inverter, Mixture]]]:
    """The comments expected in the gap, and the PGF of all that come from its beginning to each horizon's end."""
    if not gap:
        return np.zeros(len(moments.age)), model.futures(moments, horizons)
    (inverter, mixture), *futures = model.futures(moments, [gap, *(gap + horizon for horizon in horizons)])
    return inverter.moments(mixture)[0], futures
