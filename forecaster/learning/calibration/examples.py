"""Past forecasting situations and what came of them, to train the calibration on."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forecaster.common.compiled import Floats, Ints
from forecaster.model.base import Moments
from forecaster.model.fitted import posterior
from forecaster.model.fitted.calibration import BRANCHINGS
from forecaster.model.fitted.site import Expectation
from forecaster.threads.corpus import Corpus
from forecaster.threads.readings.table import AGE

HORIZONS, ASKED = 12, 4  # each example asks for a few of the horizons
CHUNK = 5_000
POLLED_POSTS = 0.015  # examples at the post of a polled thread, for each unit of `each`
Singles = NDArray[np.float32]
Shifts = Callable[[Ints, Floats], Floats]  # of these threads, as they stood at these ages


class Examples(NamedTuple):
    thread: Ints
    age: Floats
    inputs: Singles
    outcome: Floats  # (examples, ASKED) new comments
    arrivals: Singles  # (examples, ASKED, cells): those that the posterior expects within the horizon
    horizon: Ints  # (examples, ASKED): a row of `subtrees`
    subtrees: Floats  # (horizons, BRANCHINGS, 2, cells): the mean size of an arrival's subtree, and its mean square

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        offsets = np.cumsum([0] + [len(part.subtrees) for part in parts])
        moved = [part._replace(horizon=part.horizon + offset) for part, offset in zip(parts, offsets, strict=False)]
        return cls(*map(np.concatenate, zip(*moved, strict=True)))

    def take(self, rows: Ints) -> "Examples":
        return Examples._make([*(part[rows] for part in self[:-1]), self.subtrees])


def draw_examples(
    corpus: Corpus, expectation: Expectation, shifts: Shifts, each: int, oldest: float, rng: np.random.Generator
) -> list[Examples]:
    """About `each` for every thread, at ages and horizons up to `oldest`."""
    horizons = np.geomspace(expectation.edges[1], 0.8 * oldest, HORIZONS)
    threads, ages = draw_moments(corpus, each, expectation.edges[1] / 4, oldest, rng)
    outcomes = np.column_stack([corpus.outcomes(threads, ages, horizon) for horizon in horizons])
    usable = (~np.isnan(outcomes)).sum(axis=1)
    threads, ages, outcomes, usable = (part[usable > 0] for part in (threads, ages, outcomes, usable))
    # One horizon from each stretch of those that can be scored. Long ones are harder, and are asked more often.
    places = (np.sqrt((np.arange(ASKED) + rng.random((len(ages), ASKED))) / ASKED) * usable[:, None]).astype(int)
    asked = np.take_along_axis(np.isnan(outcomes).argsort(axis=1, kind="stable"), places, axis=1)
    parts, subtrees = [], _subtrees(expectation, horizons)
    for rows in (slice(first, first + CHUNK) for first in range(0, len(ages), CHUNK)):
        some, age = corpus.select(threads[rows]), ages[rows]
        running = posterior.fold(expectation.prior, some.start, some.rows, some.first, some.stop, age)
        moments = Moments(running, some.start, age, (), 1 - some.posted, shifts(threads[rows], age))
        if some.is_polled and some.snapshots:
            moments = moments._replace(stretch=np.maximum(age - some.snapshots.cut(age).last(AGE, back=1), 1.0))
        outcome = np.take_along_axis(outcomes[rows], asked[rows], axis=1)
        inputs, arrivals = _expected(expectation, moments, horizons, asked[rows])
        parts.append(Examples(threads[rows], age, inputs, outcome, arrivals, asked[rows], subtrees))
    return parts


def draw_moments(
    corpus: Corpus, each: int, youngest: float, oldest: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Threads and ages to forecast from: some spread over the logarithm of age, as ticks are, and some at events.

    Whether an event is picked depends on its rank alone. Picking among all of a thread's events would tell the
    calibration something about the future. The chance falls slowly with rank, so the busiest threads get many.
    A polled thread is forecast from a snapshot, or from its post before it has one.
    """
    if corpus.is_polled:
        threads, ages = corpus.events()
        rank = np.arange(len(threads)) - np.searchsorted(threads, threads)
        picked = rng.random(len(rank)) < each * _chance_of_snapshot(rank)
        posts = np.flatnonzero((rng.random(len(corpus)) < each * POLLED_POSTS) & (corpus.posted > 0))
        threads, ages = np.append(posts, threads[picked]), np.append(np.zeros(len(posts)), ages[picked])
        order = np.argsort(threads, kind="stable")
        return threads[order], ages[order]
    places = (np.arange(each) + rng.random((len(corpus), each))) / each
    spread = youngest * ((oldest / youngest) ** (places**0.7) - 1)
    threads, ages = corpus.events()
    rank = np.arange(len(threads)) - np.searchsorted(threads, threads)
    picked = rng.random(len(rank)) < each * _chance_of_event(rank)
    threads = np.concatenate([np.repeat(np.arange(len(corpus)), each), threads[picked]])
    ages = np.concatenate([spread.ravel(), ages[picked]])
    order = np.lexsort((ages, threads))
    order = order[ages[order] >= corpus.appeared[threads[order]]]
    return threads[order], ages[order]


def moments_per_age(corpus: Corpus) -> float:
    """About how many `draw_moments` gives, for each unit of `each`."""
    if corpus.is_polled and corpus.snapshots:
        lengths = corpus.snapshots.lengths
        return float(_chance_of_snapshot(np.arange(lengths.max() + 1)).cumsum()[lengths].sum())
    lengths = corpus.stop - corpus.first
    return len(corpus) + float(_chance_of_event(np.arange(lengths.max() + 1)).cumsum()[lengths].sum())


def _chance_of_event(rank: Ints) -> Floats:
    return np.asarray(np.where(rank, (1 + rank) ** -0.85, 1.5) / 8)


def _chance_of_snapshot(rank: Ints) -> Floats:
    return np.asarray((1 + rank) ** -0.85 / 4)


def _expected(expectation: Expectation, moments: Moments, horizons: Floats, asked: Ints) -> tuple[Singles, Singles]:
    inputs, by_horizon = expectation(moments, horizons.tolist())
    arrivals = np.zeros((*asked.shape, len(expectation.edges) - 1), np.float32)
    for index, within in enumerate(by_horizon):
        rows, slots = np.nonzero(asked == index)
        arrivals[rows, slots, : within.shape[1]] = within[rows]
    return inputs.astype(np.float32), arrivals


def _subtrees(expectation: Expectation, horizons: Floats) -> Floats:
    subtrees = np.zeros((len(horizons), len(BRANCHINGS), 2, len(expectation.edges) - 1))
    for index, horizon in enumerate(horizons):
        inverter = expectation.cells.inverter(horizon)
        subtrees[index, :, :, : inverter.mean.shape[1]] = np.stack([inverter.mean, inverter.square], axis=1)
    return subtrees
