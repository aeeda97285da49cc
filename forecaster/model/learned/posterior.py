"""The filter: one thread's posterior over latent classes, background mass and branching number.

Within class k a thread is a Hawkes process with background M b_k(age), kernel sum_j w_kj β_j exp(-β_j s) and
branching number ξ, under Gamma priors on M and ξ. Each comment adds one to M's shape if it replies to the post and to
ξ's if it replies to a comment; without a parent it is split by the two intensities. Both rates grow with exposure,
which follows from the age and the decayed sums, so silence counts as evidence without any update.
"""

import math
from typing import NamedTuple

import numpy as np

from forecaster.compiled import Floats, compiled
from forecaster.model.base import DIRECT, REPLY
from forecaster.model.learned.rhythm import elapsed

# The running values: these six, then one decayed sum per rate over all comments and one over direct replies, then
# per class the log evidence of the comments and the number taken as direct.
COUNT, LAST, TIED, DIRECTS, REPLIES, FIRST, SUMS = range(7)
# The columns of a posterior, one row per class.
WEIGHT, MASS_SHAPE, MASS_RATE, XI_SHAPE, XI_RATE = range(5)


class Prior(NamedTuple):
    """All ages are by the site's clock."""

    classes: Floats  # (classes, 5), laid out like a posterior
    kernels: Floats  # (classes, rates), each row summing to one
    remaining: Floats  # (edges, classes): the share of the background after each edge, from one down to zero
    rates: Floats
    edges: Floats
    clock: Floats


@compiled
def width(prior: Prior) -> int:
    return SUMS + 2 * prior.rates.size + 2 * len(prior.classes)


@compiled
def locate(edges: Floats, age: float) -> tuple[int, float]:
    """The bin that holds an age, and how far through it the age lies."""
    index = 0
    while index < edges.size - 2 and age >= edges[index + 1]:
        index += 1
    return index, min((age - edges[index]) / (edges[index + 1] - edges[index]), 1.0)


@compiled
def background_left(prior: Prior, k: int, index: int, part: float) -> float:
    return float((1 - part) * prior.remaining[index, k] + part * prior.remaining[index + 1, k])


@compiled
def absorb(prior: Prior, running: Floats, start: float, age: float, kind: int, count: float) -> None:
    """Add comments made at one moment. They do not excite each other.

    A late comment enters the decayed sums at its own time and the class evidence at the newest comment's.
    """
    rates, classes = prior.rates.size, len(prior.classes)
    evidence = SUMS + 2 * rates
    own = elapsed(prior.clock, start, age)
    if own > running[LAST]:
        for j in range(rates):
            decay = math.exp(-prior.rates[j] * (own - running[LAST]))
            running[SUMS + j] *= decay
            running[SUMS + rates + j] *= decay
        running[LAST], running[TIED] = own, 0.0
    index, part = locate(prior.edges, running[LAST])
    span = prior.edges[index + 1] - prior.edges[index]
    for k in range(classes):
        directs = running[evidence + classes + k]
        excitation, exposure = 0.0, 0.0
        for j in range(rates):
            excitation += prior.kernels[k, j] * prior.rates[j] * max(running[SUMS + j] - running[TIED], 0.0)
            exposure += prior.kernels[k, j] * (running[COUNT] - running[SUMS + j])
        mass_rate = prior.classes[k, MASS_RATE] + (1 - background_left(prior, k, index, part))
        xi_rate = prior.classes[k, XI_RATE] + exposure
        density = (prior.remaining[index, k] - prior.remaining[index + 1, k]) / span
        direct = (prior.classes[k, MASS_SHAPE] + directs) / mass_rate * density + 1e-300
        reply = (prior.classes[k, XI_SHAPE] + running[COUNT] - directs) / xi_rate * excitation
        if kind == DIRECT:
            reply = 0.0
        elif kind == REPLY and excitation > 0:  # otherwise its parent is missing, or shares its timestamp
            direct, reply = 0.0, reply + 1e-300
        share = direct / (direct + reply)
        # The survival terms between comments telescope into these two logarithms and the last ones in `infer`.
        gain = math.log((direct + reply) * xi_rate)
        if share > 0:
            gain += share * math.log(mass_rate / xi_rate)
        running[evidence + k] += count * gain
        running[evidence + classes + k] += count * share
    lateness = running[LAST] - own
    for j in range(rates):
        weight = count if lateness == 0 else count * math.exp(-prior.rates[j] * lateness)
        running[SUMS + j] += weight
        running[SUMS + rates + j] += weight * (kind == DIRECT)
    running[FIRST] = own if running[COUNT] == 0 else min(running[FIRST], own)
    running[COUNT] += count
    running[TIED] += count * (lateness == 0)
    running[DIRECTS] += count * (kind == DIRECT)
    running[REPLIES] += count * (kind == REPLY)


@compiled
def absorb_unpacked(
    parts: tuple[Floats, Floats, Floats, Floats, Floats, Floats],
    running: Floats,
    start: float,
    age: float,
    kind: int,
    count: float,
) -> None:
    """For calls from Python, where numba takes ten times as long to recognise a named tuple as to do the work."""
    absorb(Prior(*parts), running, start, age, kind, count)


@compiled
def fold(prior: Prior, start: float, comments: Floats, marks: Floats) -> Floats:
    running = np.zeros(width(prior))
    frozen = np.empty((marks.size, running.size))
    row = 0
    for mark in range(marks.size):
        while row < len(comments) and comments[row, 0] <= marks[mark]:
            absorb(prior, running, start, comments[row, 0], int(comments[row, 1]), comments[row, 2])
            row += 1
        for column in range(running.size):
            frozen[mark, column] = running[column]
    return frozen


@compiled
def infer(prior: Prior, running: Floats, now: float, posterior: Floats, sums: Floats) -> float:
    """Fill in the posterior and both sets of decayed sums at clock age `now`; return the log evidence."""
    rates, classes = prior.rates.size, len(prior.classes)
    evidence = SUMS + 2 * rates
    for j in range(rates):
        decay = math.exp(-prior.rates[j] * max(now - running[LAST], 0.0))
        sums[j], sums[rates + j] = decay * running[SUMS + j], decay * running[SUMS + rates + j]
    index, part = locate(prior.edges, now)
    best = -np.inf
    for k in range(classes):
        before, after = prior.classes[k], posterior[k]
        exposure = 0.0
        for j in range(rates):
            exposure += prior.kernels[k, j] * (running[COUNT] - sums[j])
        directs = running[evidence + classes + k]
        after[MASS_SHAPE] = before[MASS_SHAPE] + directs
        after[MASS_RATE] = before[MASS_RATE] + (1 - background_left(prior, k, index, part))
        after[XI_SHAPE] = before[XI_SHAPE] + running[COUNT] - directs
        after[XI_RATE] = before[XI_RATE] + exposure
        score = running[evidence + k] + math.log(before[WEIGHT])
        for shape in (MASS_SHAPE, XI_SHAPE):
            score += before[shape] * math.log(before[shape + 1]) - after[shape] * math.log(after[shape + 1])
        after[WEIGHT] = score
        best = max(best, score)
    total = 0.0
    for k in range(classes):
        posterior[k, WEIGHT] = math.exp(posterior[k, WEIGHT] - best)
        total += posterior[k, WEIGHT]
    for k in range(classes):
        posterior[k, WEIGHT] /= total
    return best + math.log(total)
