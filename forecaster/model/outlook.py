"""What a thread's posterior expects next, and the summary of it that the calibration reads."""

import math

import numpy as np

from forecaster.compiled import Floats, compiled
from forecaster.model.posterior import (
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
from forecaster.model.rhythm import DAY, elapsed

# The first features. Model files store weights by position, so the order is part of their format.
BRANCHING, SPREAD, ERA, WALL_AGE, CALENDAR, GENERAL = 0, 1, 2, 3, 4, 10
RELATIVE_SPANS = (1 / 30, 1 / 10, 1 / 3, 1.0)
PROBES = (1, 3, 5, 7)  # cell edges at which the expected arrivals are features


@compiled
def feature_count(rates: int, classes: int) -> int:
    return GENERAL + 7 + len(PROBES) + rates + 2 * len(RELATIVE_SPANS) + classes


@compiled
def outlook(prior: Prior, running: Floats, start: Floats, age: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """Per thread: the expected first-generation arrivals later than each lag, and the features.

    First-generation arrivals are replies to the post or to a comment already seen: the integral of the paper's ν,
    averaged over the posterior. `lags` starts with the model's cell edges.
    """
    rates, classes = prior.rates.size, len(prior.classes)
    later = np.empty((age.size, lags.size))
    features = np.empty((age.size, feature_count(rates, classes)))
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
    features[CALENDAR], features[CALENDAR + 1] = cos, sin
    features[CALENDAR + 2], features[CALENDAR + 3] = cos * cos - sin * sin, cos * sin
    angle = time % (7 * DAY) * (2 * math.pi / (7 * DAY))
    features[CALENDAR + 4], features[CALENDAR + 5] = math.cos(angle), math.sin(angle)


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
        features[features.size - classes + k] = math.sqrt(weight)
    features[BRANCHING] = branching / mean
    features[SPREAD] = math.log(max(square / mean**2 - 1, 0.0) + 0.03)

    size = count + 1
    features[GENERAL] = math.log(now + unit)
    features[GENERAL + 1] = math.log(size)
    features[GENERAL + 2] = 1 / size
    features[GENERAL + 3] = math.log((running[FIRST] if count > 0 else now) + unit)
    features[GENERAL + 4] = running[DIRECTS] / size
    features[GENERAL + 5] = running[REPLIES] / size
    features[GENERAL + 6] = background / mean
    column = GENERAL + 7
    for probe in PROBES:
        features[column] = math.log(max(later[0] - later[probe], 0.0) / size + 1e-5)
        column += 1
    for j in range(rates):
        features[column + j] = math.log((sums[j] + 0.3) / size)
    step = math.log(prior.rates[0] / prior.rates[1])
    anchor = math.log((now + unit) * prior.rates[0])
    for number, span in enumerate(RELATIVE_SPANS):  # the same sums, on time scales that grow with the thread's age
        position = min(max((anchor + math.log(span)) / step, 0.0), rates - 1.000001)
        j, part = int(position), position % 1
        recent = (1 - part) * sums[j] + part * sums[j + 1]
        direct = (1 - part) * sums[rates + j] + part * sums[rates + j + 1]
        features[column + rates + 2 * number] = (1 - part) * features[column + j] + part * features[column + j + 1]
        features[column + rates + 2 * number + 1] = direct / (recent + 1)
