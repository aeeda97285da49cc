"""From past threads to a site's model."""

from collections.abc import Callable

import numpy as np

from forecaster.errors import InputError
from forecaster.learning.activity import estimate_activity
from forecaster.learning.em import learn_classes
from forecaster.learning.examples import draw_examples
from forecaster.learning.training import train_calibration
from forecaster.model.corpus import Corpus
from forecaster.model.learned.network_inputs import DAY_COS, ERA, WALL_AGE, WEEK_COS, WEEK_SIN
from forecaster.model.learned.rhythm import DAY
from forecaster.model.learned.site import Expectation, SiteModel

FEWEST_THREADS, FEWEST_COMMENTS = 30, 100
MOST_THREADS, MOST_COMMENTS = 30_000, 500_000  # an even sample of this size stands for a larger site
LONGEST_THREAD = 1_000  # comments; the classes learn from a longer thread's beginning
MOST_CLASSES = 5
AGE_EMPHASIS = 3.0  # lets the calibration place a sharp change at some age through the noise it is trained under
THREADS_FOR_DRIFT = 1_000  # with fewer, a site's change over time is mostly noise and is heeded less


def fit(corpus: Corpus, progress: Callable[[str], None] = lambda _: None) -> SiteModel:
    """The same threads give the same model."""
    corpus = _sample(_usable(corpus), MOST_THREADS)
    activity = estimate_activity(corpus)
    beginnings = _beginnings(corpus)
    beginnings = _sample(beginnings, len(corpus) * MOST_COMMENTS // len(beginnings.comments))
    count = int(np.clip(np.sqrt(np.count_nonzero(beginnings.sizes)) / 3, 2, MOST_CLASSES))
    progress(f"learning {count} classes of thread")
    classes = learn_classes(beginnings, activity, count)

    progress("replaying past threads")
    rng = np.random.default_rng(0)
    examples = draw_examples(corpus, Expectation(classes), rng)
    used = np.ones(examples.features.shape[1])
    used[ERA] = min(len(corpus) / THREADS_FOR_DRIFT, 1)
    used[WALL_AGE] = AGE_EMPHASIS
    used[DAY_COS : WEEK_SIN + 1] = activity.size > 0
    used[[WEEK_COS, WEEK_SIN]] *= np.ptp(corpus.start) >= 21 * DAY  # the day of the week takes weeks to learn
    return SiteModel(classes, train_calibration(examples, used, rng, progress))


def _usable(corpus: Corpus) -> Corpus:
    """A thread without its post began at an unknown time, so it is left out unless most threads are like that."""
    dated = (corpus.posted > 0) | (corpus.posted.mean() < 0.5)
    corpus = corpus.select(np.flatnonzero(dated & (corpus.watched > 0)))
    threads, comments = len(corpus), np.count_nonzero(corpus.comments[:, 0] > 0)
    if threads < FEWEST_THREADS or comments < FEWEST_COMMENTS:
        raise InputError(
            f"too little data to fit: {threads} threads and {comments} comments later than their post, where at least "
            f"{FEWEST_THREADS} and {FEWEST_COMMENTS} are needed; use the built-in model until you have more"
        )
    # Ages at which next to nothing happens, or one absurd timestamp, would stretch the bins over silence.
    ages = corpus.comments[:, 0]
    return corpus.cut(4 * np.quantile(ages[ages > 0], 0.999, method="lower"))


def _sample(corpus: Corpus, threads: int) -> Corpus:
    return corpus if threads >= len(corpus) else corpus.select(np.arange(threads) * len(corpus) // threads)


def _beginnings(corpus: Corpus) -> Corpus:
    ages = corpus.watched.copy()
    long = np.flatnonzero(corpus.sizes > LONGEST_THREAD)
    ages[long] = corpus.comments[corpus.bounds[long] + LONGEST_THREAD, 0]
    return corpus.cut(ages)
