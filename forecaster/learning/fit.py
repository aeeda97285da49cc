"""From past threads to a site's model."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.common.errors import InputError
from forecaster.learning.activity import estimate_activity
from forecaster.learning.calibration.capacity import effort_for, inputs_trusted, inputs_used, with_one_present
from forecaster.learning.calibration.examples import Examples, draw_examples, moments_per_age
from forecaster.learning.calibration.orphans import orphans_of
from forecaster.learning.calibration.training import train_network
from forecaster.learning.description import describe_data, describe_findings, leaks, limits, rounds
from forecaster.learning.em import learn_classes
from forecaster.learning.incidents.detection import screen
from forecaster.learning.incidents.rounds import comes_in_rounds, with_rounds_at_once
from forecaster.learning.quiet_site import scaled_down
from forecaster.learning.regression import History, learn_effects
from forecaster.learning.repeats import usual_repeats
from forecaster.learning.signals import learn_signals
from forecaster.model.base import IN_ROUNDS, Provenance
from forecaster.model.fitted.calibration import Network
from forecaster.model.fitted.classes import Classes
from forecaster.model.fitted.effects import POST_LATE, SITE_LATE, TOP_SHARES, as_shifts
from forecaster.model.fitted.runaway import runaway_chance
from forecaster.model.fitted.site import Expectation, SiteModel
from forecaster.model.modelfile import load_model
from forecaster.threads.corpus import Corpus
from forecaster.threads.polled import as_observed

log = logging.getLogger(__name__)

FEWEST_THREADS, FEWEST_COMMENTS = 30, 100  # for a model that no trial will check
HARDLY_ANY = 0.2  # comments for each post
FEWEST_POSTS = 0.1  # as a share of the threads; a stream with fewer is taken to carry none
MOST_THREADS = 100_000  # the newest; each step below takes an even sample of them
CLASS_THREADS, CLASS_COMMENTS, MOST_CLASSES = 8_000, 100_000, 5
LONGEST_THREAD = 500  # comments; the classes learn from a longer thread's beginning
EXAMPLE_THREADS, EXAMPLES, MOST_EXAMPLES = 15_000, 70_000, 105_000  # long threads give more, up to the last
ORPHANS = 0.1  # made for each thread


@cache
def shared_network() -> Network:
    """The one that has seen many sites, and that every site's own network corrects."""
    built_in = load_model()
    assert isinstance(built_in, SiteModel)
    return built_in.networks[0]


def fit(corpus: Corpus, progress: Callable[[str], None] = lambda _: None, keep_incidents: bool = False) -> SiteModel:
    """A model to be used as it is. The same threads give the same one."""
    threads = usable(corpus)
    if corpus.snapshots and len(threads) < 0.8 * len(corpus):
        cause = (
            "have under two snapshots, or none with their post's time"
            if threads.is_polled
            else "lack comments that are counted"
        )
        log.warning(
            "warning: %d of the %d threads are not learned from, as they %s",
            len(corpus) - len(threads),
            len(corpus),
            cause,
        )
    if not keep_incidents:
        findings = screen(threads, following=False)
        threads = findings.applied_to(threads)
        for caution in describe_findings(findings):
            log.warning("warning: %s", caution)
    if lack := shortfall(threads, FEWEST_THREADS, FEWEST_COMMENTS):
        if threads.sizes.sum() < HARDLY_ANY * len(threads) and (quiet := scaled_down(threads)):
            log.warning("warning: there are %s, so this is the built-in model, scaled down to expect as few", lack)
            return quiet
        raise InputError(f"too little data to fit: {lack}; use the built-in model until you have more")
    model = fit_threads(threads, np.arange(len(threads)), False, describe_data(as_observed(corpus)), progress)[0]
    for caution in (*leaks(model), *limits(model), *rounds(model)):
        log.warning("warning: %s", caution)
    return model


def usable(corpus: Corpus) -> Corpus:
    """The threads whose whole life so far is on record: those with their post, unless the stream carries none."""
    corpus = as_observed(corpus)
    dated = corpus.posted > 0
    if dated.sum() >= FEWEST_POSTS * len(corpus) > 0:
        # A comment may date a post that is older than the stream, and whose first comments are therefore missing.
        corpus = corpus.select(dated & (corpus.is_polled | (corpus.start >= (corpus.start + corpus.appeared).min())))
    else:
        corpus = corpus.select(~dated)
    corpus = corpus.select(slice(-MOST_THREADS, None)).with_known_ages().without_deleted_titles()
    return corpus.select(corpus.watched > corpus.appeared)


def shortfall(corpus: Corpus, fewest_threads: int, fewest_comments: int) -> str | None:
    """Why no model can be fitted to these threads, if none can."""
    comments = int((corpus.sizes - corpus.cut(0.0).sizes).sum())
    if len(corpus) >= fewest_threads and comments >= fewest_comments:
        return None
    return (
        f"{len(corpus)} threads and {comments} comments later than their post, where at least {fewest_threads} and "
        f"{fewest_comments} are needed"
    )


def fit_threads(
    corpus: Corpus, chosen: Ints, following: bool, about: str, progress: Callable[[str], None] = lambda _: None
) -> tuple[SiteModel, History]:
    """Trained on the `chosen` threads. All of them count in the running averages."""
    rng = np.random.default_rng(0)
    progress("learning the classes of thread")
    repeats = usual_repeats(corpus.select(chosen))
    corpus = corpus.heeding(repeats)
    history = learn_effects(corpus.without_repeats(), chosen, following)
    if not corpus.is_polled and comes_in_rounds(corpus):
        corpus, about = with_rounds_at_once(corpus), f"{about} {IN_ROUNDS}"
    corpus = trim(corpus)
    classes = fit_classes(corpus, chosen, history)
    progress("replaying past threads")
    replayed = _evenly(chosen, EXAMPLE_THREADS)
    examples = _examples(corpus, replayed, classes, history, rng)
    examples = with_one_present(examples, corpus.start[chosen])
    progress("calibrating")
    sizes = corpus.sizes[chosen]
    used, trusted = inputs_used(corpus.start[chosen], classes), inputs_trusted(examples)
    effort = effort_for(sizes)
    networks = [shared_network(), train_network(examples, [shared_network()], used, trusted, effort, rng)]
    signals = learn_signals(corpus.select(replayed), examples, networks, used, trusted, effort, rng)
    provenance = Provenance(about, len(chosen), int(sizes.sum()), corpus.end)
    effects = (
        replace(history.effects, sizes=_sizes_reached(corpus.select(chosen))) if corpus.is_polled else history.effects
    )
    return SiteModel(classes, networks, effects, provenance, signals, repeats), history


def _sizes_reached(corpus: Corpus) -> Floats:
    """By the older half of the threads, since the others are still growing."""
    return np.asarray(np.quantile(corpus.sizes[: len(corpus) // 2 + 1], 1 - TOP_SHARES), float)


def trim(corpus: Corpus) -> Corpus:
    """Ages at which next to nothing happens, or one absurd timestamp, would stretch the bins over silence."""
    ages = corpus.comments[:, 0]
    return corpus.cut(4 * np.quantile(ages[ages > 0], 0.999, method="lower"))


def fit_classes(corpus: Corpus, chosen: Ints, history: History) -> Classes:
    activity, runaway = estimate_activity(corpus.select(chosen)), runaway_chance(len(chosen))
    chosen = _evenly(chosen, CLASS_THREADS)
    lengths = np.minimum(corpus.stop - corpus.first, LONGEST_THREAD)
    chosen = _evenly(chosen, len(chosen) * CLASS_COMMENTS // lengths[chosen].sum())
    some, ages = corpus.select(chosen), corpus.watched[chosen]
    long = some.stop - some.first > LONGEST_THREAD
    ages[long] = some.rows[some.first[long] + LONGEST_THREAD, 0]
    shifts = history.shifts(chosen, np.zeros(len(chosen)))[:, [SITE_LATE, POST_LATE]].sum(axis=1)
    count = int(np.clip(np.sqrt(np.count_nonzero(some.sizes)) / 3, 2, MOST_CLASSES))
    return replace(learn_classes(some.cut(ages), shifts, activity, count), runaway=runaway)


def _examples(corpus: Corpus, chosen: Ints, classes: Classes, history: History, rng: np.random.Generator) -> Examples:
    expectation, oldest = Expectation(classes), classes.edges[-1]
    some, each = corpus.select(chosen), int(np.clip(EXAMPLES / 1.4 / len(chosen), 3, 40))
    each = max(min(each, int(MOST_EXAMPLES / moments_per_age(some))), 1)
    parts = draw_examples(some, expectation, lambda rows, ages: history.shifts(chosen[rows], ages), each, oldest, rng)
    if classes.has_posts and not corpus.is_polled:
        orphans = orphans_of(some, ORPHANS * len(some), rng)

        def level(rows: Ints, ages: Floats) -> Floats:
            return as_shifts(history.level(orphans.start[rows] + ages), np.zeros((len(rows), 2)))

        # Each goes into the same fold as the thread that it was cut from.
        numbers = {name: number for number, name in enumerate(some.ids)}
        parents = np.array([numbers[name] for name in orphans.ids], int)
        for part in draw_examples(orphans, expectation, level, each, oldest, rng):
            parts.append(part._replace(thread=parents[part.thread]))
    if not parts:
        raise InputError("too little data to fit: no thread was watched for long enough")
    return Examples.joined(parts)


def _evenly(threads: Ints, most: int) -> Ints:
    return threads if most >= len(threads) else threads[np.arange(most) * len(threads) // most]
