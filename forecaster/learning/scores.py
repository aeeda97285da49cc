"""How good a forecast turned out to be."""

import numpy as np

from forecaster.compiled import Floats


def pinball(quantiles: Floats, outcomes: Floats, probabilities: Floats) -> float:
    """Twice the mean pinball loss, which approaches the CRPS as the quantiles get denser. Lower is better.

    >>> pinball(np.array([[1.0, 4.0]]), np.array([2.0]), np.array([0.25, 0.75]))
    0.75
    """
    error = outcomes[:, None] - quantiles
    return float(2 * np.maximum(probabilities * error, (probabilities - 1) * error).mean())
