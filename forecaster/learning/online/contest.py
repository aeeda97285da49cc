"""Fitting candidates, and judging them against the model in use."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forecaster.common.compiled import Ints
from forecaster.common.errors import InputError
from forecaster.learning.description import describe_sample
from forecaster.learning.fit import fit_threads, shortfall
from forecaster.learning.online import trial
from forecaster.learning.online.sample import held_out
from forecaster.learning.quiet_site import scaled_down
from forecaster.learning.regression import History
from forecaster.model.base import Model
from forecaster.model.fitted.site import SiteModel
from forecaster.threads.corpus import Corpus

log = logging.getLogger(__name__)

FEWEST_THREADS, FEWEST_COMMENTS = 25, 25  # to train on
HALF_LIFE = 8000  # threads; older ones are trained on less often
BEFORE_A_CHANGE = 0.25  # threads from before a change that are trained on, for each one since
UNUSABLE = 100.0  # a loss that no model which can forecast at all comes near
ADOPTED, REFUSED, WAITING = "adopted", "refused", "waiting"


@dataclass(frozen=True)
class Verdict:
    outcome: str
    reason: str
    candidate_score: float | None = None
    current_score: float | None = None

    @property
    def cause(self) -> str:
        """One of a few words, for a metric's label."""
        refused = "failed" if self.candidate_score is None else "worse"
        return {ADOPTED: "better", REFUSED: refused, WAITING: "too_little_data"}[self.outcome]

    def __str__(self) -> str:
        opening = {ADOPTED: "adopted a new model", REFUSED: "refused a candidate", WAITING: "no candidate yet"}
        return f"{opening[self.outcome]}: {self.reason}"


TOO_YOUNG = Verdict(WAITING, "the threads that are held out are too young to score a candidate on")


Contest = Callable[[Model, History | None, Corpus, float], tuple[Verdict, SiteModel | None]]


def contest(
    in_use: Model, history: History | None, corpus: Corpus, changed_at: float
) -> tuple[Verdict, SiteModel | None]:
    """Fit one candidate, or two after a change. The best is returned, unless the model in use does better."""
    held = np.array(list(map(held_out, corpus.ids)))
    changed = corpus.start >= changed_at
    choices = [one for one in _training_sets(~held, changed) if not _lack(corpus, one)]
    quiet = None if choices else scaled_down(corpus.select(~held))
    if not choices and not quiet:
        return Verdict(WAITING, f"there are {_lack(corpus, np.flatnonzero(~held))} to train on"), None
    tested = held & changed if (held & changed).sum() >= trial.FEWEST_THREADS else held
    if tested.sum() < trial.FEWEST_THREADS:
        return Verdict(WAITING, f"{tested.sum()} threads are held out, where {trial.FEWEST_THREADS} are needed"), None
    log.info("fitting a candidate on %d threads", len(choices[0]) if choices else (~held).sum())
    try:
        fits: list[tuple[SiteModel, History | None]] = [(quiet, None)] if quiet else []
        fits += [fit_threads(corpus, one, True, describe_sample(corpus.select(one))) for one in choices]
        oldest = reach_of(corpus) if quiet else float(fits[0][0].classes.edges[-1])
        test = trial.Trial(corpus, np.flatnonzero(tested), oldest)
        if test.threads < trial.FEWEST_THREADS:
            return TOO_YOUNG, None
        scores = [test.score(*one) for one in fits]
    except (ValueError, ArithmeticError) as error:  # data so odd that the numerics give up
        return Verdict(REFUSED, str(error)), None
    try:
        current = test.score(in_use, history)
    except InputError:  # fixed parameters that explode within the trial's horizons
        current = UNUSABLE
    best = int(np.argmin(scores))
    comparison = f"it scored {scores[best]:.4f} and the model in use {current:.4f} on {test.threads} held-out threads"
    if not scores[best] <= current:
        return Verdict(REFUSED, f"{comparison}, and lower is better", scores[best], current), None
    return Verdict(ADOPTED, comparison, scores[best], current), fits[best][0]


def reach_of(corpus: Corpus) -> float:
    """How long the oldest threads have been watched, passing over two that may be misdated."""
    return float(np.sort(corpus.watched)[-3:][0])


def _training_sets(allowed: np.ndarray, changed: np.ndarray) -> list[Ints]:
    """The threads to train each candidate on: the recent ones, and mostly those since a change.

    After a mild change the first set does as well, having more threads. After a ninefold rise, a model that is fitted
    to both sides of it can expect two or three times too many comments, for days.
    """
    draws = np.random.default_rng(0).random(len(allowed))
    newer_threads = np.arange(len(allowed))[::-1]
    recent = allowed & (draws < 2 * 0.5 ** (newer_threads / HALF_LIFE))
    since, before = (recent & changed).sum(), (recent & ~changed).sum()
    if before <= BEFORE_A_CHANGE * since:
        return [np.flatnonzero(recent)]
    mostly_since = recent & (changed | (draws < BEFORE_A_CHANGE * since / before))
    return [np.flatnonzero(recent), np.flatnonzero(mostly_since)]


def _lack(corpus: Corpus, chosen: Ints) -> str | None:
    return shortfall(corpus.select(chosen), FEWEST_THREADS, FEWEST_COMMENTS)
