"""What `fit` saw and learned, for a person to read."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence

import numpy as np

from forecaster.common.compiled import Floats
from forecaster.common.durations import approximately
from forecaster.learning.incidents.findings import Findings
from forecaster.learning.incidents.incident import NUMBER, OF_COMMENTS, moment
from forecaster.model.base import IN_ROUNDS, Model
from forecaster.model.fitted.classes import MOST_BRANCHING, Classes
from forecaster.model.fitted.effects import CATEGORY, WORDS, Feature
from forecaster.model.fitted.rhythm import STEPS
from forecaster.model.fitted.signals import Signal
from forecaster.model.fitted.site import SiteModel
from forecaster.model.fixed import FixedModel
from forecaster.threads.corpus import Corpus

WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # from 1 January 1970
# Dumps hold these as they were at the end. A field by any other name is suspect if it knows too much.
FINAL_TALLIES = {
    *("score", "ups", "downs", "upvotes", "upvoteratio", "likes", "likecount", "favouritescount", "views", "viewcount"),
    *("numcomments", "comments", "commentcount", "descendants", "replies", "replycount", "repliescount", "answercount"),
    *("postscount", "retweetcount", "reblogscount", "gilded"),
}
SUSPICIOUS_GAIN = 0.35


def describe_data(corpus: Corpus) -> str:
    middle, top = np.quantile(corpus.sizes, [0.5, 0.99])
    oldest = corpus.comments[:, 0].max(initial=0.0)
    span = approximately(corpus.end - corpus.start[0])
    lines = [
        f"{len(corpus):,} threads and {corpus.sizes.sum():,} comments over {span}. "
        f"Half of the threads have up to {middle:.0f} comments, and one in a hundred has {top:.0f} or more."
    ]
    if corpus.is_polled:
        lines.append("The comments are known only through snapshots of each thread's count.")
    if orphans := np.count_nonzero(corpus.posted == 0):
        lines.append(f"Threads without a post: {orphans:,}. They are left out unless nearly all are like that.")
    if corpus.watched.max() > 2 * oldest and not corpus.is_polled:
        lines.append(f"No comment came after age {approximately(oldest)}. If threads were cut there, pass --max-age.")
    if len(corpus) < 300:
        lines.append("That is few threads, so check the intervals with `forecaster backtest`.")
    return "\n".join(lines)


def describe_model(model: Model, corpus: Corpus | None = None) -> str:
    """With the corpus that it was fitted on, also what the features held there."""
    if not isinstance(model, SiteModel):
        assert isinstance(model, FixedModel)
        return f"Model {model.id}, with fixed parameters:\n{model.process!r}"
    lines = [
        f"Model {model.id}.",
        *textwrap.wrap(model.provenance.about, 120),
        f"Trained on ages up to {approximately(model.classes.edges[-1])}; older ones are extrapolated.",
        *_describe_rhythm(model.classes.activity),
        *_table_of_classes(model.classes),
        *_table_of_features(model.effects.features, corpus),
        *_table_of_signals(model.heeded.each),
    ]
    return "\n".join(lines)


def _describe_rhythm(activity: Floats) -> Iterator[str]:
    if not activity.size:
        yield "No daily rhythm found."
        return
    by_day = activity.reshape(-1, 24, STEPS // 24).mean(axis=2)
    hours, days = by_day.mean(axis=0), by_day.mean(axis=1)
    yield (
        f"Daily rhythm: busiest at {hours.argmax():02}:00 UTC, "
        f"{hours.max() / hours.min():.1f} times as busy as at {hours.argmin():02}:00."
    )
    if len(days) > 1:
        yield (
            f"Weekly rhythm: {WEEKDAYS[days.argmax()]} is {days.max() / days.min():.1f} times as busy as "
            f"{WEEKDAYS[days.argmin()]}, in UTC."
        )


def _table_of_classes(classes: Classes) -> Iterator[str]:
    yield f"{'share':>7}{'direct replies':>16}{'half of them by':>17}{'branching':>11}{'median reply lag':>18}"
    lags = np.geomspace(0.1 / classes.rates.max(), 10 / classes.rates.min(), 400)
    replied_by = -np.expm1(-np.outer(lags, classes.rates))  # the share at each lag, under each rate
    for k in np.argsort(classes.mass).tolist():
        half = np.interp(0.5, np.cumsum([0, *classes.backgrounds[k]]), classes.edges)
        lag = np.interp(0.5, replied_by @ classes.kernels[k], lags)
        mass = f"{classes.mass[k]:.1f} ± {classes.mass[k] / math.sqrt(classes.mass_shape[k]):.1f}"
        yield (
            f"{classes.share[k]:>7.0%}{mass:>16}{approximately(half):>17}{classes.branching[k]:>11.2f}"
            f"{approximately(lag):>18}"
        )


def _table_of_features(features: Sequence[Feature], corpus: Corpus | None) -> Iterator[str]:
    counts = f"{'unknown':>9}{'values':>10}" if corpus else ""
    if features:
        yield f"{'feature':<20}{'type':<10}{counts}  gain, as a share of the variance of log size"
    for feature in features:
        if corpus:
            values = corpus.column(feature.name)
            known = values[feature.known(values)]
            counts = f"{len(values) - len(known):>9,}{len(np.unique(known)):>10,}"
        gain = f"{feature.gain:.1%}" if feature.has_effect else "none, so it has no effect"
        yield f"{feature.name:<19} {feature.kind:<10}{counts}  {gain}"


def _table_of_signals(signals: Sequence[Signal]) -> Iterator[str]:
    if signals:
        yield f"{'signal':<20}gain, as a share of the variance of the forecasts' errors"
    for signal in signals:
        without = "a likely leak, so it has no effect" if signal.leaks else "none, so it has no effect"
        yield f"{signal.name:<19} {f'{signal.gain:.1%}' if signal.has_effect else without}"


def leaks(model: SiteModel) -> list[str]:
    """A warning for each feature and signal that seems to know the outcome."""
    found = [
        f"the signal {signal.name} is a likely leak, and is not used: its totals look like final ones, as a dump's "
        "scores are. Each must be the total as of its own record's time"
        for signal in model.heeded.each
        if signal.leaks
    ]
    for feature in model.effects.features:
        if feature.kind == CATEGORY or not feature.has_effect:
            continue
        bare_name = re.sub(r"[\W_]", "", feature.name.rpartition(".")[2].lower())
        if feature.gain > SUSPICIOUS_GAIN or bare_name in FINAL_TALLIES:
            if feature.kind == WORDS:
                cause = 'titles were edited after the post was made, as by adding "solved"'
            else:
                cause = "it was recorded after the post was made, as a dump's scores and counts are"
            found.append(
                f"the feature {feature.name} is a likely leak: it explains {feature.gain:.0%} of the variance of log "
                f"size. If {cause}, leave it out"
            )
    return found


def limits(model: SiteModel) -> list[str]:
    """A warning if the site's threads are of a kind that no model here describes."""
    classes, found = model.classes, []
    comments = classes.share * classes.mass / (1 - classes.branching)
    if comments[classes.branching >= MOST_BRANCHING].sum() > comments.sum() / 2:
        found.append(
            f"this site is beyond the model: most of its comments draw {MOST_BRANCHING} replies or more, which is the "
            "most that a forecast allows. Upper bounds at long horizons may be too low; check them with `backtest`"
        )
    return found


def rounds(model: SiteModel) -> list[str]:
    """A warning if the site's comments appear in rounds."""
    found = []
    if model.provenance.about.endswith(IN_ROUNDS):
        found.append(
            "comments appear in rounds, as if approved or dated in batches. The model does not know when the next is "
            "due, so it is too high after one and too low before one. If you can, send the time when each was written. "
            "If each row is really a reading of a thread's count, give --fields snapshot_ts=ts,thread_count=NAME"
        )
    return found


def describe_findings(findings: Findings) -> list[str]:
    """A warning for each stretch that a fit leaves out, and for a change that it can only average over."""
    found = [f"{one}; --keep-incidents keeps it" for one in findings.incidents]
    for one in findings.changes:
        if one.cause == NUMBER:
            found.append(f"{one.what} at {moment(one.began)} UTC and stayed out, so only its later values are learned")
        elif one.began == findings.changed_at(OF_COMMENTS):
            found.append(
                f"{one.what} at {moment(one.began)} UTC and stayed so. The model is fitted to the threads from before "
                "and after; leave out the earlier ones if the change is for good"
            )
    return found


def describe_sample(corpus: Corpus) -> str:
    first, last = map(moment, corpus.start[[0, -1]])
    return (
        f"Learned from {len(corpus):,} threads with {corpus.sizes.sum():,} comments, posted from {first} to {last} UTC "
        f"and watched for up to {approximately(corpus.watched.max())}."
    )
