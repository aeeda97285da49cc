"""Learning a site's latent classes of thread, by expectation-maximisation through the filter itself."""

import numpy as np
from scipy.special import digamma

from forecaster.compiled import Floats, Ints, compiled
from forecaster.model.corpus import Corpus
from forecaster.model.learned.classes import BINS, MOST_BRANCHING, RATES, Classes
from forecaster.model.learned.posterior import (
    LAST,
    MASS_RATE,
    MASS_SHAPE,
    SUMS,
    TIED,
    WEIGHT,
    XI_RATE,
    XI_SHAPE,
    Prior,
    absorb,
    infer,
    locate,
    width,
)
from forecaster.model.learned.rhythm import elapsed

ROUNDS = 40
PSEUDO_COMMENTS = 10.0  # how hard a class's shapes are drawn to the site's


def learn_classes(corpus: Corpus, activity: Floats, count: int) -> Classes:
    classes = _first_guess(corpus, activity, count)
    for _ in range(ROUNDS):
        classes = _improve(classes, corpus)
    return classes


def _first_guess(corpus: Corpus, activity: Floats, count: int) -> Classes:
    """Classes spread evenly over the threads' sizes, alternately early and late, on the data's own time scale."""
    ages = corpus.comments[:, 0]
    oldest = corpus.watched.max()
    owners = np.repeat(np.arange(len(corpus)), corpus.sizes)
    early = np.quantile(ages[ages > 0], 0.01, weights=1 / corpus.sizes[owners[ages > 0]], method="inverted_cdf")
    edges = np.concatenate([[0], np.geomspace(np.clip(early, oldest / 1e7, oldest / 200), oldest, BINS)])
    pooled = np.histogram(ages, edges)[0] + 1.0
    tilt = np.resize([-1.5, 1.5, 0.0], count) * (count > 1)
    backgrounds = pooled * np.exp(np.outer(tilt, np.linspace(-1, 1, BINS)))
    branching = np.resize([0.3, 0.5], count)
    sizes = np.quantile(corpus.sizes[corpus.sizes > 0], 1 - ((np.arange(count) + 0.5) / count) ** 2)
    return Classes(
        np.full(count, 1 / count),
        sizes * (1 - branching),
        np.full(count, 2.0),
        branching,
        np.full(count, 8.0),
        backgrounds / backgrounds.sum(axis=1, keepdims=True),
        np.full((count, RATES), 1 / RATES),
        edges,
        1 / np.geomspace(edges[1] / 2, oldest / 2, RATES),
        activity,
    )


def _improve(classes: Classes, corpus: Corpus) -> Classes:
    prior = classes.prior()
    posteriors, bins, kernels = _expect(prior, corpus.start, corpus.watched, corpus.bounds, corpus.comments)
    member = posteriors[:, :, WEIGHT] + 1e-12
    backgrounds = _smoothed(bins[:, :, :BINS], np.diff(classes.edges))
    kernel = _smoothed(kernels, np.ones(RATES))
    mass, mass_shape = _fit_gamma(member, posteriors[:, :, MASS_SHAPE], posteriors[:, :, MASS_RATE])
    xi, xi_shape = _fit_gamma(member, posteriors[:, :, XI_SHAPE], posteriors[:, :, XI_RATE])
    share = member.sum(axis=0) + 1
    return Classes(
        share / share.sum(),
        np.maximum(mass * backgrounds.sum(axis=1), 1e-3),
        mass_shape,
        np.clip(xi * kernel.sum(axis=1), 1e-3, MOST_BRANCHING),
        xi_shape,
        backgrounds / backgrounds.sum(axis=1, keepdims=True),
        kernel / kernel.sum(axis=1, keepdims=True),
        classes.edges,
        classes.rates,
        classes.activity,
    )


def _smoothed(tallies: Floats, spans: Floats) -> Floats:
    """Per class and column, comments over exposure times the span, drawn towards the site's pooled shape."""
    comments, exposure = tallies
    pooled = (comments.sum(axis=0) + 0.01) / (exposure.sum(axis=0) + 0.01 * spans * len(spans))
    level = (comments.sum(axis=1) + 1) / (exposure @ pooled + 1)
    pseudo = PSEUDO_COMMENTS / len(spans)
    return np.asarray((comments + pseudo) / (exposure + pseudo / np.outer(level, pooled)) * spans)


def _fit_gamma(member: Floats, shape: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """The mean and shape of the Gamma law nearest to each class's weighted Gamma posteriors."""
    mean = np.average(shape / rate, axis=0, weights=member)
    gap = np.maximum(np.log(mean) - np.average(digamma(shape) - np.log(rate), axis=0, weights=member), 1e-6)
    fitted = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(3):  # log(a) - digamma(a) is nearly proportional to 1/a, so this settles at once
        fitted *= (np.log(fitted) - digamma(fitted)) / gap
    return mean, np.clip(fitted, 0.2, 100)


@compiled
def _expect(
    prior: Prior, start: Floats, watched: Floats, bounds: Ints, comments: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each thread's posterior; then comments and exposure per class, by background bin and by kernel rate."""
    classes, rates, bins = len(prior.classes), prior.rates.size, prior.edges.size - 1
    posteriors = np.empty((start.size, classes, 5))
    by_bin, by_rate = np.zeros((2, classes, bins)), np.zeros((2, classes, rates))
    sums, pull, before = np.empty(2 * rates), np.empty(rates), np.empty(classes)
    directs = width(prior) - classes
    for thread in range(start.size):
        running, posterior = np.zeros(width(prior)), posteriors[thread]
        direct, replies = np.zeros((classes, BINS)), np.zeros((classes, rates))
        for row in range(bounds[thread], bounds[thread + 1]):
            for k in range(classes):
                before[k] = running[directs + k]
            absorb(prior, running, start[thread], comments[row, 0], int(comments[row, 1]), 1.0)
            index = min(locate(prior.edges, running[LAST])[0], BINS - 1)
            for j in range(rates):
                pull[j] = prior.rates[j] * max(running[SUMS + j] - running[TIED], 0.0)
            for k in range(classes):
                share, excitation = running[directs + k] - before[k], 1e-300
                direct[k, index] += share
                for j in range(rates):
                    excitation += prior.kernels[k, j] * pull[j]
                for j in range(rates):
                    replies[k, j] += max(1 - share, 0.0) / excitation * prior.kernels[k, j] * pull[j]
        now = elapsed(prior.clock, start[thread], watched[thread])
        infer(prior, running, now, posterior, sums)
        size = bounds[thread + 1] - bounds[thread]
        for k in range(classes):
            member = posterior[k, WEIGHT]
            mass = posterior[k, MASS_SHAPE] / posterior[k, MASS_RATE]
            xi = posterior[k, XI_SHAPE] / posterior[k, XI_RATE]
            for index in range(BINS):
                by_bin[0, k, index] += member * direct[k, index]
                by_bin[1, k, index] += member * mass * max(min(now, prior.edges[index + 1]) - prior.edges[index], 0.0)
            for j in range(rates):
                by_rate[0, k, j] += member * replies[k, j]
                by_rate[1, k, j] += member * xi * (size - sums[j])
    return posteriors, by_bin, by_rate
