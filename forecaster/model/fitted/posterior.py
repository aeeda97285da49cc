"""The filter: one thread's posterior over latent classes, background mass and branching number.

Within class k a thread is a Hawkes process with background M b_k(age), kernel sum_j w_kj β_j exp(-β_j s) and
branching number ξ, under Gamma priors on M and ξ. Each comment adds one to M's shape if it replies to the post and to
ξ's if it replies to a comment; without a parent it is split by the two intensities. Both rates grow with exposure,
which follows from the age and the decayed sums, so silence counts as evidence without any update.
What is known of the post shifts the prior on the class and on M. That too is applied only when the posterior is asked
for, so the running values do not depend on it.
"""

import math
from typing import NamedTuple

import numpy as np

from forecaster.common.compiled import Floats, Ints, compiled, subroutine
from forecaster.model.fitted.rhythm import elapsed
from forecaster.threads.kinds import DIRECT, REPEAT, REPLY

# The running values: these six, then one decayed sum per rate over all comments and one over direct replies, then
# per class the log evidence of the comments and the number taken as direct. A model with slow rates goes on with
# the comments set aside as automatic, and a decayed sum for each slow rate.
COUNT, LAST, TIED, DIRECTS, REPLIES, FIRST, SUMS = range(7)
# The columns of a posterior, one row per class.
WEIGHT, MASS_SHAPE, MASS_RATE, XI_SHAPE, XI_RATE = range(5)
# The entries of `Prior.limits`.
AUTOMATIC_WITHIN, MOST_EVIDENCE, COARSE_FROM = range(3)
MOST_AUTOMATIC = 2


class Prior(NamedTuple):
    """All ages are by the site's clock."""

    classes: Floats  # (classes, 5), laid out like a posterior
    kernels: Floats  # (classes, rates), each row summing to one
    remaining: Floats  # (edges, classes): the share of the background after each edge, from one down to zero
    rates: Floats
    edges: Floats
    clock: Floats
    slow_rates: Floats
    slopes: Floats  # (classes, 2): what a unit of shift adds to the log of the class's share, and of its mass
    limits: Floats


@subroutine
def automatic_column(prior: Prior) -> int:
    """Where the running values hold the number of automatic comments. The slow sums follow it."""
    return SUMS + 2 * prior.rates.size + 2 * len(prior.classes)


@subroutine
def width(prior: Prior) -> int:
    return automatic_column(prior) + (1 + prior.slow_rates.size if prior.slow_rates.size else 0)


@subroutine
def locate(edges: Floats, age: float) -> tuple[int, float]:
    """The bin that holds an age, and how far through it the age lies."""
    index = 0
    while index < edges.size - 2 and age >= edges[index + 1]:
        index += 1
    return index, min((age - edges[index]) / (edges[index + 1] - edges[index]), 1.0)


@subroutine
def background_left(prior: Prior, k: int, index: int, part: float) -> float:
    return float((1 - part) * prior.remaining[index, k] + part * prior.remaining[index + 1, k])


@subroutine
def absorb(prior: Prior, running: Floats, start: float, age: float, kind: int, count: float) -> None:
    """Add comments made at one moment. They do not excite each other, and may be earlier than the newest."""
    if kind >= REPEAT:
        return
    rates, automatic = prior.rates.size, automatic_column(prior)
    # No person reads a post and answers this fast. A bot that greets every post says nothing about this one.
    if age < prior.limits[AUTOMATIC_WITHIN]:
        set_aside = min(count, MOST_AUTOMATIC - running[automatic])
        running[automatic] += set_aside
        count -= set_aside
        if count <= 0:
            return
    own = elapsed(prior.clock, start, age)
    for j in range(prior.slow_rates.size):
        decay = math.exp(-prior.slow_rates[j] * abs(own - running[LAST]))
        total = running[automatic + 1 + j]
        running[automatic + 1 + j] = total * decay + count if own > running[LAST] else total + count * decay
    if own > running[LAST]:
        for j in range(rates):
            decay = math.exp(-prior.rates[j] * (own - running[LAST]))
            running[SUMS + j] *= decay
            running[SUMS + rates + j] *= decay
        running[LAST], running[TIED] = own, 0.0
    _weigh(prior, running, own, kind, count)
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


@subroutine
def _weigh(prior: Prior, running: Floats, own: float, kind: int, count: float) -> None:
    """Add to each class's evidence, and to the comments that it takes as direct.

    A long thread's record keeps no exact times, and its forecast must not hang on them. So as a thread grows, comments
    without a parent are split less by the two intensities and more by the class's usual share. A late one is split by
    that share alone, and says nothing of the kernel, since what excited it is no longer known.
    """
    rates, classes, late = prior.rates.size, len(prior.classes), own < running[LAST]
    evidence = SUMS + 2 * rates
    coarse = 1.0 if late else 1 - 1 / (1 + (running[COUNT] / prior.limits[COARSE_FROM]) ** 2)
    index, part = locate(prior.edges, own)
    span = prior.edges[index + 1] - prior.edges[index]
    for k in range(classes):
        directs = running[evidence + classes + k]
        excitation, exposure = 0.0, 0.0
        for j in range(rates):
            excitation += prior.kernels[k, j] * prior.rates[j] * max(running[SUMS + j] - running[TIED], 0.0)
            exposure += prior.kernels[k, j] * (running[COUNT] - running[SUMS + j])
        if late:
            excitation = 1 / span
        mass_rate = prior.classes[k, MASS_RATE] + (1 - background_left(prior, k, index, part))
        xi_rate = prior.classes[k, XI_RATE] + exposure
        density = (prior.remaining[index, k] - prior.remaining[index + 1, k]) / span
        direct = (prior.classes[k, MASS_SHAPE] + directs) / mass_rate * density + 1e-300
        reply = (prior.classes[k, XI_SHAPE] + running[COUNT] - directs) / xi_rate * excitation
        if kind == DIRECT or excitation <= 0:  # a reply's parent may be missing, or share its timestamp
            share = 1.0
        elif kind == REPLY:
            share = 0.0
        else:
            usual = 1 - prior.classes[k, XI_SHAPE] / prior.classes[k, XI_RATE]
            share = (1 - coarse) * direct / (direct + reply) + coarse * usual
        # The survival terms between comments telescope into these two logarithms and the last ones in `infer`.
        if share > 0:
            running[evidence + k] += count * share * math.log(direct * mass_rate / share)
        if share < 1:
            running[evidence + k] += count * (1 - share) * math.log((reply + 1e-300) * xi_rate / (1 - share))
        running[evidence + classes + k] += count * share


@compiled
def absorb_unpacked(
    parts: tuple[Floats, ...],
    running: Floats,
    start: float,
    age: float,
    kind: int,
    count: float,
) -> None:
    """For calls from Python, where numba takes ten times as long to recognise a named tuple as to do the work."""
    absorb(Prior(*parts), running, start, age, kind, count)


@compiled
def fold(prior: Prior, starts: Floats, comments: Floats, first: Ints, stop: Ints, marks: Floats) -> Floats:
    """The running values at each mark, from its thread's `comments[first:stop]`. A thread's marks ascend."""
    running = np.zeros(width(prior))
    frozen = np.empty((marks.size, running.size))
    row = 0
    for mark in range(marks.size):
        if mark == 0 or first[mark] != first[mark - 1] or stop[mark] != stop[mark - 1]:
            running[:], row = 0.0, first[mark]
        while row < stop[mark] and comments[row, 0] <= marks[mark]:
            absorb(prior, running, starts[mark], comments[row, 0], int(comments[row, 1]), comments[row, 2])
            row += 1
        for column in range(running.size):
            frozen[mark, column] = running[column]
    return frozen


@subroutine
def infer(prior: Prior, running: Floats, now: float, shift: float, posterior: Floats, sums: Floats) -> float:
    """Fill in the posterior and both sets of decayed sums at clock age `now`; return the log evidence."""
    rates, classes = prior.rates.size, len(prior.classes)
    evidence = SUMS + 2 * rates
    for j in range(rates):
        decay = math.exp(-prior.rates[j] * max(now - running[LAST], 0.0))
        sums[j], sums[rates + j] = decay * running[SUMS + j], decay * running[SUMS + rates + j]
    index, part = locate(prior.edges, now)
    # No class describes a large thread exactly, so its many comments count for less than their number in the choice.
    heed = 1 / (1 + running[COUNT] / prior.limits[MOST_EVIDENCE])
    best = -np.inf
    for k in range(classes):
        before, after = prior.classes[k], posterior[k]
        exposure = 0.0
        for j in range(rates):
            exposure += prior.kernels[k, j] * (running[COUNT] - sums[j])
        directs = running[evidence + classes + k]
        after[MASS_SHAPE] = before[MASS_SHAPE] + directs
        mass_rate = before[MASS_RATE] * math.exp(-shift * prior.slopes[k, 1])
        after[MASS_RATE] = mass_rate + (1 - background_left(prior, k, index, part))
        after[XI_SHAPE] = before[XI_SHAPE] + running[COUNT] - directs
        after[XI_RATE] = before[XI_RATE] + exposure
        score = running[evidence + k]
        score += before[MASS_SHAPE] * math.log(mass_rate) - after[MASS_SHAPE] * math.log(after[MASS_RATE])
        score += before[XI_SHAPE] * math.log(before[XI_RATE]) - after[XI_SHAPE] * math.log(after[XI_RATE])
        score = heed * score + math.log(before[WEIGHT]) + shift * prior.slopes[k, 0]
        after[WEIGHT] = score
        best = max(best, score)
    total = 0.0
    for k in range(classes):
        posterior[k, WEIGHT] = math.exp(posterior[k, WEIGHT] - best)
        total += posterior[k, WEIGHT]
    for k in range(classes):
        posterior[k, WEIGHT] /= total
    return best + math.log(total)
