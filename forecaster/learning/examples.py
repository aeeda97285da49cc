"""Past forecasting situations and what came of them, to train the calibration on."""

from typing import NamedTuple

import numpy as np

from forecaster.compiled import Floats, Ints
from forecaster.model.base import Moments
from forecaster.model.corpus import Corpus
from forecaster.model.learned import posterior
from forecaster.model.learned.calibration import CELLS
from forecaster.model.learned.site import BRANCHINGS, Expectation

EXAMPLES = 120_000  # about; memory and time stop growing here
HORIZONS, ASKED = 12, 4  # each example asks for a few of the horizons
CHUNK = 10_000


class Examples(NamedTuple):
    thread: Ints
    features: Floats
    outcome: Floats  # (examples, ASKED) new comments; negative where the thread was not watched that long
    mean: Floats  # (examples, ASKED, CELLS): what each cell's arrivals and their subtrees add to the mean
    square: Floats  # likewise to the variance


def draw_examples(corpus: Corpus, expectation: Expectation, rng: np.random.Generator) -> Examples:
    oldest = expectation.edges[CELLS]
    horizons = np.geomspace(expectation.edges[1], 0.8 * oldest, HORIZONS)
    each = int(np.clip(EXAMPLES / len(corpus), 4, 60))
    threads, ages, running, outcomes = [], [], [], []
    for thread in range(len(corpus)):
        marks = _ages(corpus.thread(thread)[:, 0], each, expectation.edges[1] / 4, oldest, rng)
        marks = marks[marks + horizons[0] <= corpus.watched[thread]]
        ends = marks[:, None] + horizons
        new = corpus.counts(thread, ends) - corpus.counts(thread, marks)[:, None]
        threads.append(np.full(len(marks), thread))
        ages.append(marks)
        running.append(posterior.fold(expectation.prior, corpus.start[thread], corpus.thread(thread), marks))
        outcomes.append(np.where(ends <= corpus.watched[thread], new, -1.0))
    owner, age, frozen, outcome = map(np.concatenate, (threads, ages, running, outcomes))

    # One horizon from each stretch of those that can be scored. Long ones are harder, and are asked more often.
    usable = (outcome >= 0).sum(axis=1, keepdims=True)
    asked = (np.sqrt((np.arange(ASKED) + rng.random((len(age), ASKED))) / ASKED) * usable).astype(int)
    parts = []
    for rows in np.array_split(np.arange(len(age)), 1 + len(age) // CHUNK):
        moments = Moments(frozen[rows], corpus.start[owner[rows]], age[rows])
        parts.append(_expected(expectation, moments, horizons, asked[rows]))
    features, mean, square = map(np.concatenate, zip(*parts, strict=True))
    return Examples(owner, features, np.take_along_axis(outcome, asked, axis=1), mean, square)


def _ages(comments: Floats, count: int, youngest: float, oldest: float, rng: np.random.Generator) -> Floats:
    """Ages to forecast from: some spread over the logarithm of age, as ticks are, and some just after an event.

    Whether an event is picked depends on its rank alone. Picking among all of a thread's events would tell the
    calibration something about the future.
    """
    spread = youngest * ((oldest / youngest) ** (((np.arange(count) + rng.random(count)) / count) ** 0.7) - 1)
    events = np.concatenate([[0.0], comments])
    picked = rng.random(len(events)) < count / 8 / np.sqrt(1 + np.arange(len(events)) ** 2)
    return np.sort(np.concatenate([spread, events[picked]]))


def _expected(expectation: Expectation, moments: Moments, horizons: Floats, asked: Ints) -> tuple[Floats, ...]:
    features, table, arrivals = expectation(moments, horizons.tolist())
    blend = np.maximum(1 - np.abs(table[:, None] - np.arange(len(BRANCHINGS))), 0)
    mean, square = np.zeros((2, *asked.shape, CELLS))
    for index, (horizon, mass) in enumerate(zip(horizons, arrivals, strict=True)):
        inverter = expectation.cells.inverter(horizon)
        rows, slots = np.nonzero(asked == index)
        mean[rows, slots, : mass.shape[1]] = mass[rows] * (blend[rows] @ inverter.mean)
        square[rows, slots, : mass.shape[1]] = mass[rows] * (blend[rows] @ inverter.square)
    return features, mean, square
