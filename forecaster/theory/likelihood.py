"""The log-likelihood of a thread's comment times."""

import numpy as np

from forecaster.theory.numerics.decayed_sums import fold
from forecaster.theory.simulation import Continuation

PAIRS_AT_ONCE = 1_000_000


def log_likelihood(thread: Continuation) -> float:
    """Σ log λ(t_i) - ∫ λ up to `now`. Comments made at the same time do not excite each other."""
    background, kernel, branching, times, now = thread
    excited = np.zeros(len(times))
    if (exponentials := kernel.exponentials) is not None:
        running = fold(exponentials.rates, times, np.ones(len(times)), np.nextafter(times, -np.inf))
        excited = exponentials.sums(running, times) @ (exponentials.weights * exponentials.rates)
    else:
        batch = PAIRS_AT_ONCE // (len(times) + 1) + 1
        for first in range(0, len(times), batch):
            lags = times[first : first + batch, None] - times[: first + batch]
            densities = np.zeros_like(lags)
            densities[lags > 0] = kernel.pdf(lags[lags > 0])
            excited[first : first + batch] = densities.sum(axis=1)
    expected = background.between(np.zeros(1), now)[0] + branching * (1 - kernel.sf(now - times)).sum()
    with np.errstate(divide="ignore"):
        return float(np.log(background.intensity(times) + branching * excited).sum() - expected)
