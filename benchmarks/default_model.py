"""Make the built-in model: python benchmarks/default_model.py OUT.json EVENTS...

Each file is one site's threads, watched for 24 hours. The model must serve sites unlike these, so many of the threads
are bent into what such sites look like: far larger or smaller, faster or slower, slow to start,
without parents, or with times rounded to the minute. No daily rhythm is learned, since it would not carry over.
"""

import sys

import numpy as np

from forecaster.events import Decoder, read_events
from forecaster.learning.fit import fit
from forecaster.model.base import UNKNOWN
from forecaster.model.corpus import Corpus, gather
from forecaster.model.modelfile import save_model

DAY, THREADS = 86400.0, 24_000
ABOUT = (
    "Fitted on the first 24 hours of threads from Emory NLP's reddit-college (github.com/emorynlp/reddit-college) and "
    "from the 2017 dump of travel.stackexchange.com (CC BY-SA 3.0, through github.com/gagolews/teaching-data)."
)


def bent(site, rng):
    comments = site.thread(rng.integers(len(site))).copy()
    watched, fate = DAY, rng.random()
    if fate < 0.15:
        comments = enlarged(site, rng)
    elif fate < 0.4:
        comments = comments[rng.random(len(comments)) < rng.random() ** 2]
    if fate < 0.55:
        if fate < 0.08:  # a slow start, as when a thread takes hours to reach a front page
            comments[:, 0] = DAY * (comments[:, 0] / DAY) ** rng.uniform(0.3, 1)
        pace = np.exp(rng.normal(-0.3, 1.0))
        comments[:, 0] *= pace
        watched = DAY * min(pace, 1)  # a faster copy says nothing of the ages that its original never reached
    if rng.random() < 0.4:
        comments[:, 1] = UNKNOWN
    if rng.random() < 0.1:
        comments[:, 0] = (comments[:, 0] + rng.uniform(0, 60)) // 60 * 60
    comments = comments[np.argsort(comments[:, 0], kind="stable")]
    return comments[comments[:, 0] <= watched], watched


def enlarged(site, rng):
    """A large thread's own comments, each repeated near its time, keep its bursts and lulls."""
    comments = site.thread(rng.choice(len(site), p=site.sizes / site.sizes.sum()))
    copies = np.repeat(comments, rng.poisson(np.exp(rng.uniform(0, 3.5)), len(comments)), axis=0)
    copies[:, 0] *= np.exp(rng.normal(0, max(0.15, 2 / np.sqrt(len(comments))), len(copies)))
    return copies


def main(out, *paths):
    rng = np.random.default_rng(0)
    sites = [gather(read_events([path], Decoder(), None)).cut(DAY) for path in paths]
    sites = [site.select(np.flatnonzero(site.watched >= DAY)) for site in sites]
    threads, watched = zip(*(bent(sites[number % len(sites)], rng) for number in range(THREADS)), strict=True)
    bounds = np.cumsum([0, *map(len, threads)])
    names, start = list(map(str, range(THREADS))), np.zeros(THREADS)
    # With one start for all, the corpus spans too few days for `fit` to look for a rhythm.
    corpus = Corpus(names, start, np.ones(THREADS), np.array(watched), bounds, np.concatenate(threads), DAY)
    save_model(fit(corpus, print), out, ABOUT)


if __name__ == "__main__":
    main(*sys.argv[1:])
