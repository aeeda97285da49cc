"""What a thread's posterior expects next, and the summary of it that the calibration reads."""

import math

import numpy as np

from forecaster.compiled import Floats, compiled
from forecaster.model.learned.classes import RATES
from forecaster.model.learned.posterior import (
    COUNT,
    DIRECTS,
    FIRST,
    MASS_RATE,
    MASS_SHAPE,
    REPLIES,
    WEIGHT,
    XI_RATE,
    XI_SHAPE,
    Prior,
    background_left,
    infer,
    locate,
)
from forecaster.model.learned.rhythm import DAY, elapsed

RELATIVE_SPANS = (1 / 30, 1 / 10, 1 / 3, 1.0)  # of the thread's age
PROBES = (1, 3, 5, 7)  # cell edges

# The columns. Model files store weights by position, so the order is part of their format.
BRANCHING, SPREAD, ERA, WALL_AGE = range(4)
DAY_COS, DAY_SIN, HALF_DAY_COS, HALF_DAY_SIN, WEEK_COS, WEEK_SIN = range(4, 10)
AGE, SIZE, SMALLNESS, FIRST_AGE, DIRECT_SHARE, REPLY_SHARE, BACKGROUND_SHARE = range(10, 17)
EXPECTED = 17  # one for each of PROBES: the arrivals expected by then
RECENT = EXPECTED + len(PROBES)  # one for each rate: the decayed sum of comments
RELATIVE = RECENT + RATES  # two for each of RELATIVE_SPANS: the decayed sum, and the direct replies' share of it
CLASS_WEIGHTS = RELATIVE + 2 * len(RELATIVE_SPANS)  # one for each class


@compiled
def look_ahead(prior: Prior, running: Floats, start: Floats, age: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """Per thread: the expected first-generation arrivals later than each lag, and the features.

    First-generation arrivals are replies to the post or to a comment already seen: the integral of the paper's ν,
    averaged over the posterior. `lags` starts with the model's cell edges.
    """
    rates, classes = prior.rates.size, len(prior.classes)
    later = np.empty((age.size, lags.size))
    features = np.empty((age.size, CLASS_WEIGHTS + classes))
    posterior, sums = np.empty((classes, 5)), np.empty(2 * rates)
    masses, pending = np.empty(classes), np.empty(rates)
    for row in range(age.size):
        now = elapsed(prior.clock, start[row], age[row])
        infer(prior, running[row], now, posterior, sums)
        pending[:] = 0.0
        for k in range(classes):
            masses[k] = posterior[k, WEIGHT] * posterior[k, MASS_SHAPE] / posterior[k, MASS_RATE]
            xi = posterior[k, WEIGHT] * posterior[k, XI_SHAPE] / posterior[k, XI_RATE]
            for j in range(rates):
                pending[j] += xi * prior.kernels[k, j] * sums[j]
        for column in range(lags.size):
            then = max(elapsed(prior.clock, start[row], age[row] + lags[column]), now)
            index, part = locate(prior.edges, then)
            total = 0.0
            for k in range(classes):
                total += masses[k] * background_left(prior, k, index, part)
            for j in range(rates):
                exponent = prior.rates[j] * (then - now)
                if exponent < 40:
                    total += pending[j] * math.exp(-exponent)
            later[row, column] = total
        features[row, ERA] = start[row]  # held within the trained range, so new threads follow the latest ones
        features[row, WALL_AGE] = math.sqrt(age[row] / prior.edges[1])  # front pages and closing dates go by this clock
        _describe_calendar(start[row] + age[row], features[row])
        _describe(prior, running[row], now, posterior, sums, later[row], features[row])
    return later, features


@compiled
def _describe_calendar(time: float, features: Floats) -> None:
    angle = time % DAY * (2 * math.pi / DAY)
    cos, sin = math.cos(angle), math.sin(angle)
    features[DAY_COS], features[DAY_SIN] = cos, sin
    features[HALF_DAY_COS], features[HALF_DAY_SIN] = cos * cos - sin * sin, cos * sin
    angle = time % (7 * DAY) * (2 * math.pi / (7 * DAY))
    features[WEEK_COS], features[WEEK_SIN] = math.cos(angle), math.sin(angle)


@compiled
def _describe(
    prior: Prior, running: Floats, now: float, posterior: Floats, sums: Floats, later: Floats, features: Floats
) -> None:
    """Counts enter as ratios to the thread's size, so that a thread larger than any in training still fits."""
    rates, classes, unit = prior.rates.size, len(prior.classes), prior.edges[1]
    count = running[COUNT]
    index, part = locate(prior.edges, now)
    branching, mean, square, background = 0.0, 1e-100, 0.0, 0.0
    for k in range(classes):
        weight, xi = posterior[k, WEIGHT], posterior[k, XI_SHAPE] / posterior[k, XI_RATE]
        direct = posterior[k, MASS_SHAPE] / posterior[k, MASS_RATE] * background_left(prior, k, index, part)
        replies = 0.0
        for j in range(rates):
            replies += xi * prior.kernels[k, j] * sums[j]
        variance = direct**2 / posterior[k, MASS_SHAPE] + replies**2 / posterior[k, XI_SHAPE]
        branching += weight * (direct + replies + 1e-100) * xi
        background += weight * direct
        mean += weight * (direct + replies)
        square += weight * ((direct + replies) ** 2 + variance)
        features[CLASS_WEIGHTS + k] = math.sqrt(weight)
    features[BRANCHING] = branching / mean
    features[SPREAD] = math.log(max(square / mean**2 - 1, 0.0) + 0.03)

    size = count + 1
    features[AGE] = math.log(now + unit)
    features[SIZE] = math.log(size)
    features[SMALLNESS] = 1 / size
    features[FIRST_AGE] = math.log((running[FIRST] if count > 0 else now) + unit)
    features[DIRECT_SHARE] = running[DIRECTS] / size
    features[REPLY_SHARE] = running[REPLIES] / size
    features[BACKGROUND_SHARE] = background / mean
    for number, probe in enumerate(PROBES):
        features[EXPECTED + number] = math.log(max(later[0] - later[probe], 0.0) / size + 1e-5)
    for j in range(rates):
        features[RECENT + j] = math.log((sums[j] + 0.3) / size)
    step = math.log(prior.rates[0] / prior.rates[1])
    anchor = math.log((now + unit) * prior.rates[0])
    for number, span in enumerate(RELATIVE_SPANS):  # the same sums, on time scales that grow with the thread's age
        position = min(max((anchor + math.log(span)) / step, 0.0), rates - 1.000001)
        j, part = int(position), position % 1
        recent = (1 - part) * sums[j] + part * sums[j + 1]
        direct = (1 - part) * sums[rates + j] + part * sums[rates + j + 1]
        features[RELATIVE + 2 * number] = (1 - part) * features[RECENT + j] + part * features[RECENT + j + 1]
        features[RELATIVE + 2 * number + 1] = direct / (recent + 1)
