"""Learning a site's latent classes of thread, by expectation-maximisation through the filter itself."""

from dataclasses import replace

import numpy as np
from scipy.special import digamma

from forecaster.common.compiled import Floats, Ints, compiled
from forecaster.model.fitted.classes import BINS, MOST_BRANCHING, RATES, Classes
from forecaster.model.fitted.posterior import (
    COUNT,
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
    automatic_column,
    infer,
    locate,
    width,
)
from forecaster.model.fitted.rhythm import elapsed
from forecaster.threads.corpus import Corpus

ROUNDS = 30
PSEUDO_COMMENTS = 10.0  # how hard a class's shapes are drawn to the site's
# Before the data speak, a shift leaves the classes' shares alone and multiplies each mass. These are the spreads.
SHARE_SLOPE_SPREAD, MASS_SLOPE_SPREAD = 1.0, 0.3
AUTOMATIC_WITHIN, MOST_EVIDENCE, COARSE_FROM, PERSISTENCE = 10.0, 100.0, 50.0, 0.1  # see `Classes`


def learn_classes(corpus: Corpus, shifts: Floats, activity: Floats, count: int) -> Classes:
    """`shifts` holds each thread's, as it was when posted."""
    classes = _first_guess(corpus, activity, count)
    for _ in range(ROUNDS):
        classes = _improve(classes, corpus, shifts)
    return replace(classes, coarse_from=COARSE_FROM)  # until here, the exact split has shown what the usual one is


def age_quantiles(corpus: Corpus, levels: list[float]) -> Floats:
    """Of the comments later than their post, with every thread that has any counting the same."""
    ages, _, counts = corpus.comments.T
    weights = counts / corpus.sizes[corpus.owners]
    return np.asarray(np.quantile(ages[ages > 0], levels, weights=weights[ages > 0], method="inverted_cdf"))


def _first_guess(corpus: Corpus, activity: Floats, count: int) -> Classes:
    """Classes spread evenly over the threads' sizes, alternately early and late, on the data's own time scale."""
    oldest = corpus.watched.max()
    median = age_quantiles(corpus, [0.5])[0]
    automatic_within = min(AUTOMATIC_WITHIN, median / 50)
    early = max(age_quantiles(corpus, [0.01])[0], automatic_within)
    edges = np.concatenate([[0], np.geomspace(np.clip(early, oldest / 1e7, oldest / 200), oldest, BINS)])
    pooled = np.histogram(corpus.comments[:, 0], edges, weights=corpus.comments[:, 2])[0] + 1.0
    tilt = np.resize([-1.5, 1.5, 0.0], count) * (count > 1)
    backgrounds = pooled * np.exp(np.outer(tilt, np.linspace(-1, 1, BINS)))
    branching = np.resize([0.3, 0.5], count)
    sizes = np.quantile(corpus.sizes[corpus.sizes > 0], 1 - ((np.arange(count) + 0.5) / count) ** 2)
    return Classes(
        share=np.full(count, 1 / count),
        mass=sizes * (1 - branching),
        mass_shape=np.full(count, 2.0),
        branching=branching,
        branching_shape=np.full(count, 8.0),
        backgrounds=backgrounds / backgrounds.sum(axis=1, keepdims=True),
        kernels=np.full((count, RATES), 1 / RATES),
        edges=edges,
        rates=1 / np.geomspace(edges[1] / 2, oldest / 2, RATES),
        activity=activity,
        slopes=np.tile([0.0, 1.0], (count, 1)),
        threads=float(len(corpus)),
        has_posts=bool(corpus.posted.any()),
        automatic_within=float(automatic_within),
        most_evidence=MOST_EVIDENCE,
        persistence=PERSISTENCE,
    )


def _improve(classes: Classes, corpus: Corpus, shifts: Floats) -> Classes:
    threads = corpus.start, corpus.watched, shifts, corpus.first, corpus.stop
    posteriors, bins, kernels = _expect(classes.prior(), *threads, corpus.rows)
    member = posteriors[:, :, WEIGHT] + 1e-12
    backgrounds = _smoothed(bins[:, :, :BINS], np.diff(classes.edges))
    kernel = _smoothed(kernels, np.ones(RATES))
    share, share_slope = _fit_shares(classes, member, shifts)
    mass_slope = _fit_mass_slope(classes, member, shifts, posteriors[:, :, MASS_SHAPE] / posteriors[:, :, MASS_RATE])
    unshifted_rate = posteriors[:, :, MASS_RATE] * np.exp(np.outer(shifts, mass_slope))
    mass, mass_shape = _fit_gamma(member, posteriors[:, :, MASS_SHAPE], unshifted_rate)
    xi, xi_shape = _fit_gamma(member, posteriors[:, :, XI_SHAPE], posteriors[:, :, XI_RATE])
    return replace(
        classes,
        share=share,
        mass=np.maximum(mass * backgrounds.sum(axis=1), 1e-3),
        mass_shape=mass_shape,
        branching=np.clip(xi * kernel.sum(axis=1), 1e-3, MOST_BRANCHING),
        branching_shape=xi_shape,
        backgrounds=backgrounds / backgrounds.sum(axis=1, keepdims=True),
        kernels=kernel / kernel.sum(axis=1, keepdims=True),
        slopes=np.column_stack([share_slope, mass_slope]),
    )


def _fit_shares(classes: Classes, member: Floats, shifts: Floats) -> tuple[Floats, Floats]:
    """One step of a multinomial regression of the classes on the shift."""
    slope = classes.slopes[:, 0]
    odds = classes.share * np.exp(np.outer(shifts, slope))
    expected = odds / odds.sum(axis=1, keepdims=True)
    share = classes.share * (member.sum(axis=0) + 1) / (expected.sum(axis=0) + classes.share * len(slope))
    gradient = shifts @ (member - expected) - slope / SHARE_SLOPE_SPREAD**2
    step = gradient / (shifts**2 @ expected + 1 / SHARE_SLOPE_SPREAD**2)
    return share / share.sum(), slope + step.clip(-0.5, 0.5)


def _fit_mass_slope(classes: Classes, member: Floats, shifts: Floats, masses: Floats) -> Floats:
    """One Newton step of each class's Gamma regression of the mass on the shift."""
    slope = classes.slopes[:, 1]
    ratio = masses * np.exp(-np.outer(shifts, slope))
    ratio /= np.average(ratio, axis=0, weights=member)
    gradient = classes.mass_shape * (shifts @ (member * (ratio - 1))) - (slope - 1) / MASS_SLOPE_SPREAD**2
    step = gradient / (classes.mass_shape * (shifts**2 @ (member * ratio)) + 1 / MASS_SLOPE_SPREAD**2)
    return np.asarray((slope + step.clip(-0.5, 0.5)).clip(0, 3))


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
    prior: Prior, start: Floats, watched: Floats, shifts: Floats, first: Ints, stop: Ints, comments: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each thread's posterior; then comments and exposure per class, by background bin and by kernel rate."""
    classes, rates, bins = len(prior.classes), prior.rates.size, prior.edges.size - 1
    posteriors = np.empty((start.size, classes, 5))
    by_bin, by_rate = np.zeros((2, classes, bins)), np.zeros((2, classes, rates))
    sums, pull, before = np.empty(2 * rates), np.empty(rates), np.empty(classes)
    directs = automatic_column(prior) - classes
    for thread in range(start.size):
        running, posterior = np.zeros(width(prior)), posteriors[thread]
        direct, replies = np.zeros((classes, BINS)), np.zeros((classes, rates))
        for row in range(first[thread], stop[thread]):
            for k in range(classes):
                before[k] = running[directs + k]
            counted = running[COUNT]
            absorb(prior, running, start[thread], comments[row, 0], int(comments[row, 1]), comments[row, 2])
            counted = running[COUNT] - counted
            index = min(locate(prior.edges, running[LAST])[0], BINS - 1)
            for j in range(rates):
                pull[j] = prior.rates[j] * max(running[SUMS + j] - running[TIED], 0.0)
            for k in range(classes):
                share, excitation = running[directs + k] - before[k], 1e-300
                direct[k, index] += share
                for j in range(rates):
                    excitation += prior.kernels[k, j] * pull[j]
                for j in range(rates):
                    replies[k, j] += max(counted - share, 0.0) / excitation * prior.kernels[k, j] * pull[j]
        now = elapsed(prior.clock, start[thread], watched[thread])
        infer(prior, running, now, shifts[thread], posterior, sums)
        for k in range(classes):
            member = posterior[k, WEIGHT]
            mass = posterior[k, MASS_SHAPE] / posterior[k, MASS_RATE]
            xi = posterior[k, XI_SHAPE] / posterior[k, XI_RATE]
            for index in range(BINS):
                by_bin[0, k, index] += member * direct[k, index]
                by_bin[1, k, index] += member * mass * max(min(now, prior.edges[index + 1]) - prior.edges[index], 0.0)
            for j in range(rates):
                by_rate[0, k, j] += member * replies[k, j]
                by_rate[1, k, j] += member * xi * (running[COUNT] - sums[j])
    return posteriors, by_bin, by_rate
