"""Telling when a signal's feed has frozen or changed its scale.

Each thread gives a *sample* of the signal whenever its age has doubled, so that no thread counts for much. The feed has
drifted while the latest samples, on average, differ from the usual by more than they did in training.
"""

import math

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.model.fitted.signals import YOUNGEST, Signal
from forecaster.threads.corpus import Corpus
from forecaster.threads.readings.table import AGE, TIME

WINDOW = 64  # samples
BACK_WITHIN = 0.5  # of the limits
LARGEST = 3.0  # that one sample's difference counts for, so that a few absurd totals set nothing aside


def is_sample(age_before: float, age: float) -> bool:
    """Of a new last reading, given the age at the one before. That is zero or less if there was none."""
    return age > 0 and (age_before <= 0 or math.frexp(age + YOUNGEST)[1] > math.frexp(age_before + YOUNGEST)[1])


def samples_in(corpus: Corpus, name: str) -> tuple[Floats, Floats]:
    """Their ascending times, and their summaries."""
    owners, rows = corpus.readings[name].flat()
    doublings = np.where(rows[:, AGE] > 0, np.frexp(rows[:, AGE] + YOUNGEST)[1], 0)
    is_new = (np.diff(owners, prepend=-1) != 0) | (np.diff(doublings, prepend=0) > 0)
    picked = np.flatnonzero(is_new & (doublings > 0) & (corpus.posted[owners] > 0))
    picked = picked[np.argsort(rows[picked, TIME], kind="stable")]
    return rows[picked, TIME], corpus.summaries([name], owners[picked], rows[picked, AGE])[:, 0]


def window_means(signal: Signal, samples: Floats) -> Floats:
    """Of the differences from the usual, for each whole window."""
    sums = np.cumsum(signal.differences(samples).clip(-LARGEST, LARGEST), axis=0)
    return np.asarray((sums[WINDOW - 1 :] - np.vstack([0 * sums[:1], sums[:-WINDOW]])) / WINDOW)


def drifted(signal: Signal, samples: Floats, had_drifted: bool = False) -> np.ndarray:
    """For each of successive samples, whether the window that ends with it is too far from the usual.

    A feed that has drifted must come well within its limits again, or one near them would be heeded half of the time.
    """
    found = np.full(len(samples), had_drifted)
    if len(samples) >= WINDOW:
        distance = (np.abs(window_means(signal, samples)) / signal.limits).max(axis=1)
        is_clear = (distance > 1) | (distance < BACK_WITHIN)
        last_clear = np.maximum.accumulate(np.where(is_clear, np.arange(len(distance)), -1))
        found[WINDOW - 1 :] = np.where(last_clear < 0, had_drifted, distance[last_clear] > 1)
    return found
