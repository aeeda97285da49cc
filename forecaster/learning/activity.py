"""Finding a site's rhythm in the times of its comments."""

import numpy as np

from forecaster.compiled import Floats
from forecaster.model.corpus import Corpus
from forecaster.model.learned.rhythm import DAY, STEPS

HARMONICS = 3
# A harmonic's squared amplitude over its variance is about chi-squared with two degrees of freedom; noise passes
# this one time in a thousand.
SIGNIFICANT = 13.8


def estimate_activity(corpus: Corpus) -> Floats:
    """Relative activity through the UTC day, or nothing where the data show no rhythm."""
    if corpus.end - corpus.start[0] < 3 * DAY:
        return np.empty(0)
    owner = np.repeat(np.arange(len(corpus)), corpus.sizes)
    angle = (corpus.start[owner] + corpus.comments[:, 0]) % DAY * (2 * np.pi / DAY)
    # Threads, not comments, are the independent draws, and the largest must not set the rhythm alone.
    weight = 1 / np.sqrt(np.maximum(corpus.sizes, 1))
    total = weight @ corpus.sizes
    steps = (np.arange(STEPS) + 0.5) * (2 * np.pi / STEPS)
    activity, found = np.ones(STEPS), False
    for harmonic in range(1, HARMONICS + 1):
        cos, sin = (weight * np.bincount(owner, wave(harmonic * angle), len(corpus)) for wave in (np.cos, np.sin))
        if cos.sum() ** 2 + sin.sum() ** 2 > SIGNIFICANT * (cos @ cos + sin @ sin) / 2:
            activity += 2 * (cos.sum() * np.cos(harmonic * steps) + sin.sum() * np.sin(harmonic * steps)) / total
            found = True
    return np.maximum(activity, 0.1) if found else np.empty(0)
