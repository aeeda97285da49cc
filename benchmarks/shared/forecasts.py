"""When each thread is forecast in a comparison with the trees, and what our model says then."""

import numpy as np

from forecaster.learning.scores import SCORED
from forecaster.model.forecast import forecast
from forecaster.model.predict import moments_along


def moments(corpus, age):
    """Threads and their ages. A polled one is forecast at its first snapshot near that age, if it has one."""
    if not corpus.is_polled:
        return np.arange(len(corpus)), np.full(len(corpus), age)
    threads, ages = corpus.events()
    near = np.flatnonzero((ages > 0.7 * age) & (ages < 1.5 * age))
    first = near[np.unique(threads[near], return_index=True)[1]]
    return threads[first], ages[first]


def ours(models, test, asked, horizons):
    """For each of the ages that are `asked`, the means and the quantiles of new comments."""
    threads, ages = map(np.concatenate, zip(*asked, strict=True))
    order = np.lexsort((ages, threads))
    means, quantiles = np.empty((len(order), len(horizons))), np.empty((len(order), len(horizons), len(SCORED)))
    for model, rows, frozen, _ in moments_along(models, test, threads[order], ages[order]):
        means[order[rows]], _, quantiles[order[rows]], _ = forecast(model, frozen, horizons, SCORED.tolist())
    ends = np.cumsum([len(threads) for threads, _ in asked])[:-1]
    return zip(np.split(means, ends), np.split(quantiles, ends), strict=True)
