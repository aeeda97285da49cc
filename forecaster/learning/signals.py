"""Learning what each signal is usually like, whether it tells anything, and the network that heeds those that do."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.learning.calibration.examples import Examples
from forecaster.learning.calibration.loss import log_loss
from forecaster.learning.calibration.training import Effort, train_network
from forecaster.model.fitted import network_inputs as column
from forecaster.model.fitted.calibration import BRANCHING_SHIFT, CELLS, SCALES, Network, outputs_of
from forecaster.model.fitted.signal_checks import WINDOW, drifted, samples_in, window_means
from forecaster.model.fitted.signals import PARTS, TERMS, Signal, Signals, place_of
from forecaster.threads.corpus import Corpus
from forecaster.threads.readings.summary import LEVEL
from forecaster.threads.readings.table import AGE, TOTAL, Readings

FEWEST_THREADS = 20  # in which a signal is known
CERTAIN = 3.0  # standard errors by which it must lower the errors of threads that were held out
FOLDS = 5
LEAST_SPREAD = 0.1
# A feed has drifted when a window's average is this many of its own deviations off, and by this factor at least.
DEVIATIONS, LEAST_DRIFT = 4.0, math.log(1.5)
MEDIAN_DEVIATION = 0.6745  # of a normal variable
UNCHANGING = 0.9  # the share of threads whose total never changes, which shows a leak
BORN_FINAL, AT_POST, LARGE = 0.1, 60.0, 6  # likewise of those that have their last one at once, if it is this large
EMPHASIS, BESIDE = 2.0, 0.5  # on the signals' inputs, and on the others


def learn_signals(
    corpus: Corpus,
    examples: Examples,
    under: Sequence[Network],
    used: Floats,
    trusted: Floats,
    effort: Effort,
    rng: np.random.Generator,
) -> Signals:
    """The `examples` are of the threads of `corpus`. The other arguments are those that trained the last network."""
    if not corpus.signals:
        return Signals()
    examples = examples.take(np.flatnonzero(examples.inputs[:, column.INFERRED] == 0))
    summaries = corpus.summaries(corpus.signals, examples.thread, examples.age)
    times, errors = corpus.start[examples.thread] + examples.age, _errors(examples, under)
    each = []
    for number, name in enumerate(corpus.signals):
        if _seems_final(corpus.readings[name].select(corpus.posted > 0)):
            each.append(Signal(name, leaks=True))
            continue
        sampled_at, samples = samples_in(corpus, name)
        signal, is_off = _usual(name, samples)
        summaries[np.append(False, is_off)[sampled_at.searchsorted(times, "right")], number] = np.nan
        gain = _gain(signal.inputs(summaries[:, number], examples.age), errors, examples)
        each.append(replace(signal, gain=round(gain, 4)) if gain else Signal(name))
    signals = Signals(tuple(each))
    own = signals.inputs(summaries, examples.age)
    if not len(rows := np.flatnonzero(own.any(axis=1))):
        return signals
    informed = examples._replace(inputs=np.hstack([examples.inputs, own], dtype=np.float32)).take(rows)
    used = np.append(BESIDE * used, np.full(own.shape[1], EMPHASIS))
    trusted = np.append(trusted, np.full(own.shape[1], np.inf))
    return replace(signals, network=train_network(informed, under, used, trusted, effort, rng))


def _seems_final(readings: Readings) -> bool:
    """Whether the totals are those of the day of an export: they never change, or new posts have them."""
    owners, rows = readings.flat()
    changes = np.bincount(owners[1:], (np.diff(rows[:, TOTAL]) != 0) & (np.diff(owners) == 0), len(readings.first))
    last, firsts = readings.last(TOTAL), readings.rows[readings.first[readings.lengths > 0]]
    is_born_final = (firsts[:, AGE] < AT_POST) & (firsts[:, TOTAL] >= last[readings.lengths > 0].clip(LARGE))
    if is_born_final.sum() >= max(FEWEST_THREADS, BORN_FINAL * len(firsts)) and np.ptp(last[readings.lengths > 0]):
        return True
    is_telling = (readings.lengths > 1) & (last != np.median(last))  # a constant is useless, but no leak
    return bool(is_telling.sum() >= FEWEST_THREADS and (changes[is_telling] == 0).mean() > UNCHANGING)


def _usual(name: str, samples: Floats) -> tuple[Signal, np.ndarray]:
    """The signal as most of these successive samples have it, and which of them lie where its feed was otherwise."""
    is_off = np.zeros(len(samples), bool)
    if len(samples) < 2 * WINDOW:
        return Signal(name), is_off
    signal = Signal(name, ranges=np.quantile(place_of(samples), [0.001, 0.999], axis=0))
    terms, measures = signal.terms(samples), samples[:, LEVEL:]
    for _ in range(3):
        kept = ~is_off
        signal = replace(signal, usual=_robust_regression(terms[kept], measures[kept]))
        means = window_means(signal, samples)
        middle = np.median(means, axis=0)
        deviation = np.median(np.abs(means - middle), axis=0) / MEDIAN_DEVIATION
        spreads = np.quantile(np.abs(signal.differences(samples[kept])), 0.68, axis=0).clip(LEAST_SPREAD)
        signal = replace(signal, spreads=spreads, limits=np.maximum(DEVIATIONS * deviation, LEAST_DRIFT))
        ends_off = drifted(replace(signal, usual=signal.usual + np.outer(np.arange(TERMS) == 0, middle)), samples)
        # A window shows a fault only some way into it, so the whole of each such window is left out.
        is_off = np.convolve(ends_off, np.ones(WINDOW))[WINDOW - 1 :] > 0
        if (~is_off).sum() < WINDOW:
            return Signal(name), is_off
    return signal, is_off


def _robust_regression(terms: Floats, measures: Floats) -> Floats:
    """Samples with a far total count for less and less, so that it follows the majority if there are two scales."""
    weights = np.ones(len(terms))
    for _ in range(8):
        weighted = terms.T * weights
        usual = np.linalg.solve(weighted @ terms + np.eye(TERMS), weighted @ measures)
        misses = np.abs(measures[:, 0] - terms @ usual[:, 0])
        weights = 1 / (1 + (misses / (4 * np.median(misses) + LEAST_SPREAD)) ** 4)
    return np.asarray(usual)


def _errors(examples: Examples, networks: Sequence[Network]) -> Floats:
    """Per example, how much its loss would fall if the forecast were higher. That is near zero for a good forecast."""
    outputs = outputs_of(networks, examples.inputs.astype(float))
    gradient = log_loss(outputs, examples, np.arange(len(outputs)))[1][:, :BRANCHING_SHIFT]
    return np.asarray(-gradient.reshape(len(outputs), -1, SCALES + CELLS)[:, :, SCALES:].sum(axis=(1, 2)))


def _gain(inputs: Floats, errors: Floats, examples: Examples) -> float:
    """The share of the errors' variance that a straight line through a signal's inputs explains; zero if in doubt."""
    rows = np.flatnonzero(inputs[:, PARTS.index("known")])
    if len(np.unique(threads := examples.thread[rows])) < FEWEST_THREADS:
        return 0.0
    terms, errors = inputs[rows, PARTS.index("level") :].clip(-4, 4), errors[rows] - errors[rows].mean()
    terms -= terms.mean(axis=0)
    left = errors.copy()
    for fold in range(FOLDS):
        seen = threads % FOLDS != fold
        weights = np.linalg.solve(terms[seen].T @ terms[seen] + np.eye(terms.shape[1]), terms[seen].T @ errors[seen])
        left[~seen] -= terms[~seen] @ weights
    by_thread = np.bincount(threads, errors**2 - left**2)
    is_certain = by_thread.sum() > CERTAIN * np.linalg.norm(by_thread)
    return float(by_thread.sum() / (errors @ errors)) if is_certain else 0.0
