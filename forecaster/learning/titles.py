"""An online Bayesian regression of a thread's size on the hashed words of its title.

Each hash has a normal belief about its effect, which is updated thread by thread and kept independent of the others'
(assumed density filtering). As with the running averages, a thread teaches only once it has reached the late age. So
the prediction that a thread gets when it is posted holds neither its own outcome nor a later one.
"""

import numpy as np
from numpy.typing import NDArray

from forecaster.common.compiled import Floats, Ints, compiled
from forecaster.events.event import TITLE
from forecaster.events.title_words import HASHES
from forecaster.model.fitted.word_effects import concatenated
from forecaster.threads.corpus import Corpus

PRIORS = (0.05, 0.2, 0.8, 3.2)  # those that a fit chooses from; see `WordEffects.prior`
COPIES_WITHIN = 86400.0  # so that a title which comes back once a day still counts in full
NEIGHBOURS = 40  # titled posts in a row, among which the site's level is taken as constant


def regress_on_words(corpus: Corpus, known_at: Floats, excess: Floats, prior: float) -> tuple[Floats, Floats]:
    """The (threads, 2) predictions of `excess` at each post, and the (HASHES, 2) effects as they stand now."""
    hashes, edges = concatenated(corpus.titles.tolist())
    weights = title_weights(corpus) * has_words(corpus)
    return _filter(hashes, edges, weights, corpus.start.copy(), known_at.copy(), excess, prior)


def has_words(corpus: Corpus) -> NDArray[np.bool_]:
    """A title that was set aside is unknown. One that an earlier release stored is known, but only as a whole."""
    return np.asarray(~np.isnan(corpus.column(TITLE)) & corpus.titles.astype(bool))


def title_weights(corpus: Corpus) -> Floats:
    """The nth post with one title within a day counts 1/n, so a flood of a thousand counts as seven or eight posts."""
    by_title = np.argsort(corpus.column(TITLE), kind="stable")
    weights = np.empty(len(corpus))
    weights[by_title] = 1 / _recent_copies(corpus.column(TITLE)[by_title], corpus.start[by_title])
    return weights


def against_neighbours(values: Floats, weights: Floats) -> Floats:
    """Each row less the average of its block of posts.

    Common words follow the site's level as it drifts, whatever they mean. Words have shown something only if they
    tell apart posts of the same time.
    """
    blocks = (weights.cumsum() // NEIGHBOURS).astype(np.int64)
    sums = np.column_stack([np.bincount(blocks, weights * column) for column in values.T])
    averages = sums / (np.bincount(blocks, weights)[:, None] + 1e-12)
    return np.asarray(values - averages[blocks])


@compiled
def _recent_copies(titles: Floats, start: Floats) -> Floats:
    """For posts in order of title and then of time. Each post is a copy of itself."""
    copies, first = np.empty(len(titles)), 0
    for post in range(len(titles)):
        while first < post and (titles[first] != titles[post] or start[first] <= start[post] - COPIES_WITHIN):
            first += 1
        copies[post] = post - first + 1
    return copies


@compiled
def _filter(
    hashes: NDArray[np.uint16],
    edges: Ints,
    weights: Floats,
    start: Floats,
    known_at: Floats,
    excess: Floats,
    prior: float,
) -> tuple[Floats, Floats]:
    at_post = np.zeros((len(start), 2))
    means, variances = np.zeros((HASHES, 2)), np.full(HASHES, prior)
    total_late, total_early, total_weight = 0.0, 0.0, 0.0
    taught = 0  # threads that have had their turn to teach
    for thread in range(len(start) + 1):
        now = start[thread] if thread < len(start) else np.inf
        while taught < thread and (known_at[taught] <= now or known_at[taught] == np.inf):
            if weights[taught] > 0 and known_at[taught] < np.inf:
                # Words explain only how titled threads differ from each other. Having a title at all must earn
                # nothing, since deleted threads, which are often small, have lost theirs.
                total_late += weights[taught] * excess[taught, 0]
                total_early += weights[taught] * excess[taught, 1]
                total_weight += weights[taught]
                late = excess[taught, 0] - total_late / total_weight
                early = excess[taught, 1] - total_early / total_weight
                _update(means, variances, hashes[edges[taught] : edges[taught + 1]], late, early, weights[taught])
            taught += 1
        if thread < len(start) and weights[thread] > 0:
            at_post[thread, 0], at_post[thread, 1] = _predict(means, hashes[edges[thread] : edges[thread + 1]])
    return at_post, means


@compiled
def _predict(means: Floats, title: NDArray[np.uint16]) -> tuple[float, float]:
    late, early = 0.0, 0.0
    for word in title:
        late += means[word, 0]
        early += means[word, 1]
    return late / np.sqrt(len(title)), early / np.sqrt(len(title))


@compiled
def _update(
    means: Floats, variances: Floats, title: NDArray[np.uint16], late: float, early: float, weight: float
) -> None:
    """A Kalman step that keeps only the diagonal of the covariance. The noise has variance 1 / `weight`."""
    scale = 1 / np.sqrt(len(title))
    predicted_late, predicted_early = _predict(means, title)
    error_variance = 1 / weight
    for word in title:
        error_variance += variances[word] * scale**2
    for word in title:
        gain = variances[word] * scale / error_variance
        means[word, 0] += gain * (late - predicted_late)
        means[word, 1] += gain * (early - predicted_early)
        variances[word] *= 1 - gain * scale
