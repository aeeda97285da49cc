"""A whole backtest, as the command and the Python function run it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from forecaster.alerts.rulefile import Rule, check_sections, with_section
from forecaster.backtesting.evaluation import evaluate, split
from forecaster.backtesting.walk_forward import Replayed
from forecaster.common.errors import InputError
from forecaster.learning.fit import fit
from forecaster.learning.online.timeline import learn_along
from forecaster.model.base import Model, check_known
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always
from forecaster.threads.corpus import Corpus
from forecaster.threads.polled import as_observed

Results = dict[str, Any]


class Tested(NamedTuple):
    results: Results
    threads: Corpus  # of the test
    past: Replayed


def run_backtest(
    corpus: Corpus,
    names: Sequence[str],
    *,
    model: Model | None,
    learn: bool,
    max_age: float,
    features: Sequence[str],
    share: float,
    ages: Sequence[float],
    horizons: Sequence[float],
    intervals: Sequence[float],
    rules: Sequence[Rule],
    signals: Sequence[str] = (),
    sections: str | None = None,
    keep_incidents: bool = False,
    step: Callable[[str], None] = lambda _: None,
) -> Tested:
    """With no `model`, one is fitted on the earlier `share` of the threads, or learned from the built-in one."""
    if math.inf in horizons:
        raise InputError("a backtest cannot score the horizon `final`, as no thread is known to have ended")
    if model and not learn:
        check_known(model, features, signals, "add --learn, or leave out --model")
        check_sections(rules, model)
    corpus = corpus.cut(max_age)
    train, test = split(corpus, share)
    if learn:
        features = with_section(features, sections, model)
        models = learn_along(corpus, model or load_model(), max_age, features, step, keep_incidents, signals)
    else:
        models = always(model or fit(train, step, keep_incidents))
    train, test, corpus = map(as_observed, (train, test, corpus))
    if not len(train) or not len(test):
        raise InputError("too little data to split: one side has no thread with a comment or a snapshot")
    step(f"Forecasting {len(test):,} threads.")
    results, past = evaluate(models, train, test, ages, horizons, intervals, rules)
    results["data"] = {
        "names": list(names),
        "comments": int(np.sum(corpus.sizes)),
        "first": float(corpus.start[0]),
        "last": corpus.end,
        "watched": float(test.watched.max()),
    }
    results["method"] = "learned" if learn else "given" if model else "fitted"
    until = model.provenance.until if model else None
    results["fitted_past_split"] = until if until is not None and until > results["split_at"] else None
    return Tested(results, test, past)
