"""A site's daily rhythm, as a clock that runs fast at busy hours and slowly at quiet ones."""

import numpy as np

from forecaster.compiled import Floats, compiled
from forecaster.model.corpus import Corpus

DAY = 86400.0
STEPS = 96
HARMONICS = 3
# A harmonic's squared amplitude over its variance is about chi-squared with two degrees of freedom; noise passes
# this one time in a thousand.
SIGNIFICANT = 13.8


@compiled
def elapsed(clock: Floats, start: float, age: float) -> float:
    """The age of a thread by the site's clock. An empty clock is the ordinary one."""
    if clock.size == 0 or age == np.inf:
        return age
    phase = start % DAY
    return max(_reading(clock, phase + age) - _reading(clock, phase), 0.0)


@compiled
def _reading(clock: Floats, time: float) -> float:
    days = np.floor(time / DAY)
    position = (time - days * DAY) / DAY * STEPS
    step = min(max(int(position), 0), STEPS - 1)
    return float(days * DAY + clock[step] + (position - step) * (clock[step + 1] - clock[step]))


def clock_of(activity: Floats) -> Floats:
    """The clock's readings through one day, from the relative activity in each of its steps."""
    if activity.size == 0:
        return activity
    return np.concatenate([[0.0], np.cumsum(activity) * (DAY / activity.sum())])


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


def wall_ages(clock: Floats, start: float, ages: Floats) -> Floats:
    """The inverse of `elapsed`."""
    if clock.size == 0:
        return ages
    steps = np.linspace(0, DAY, STEPS + 1)
    days, within = np.divmod(np.interp(start % DAY, steps, clock) + ages, DAY)
    return np.maximum(days * DAY + np.interp(within, clock, steps) - start % DAY, 0)
