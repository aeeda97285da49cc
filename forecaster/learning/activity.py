"""Finding a site's daily and weekly rhythm in the times of its comments."""

import numpy as np

from forecaster.common.compiled import Complexes, Floats
from forecaster.model.fitted.rhythm import DAY, STEPS
from forecaster.threads.corpus import Corpus

WEEK = 7 * DAY
DAILY, WEEKLY = (7, 14, 21), (1, 2, 3, 4, 5, 6, 8, 9, 10, 11, 12, 13)  # harmonics of the week
# A harmonic's squared amplitude over its variance is about chi-squared with two degrees of freedom. Noise passes the
# first bound one time in a thousand, and its sum over the first three weekly harmonics passes the second as rarely.
SIGNIFICANT, SIGNIFICANT_WEEK = 13.8, 22.5
FEWEST_DAYS, FEWEST_DAYS_FOR_WEEK = 3, 14
QUIETEST = 0.1


def estimate_activity(corpus: Corpus) -> Floats:
    """Relative activity through the UTC day, or through the week, or nothing where the data show no rhythm."""
    days = (corpus.end - corpus.start[0]) / DAY
    if days < FEWEST_DAYS:
        return np.empty(0)
    daily, strength = _harmonics(corpus, DAILY)
    daily = daily * (strength > SIGNIFICANT)
    activity = _curve(DAILY, daily)
    weekly, strength = _harmonics(corpus, WEEKLY)
    if days >= FEWEST_DAYS_FOR_WEEK and strength[:3].sum() > SIGNIFICANT_WEEK:
        return activity * _curve(WEEKLY, weekly * np.maximum(1 - 3 / strength, 0))
    return activity[:STEPS] if daily.any() else np.empty(0)


def _harmonics(corpus: Corpus, harmonics: tuple[int, ...]) -> tuple[Complexes, Floats]:
    """Each one's amplitude, and its square over the variance.

    What the times of the posts alone would explain is taken out: fewer posts at weekends do not make a thread slower.
    """
    # Threads, not comments, are the independent draws, and the largest must not set the rhythm alone.
    owners, ages = corpus.owners, corpus.comments[:, 0]
    weights = corpus.comments[:, 2] / np.sqrt(corpus.sizes[owners])
    amplitudes, strengths = [], []
    for harmonic in harmonics:
        waves = weights * np.exp(2j * np.pi * harmonic / WEEK * ages)
        own = np.bincount(owners, waves.real, len(corpus)) + 1j * np.bincount(owners, waves.imag, len(corpus))
        own = (own - own.mean()) * np.exp(2j * np.pi * harmonic / WEEK * (corpus.start % WEEK))
        amplitudes.append(own.sum() / weights.sum())
        strengths.append(2 * abs(own.sum()) ** 2 / max((np.abs(own) ** 2).sum(), 1e-9) + 1e-9)
    return np.array(amplitudes), np.array(strengths)


def _curve(harmonics: tuple[int, ...], amplitudes: Complexes) -> Floats:
    angles = np.outer((np.arange(7 * STEPS) + 0.5) / (7 * STEPS) * 2 * np.pi, harmonics)
    return np.asarray(np.maximum(1 + 2 * (np.exp(-1j * angles) @ amplitudes).real, QUIETEST))
