"""Finding the incidents among past threads, and the changes that have lasted."""

import math
from dataclasses import replace

import numpy as np

from forecaster.common.compiled import Floats, Ints
from forecaster.events.event import AUTHOR, TITLE
from forecaster.learning.incidents import incident as causes
from forecaster.learning.incidents.findings import Findings, posted_in
from forecaster.learning.incidents.incident import Incident
from forecaster.learning.incidents.measures import Comments, Slots, feature_shares, post_rate
from forecaster.learning.incidents.scan import (
    ENDED,
    FIRST_IMPRESSION,
    LASTING,
    LASTS,
    SILENT,
    Departure,
    Series,
    departures,
)
from forecaster.model.fitted.spread import RECENT, Spread
from forecaster.threads.corpus import Corpus

UNLIKE, CERTAIN = 1.75, 4.0  # a wave's threads differ from others by this factor, and by this many standard errors
SPARE = 3  # slots on either side of a feature's incident, since one outlier could stretch its range
ALL_NEW = 200  # the first posts on record, whose authors are new only because nothing came before
DEAD = 0.3  # of the usual posts and comments, in a gap between posts; the gap begins a little before the feed stops


def screen(corpus: Corpus, following: bool) -> Findings:
    """Each step looks at what the steps before it have left.

    A learner that is `following` the site takes even silence for normal in the end. For one fit, silence up to the
    last post means that the comments were exported earlier.
    """
    findings = Findings()
    for step in (_waves, _odd_comments, _odd_features):
        left = findings.applied_to(corpus)
        if len(left) <= FIRST_IMPRESSION.posts or np.ptp(left.start) == 0:
            break
        for one, has_lasted in step(left):
            if any(known.ongoing and known.began < one.began and known.touches(one) for known in findings.incidents):
                continue  # it lies within one that goes on
            if has_lasted and (following or one.cause != causes.STOPPED):
                findings.changes.append(replace(one, until=one.began + LASTS))
            else:
                findings.incidents.append(one)
    findings.incidents.sort(key=lambda one: one.began)
    return findings


Found = list[tuple[Incident, bool]]  # each with whether it has lasted


def _waves(corpus: Corpus) -> Found:
    """Many posts are no harm in themselves. Spam and imports also get other comments than the site's own threads."""
    every_post, by_new_author = np.ones(len(corpus), bool), _first_of_its_author(corpus.column(AUTHOR))
    waves = _rises(causes.WAVE, corpus, every_post)
    if by_new_author[ALL_NEW + FIRST_IMPRESSION.posts :].any():
        waves += _rises(causes.NEW_AUTHORS, corpus.select(slice(ALL_NEW, None)), by_new_author[ALL_NEW:])
    if not waves:
        return []
    comments, kept = Comments(corpus), np.ones(len(corpus), bool)
    observed, expected = comments.by_thread()
    found: Found = []
    for wave in waves:
        own = posted_in(corpus, wave) & kept
        others = _neighbours(corpus, kept & ~own, wave)
        suspects = own & by_new_author if wave.cause == causes.NEW_AUTHORS else own
        totals = [part[threads].sum(axis=0) for threads in (suspects, others) for part in (observed, expected)]
        if _fared_otherwise(*totals, dispersion=comments.dispersion):
            kept &= ~own
            found.append((wave, False))
    return found


def _rises(cause: str, corpus: Corpus, counted: np.ndarray) -> list[Incident]:
    if np.ptp(corpus.start) == 0:
        return []
    slots = Slots(corpus)
    found = departures(post_rate(slots, corpus, counted))
    return [_incident(cause, slots, one) for one in found if one.ratio > 1 and one.state != LASTING]


def _odd_comments(corpus: Corpus) -> Found:
    """New and old threads are also counted apart, which shows a change of speed, or a feed that only serves some."""
    slots, subjects = Slots(corpus), (causes.ALL_THREADS, causes.NEW_THREADS, causes.OLD_THREADS)
    by_subject = Comments(corpus).by_slot(slots)
    found = _dead_feeds(slots, corpus, by_subject[0])
    for subject, series in zip(subjects, by_subject, strict=True):
        explained = [replace(one, until=one.began + LASTS) if has_lasted else one for one, has_lasted in found]
        for departure in departures(series):
            one = _incident(_cause(series, departure), slots, departure, subject)
            if not any(map(one.touches, explained)):
                found.append((one, departure.state == LASTING))
    return found


def _cause(comments: Series, departure: Departure) -> str:
    if departure.ratio >= 1:
        return causes.ROSE
    # Its beginning is an estimate, so a silence that is still short may hold some comments from before.
    later_half = comments.observed[(departure.first + departure.stop) // 2 : departure.stop]
    is_silent = departure.ratio < SILENT or not later_half.any()
    return causes.STOPPED if is_silent and comments.is_whole_feed else causes.FELL


def _dead_feeds(slots: Slots, corpus: Corpus, comments: Series) -> Found:
    """When posts stop too, few comments are missed, but the missing posts leave no doubt."""
    usual = comments.observed.sum() / max(comments.exposure.sum(), 1e-9)
    found: Found = []
    for gap in departures(post_rate(slots, corpus, np.ones(len(corpus), bool))):
        longest = gap.first + int(np.diff(slots.edges[gap.first : gap.stop + 1]).argmax())
        is_silent = comments.observed[longest] + comments.dispersion < DEAD * usual * comments.exposure[longest]
        if gap.ratio < DEAD and gap.state == ENDED and is_silent:
            found.append((_incident(causes.STOPPED, slots, gap._replace(first=longest, stop=longest + 1)), False))
    return found


def _odd_features(corpus: Corpus) -> Found:
    """Where one part of a feature's range suddenly holds more posts, and its values as a whole are unlike before.

    Titles have no usual range, and a run of one title is no incident: `learning.titles` gives it little weight.
    """
    names = [name for name in corpus.names if name != TITLE]
    if not names:
        return []
    slots = Slots(corpus)
    found: Found = []
    for name in names:
        values = corpus.column(name)
        is_category = corpus.is_category(name)
        shares = feature_shares(slots, corpus, name, is_category)
        rises = [departure for series in shares for departure in departures(series) if departure.ratio > 1]
        for departure in sorted(rises, key=lambda one: one.stop - one.first, reverse=True):
            cause = causes.CATEGORY if is_category else causes.NUMBER
            first, stop = max(departure.first - SPARE, 0), min(departure.stop + SPARE, len(slots.posts))
            one = _incident(cause, slots, departure._replace(first=first, stop=stop), name)
            own = posted_in(corpus, one)
            if not any(one.touches(other) for other, _ in found):
                usual = Spread.of(values[_neighbours(corpus, ~own, one)], is_category)
                if usual.is_unlike(values[own]):
                    found.append((one, departure.state == LASTING))
    return found


def _incident(cause: str, slots: Slots, departure: Departure, subject: str = causes.ALL_THREADS) -> Incident:
    began, until = slots.edges[[departure.first, departure.stop]].tolist()
    threads = int(slots.posts[departure.first : departure.stop].sum())
    return Incident(cause, began, until, departure.state != ENDED, departure.ratio, threads, subject, departure.doubt)


def _neighbours(corpus: Corpus, allowed: np.ndarray, incident: Incident) -> Ints:
    """The threads to compare a stretch with: the last before it, or the first after one at the very beginning."""
    before = np.flatnonzero(allowed & (corpus.start < incident.began))
    if len(before) >= FIRST_IMPRESSION.posts / 2:
        return before[-RECENT:]
    return np.flatnonzero(allowed)[:RECENT]


def _first_of_its_author(authors: Floats) -> np.ndarray:
    first = np.zeros(len(authors), bool)
    first[np.unique(authors, return_index=True)[1]] = True
    return np.asarray(first & ~np.isnan(authors))


def _fared_otherwise(*totals: Floats, dispersion: float) -> bool:
    """Whether one group's comments, while its threads were new or once they were old, differ from another group's."""
    observed, expected, others_observed, others_expected = totals
    both = observed + others_observed
    share = expected / np.maximum(expected + others_expected, 1e-9)  # of those, that the first group should have
    standard_error = np.sqrt(dispersion * both * share * (1 - share) + 1e-9)
    errors = np.abs(observed - both * share) / standard_error
    like_others = (others_observed + 1) * expected / np.maximum(others_expected, 1e-9)
    far = np.abs(np.log((observed + 1) / (like_others + 1))) > math.log(UNLIKE)
    return bool((far & (errors > CERTAIN) & (share > 0) & (share < 1)).any())
