"""Events from files, gathered into a corpus."""

import logging
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from forecaster.common.compiled import Ints
from forecaster.common.errors import InputError
from forecaster.common.utc import utc_text
from forecaster.events import Event
from forecaster.threads.corpus import Corpus
from forecaster.threads.crowd import SharedNames
from forecaster.threads.event_table import COMMENT_KINDS, POST_ROW, EventTable
from forecaster.threads.polled import as_observed
from forecaster.threads.readings.table import Readings
from forecaster.threads.replayed import Replayed, replay
from forecaster.threads.unseen import Unseen

log = logging.getLogger(__name__)


def gather(
    events: Iterable[Event], features: Sequence[str] = (), as_of: float | None = None, signals: Sequence[str] = ()
) -> Corpus:
    """Group events, given in any order, as a stream would that brought them in the order of their times.

    Of events with one id in one thread, the first that is given counts. With `as_of`, nothing dated later has any part
    in the result.
    """
    table = EventTable(events, features, signals)
    if as_of is not None and table.last_time < as_of and (table.kinds <= POST_ROW).any():
        moments = map(utc_text, (table.last_time, as_of))
        log.warning("the last event is at %s, and the silence from then to %s is taken as real", *moments)
    threads, first, stop = table.sort(math.inf if as_of is None else as_of)
    if not len(threads):
        raise InputError("the input holds no events" + ("" if as_of is None else f" up to {utc_text(as_of)}"))
    ids = [table.ids[number] for number in threads.tolist()]
    replayed = replay(table, first, stop)
    corpus, names = _corpus(table, ids, first, stop, replayed, as_of), SharedNames()
    for author in table.authors_by_time(np.fromiter(replayed.repeats, int)):
        names.note(author)
    if not replayed.revisions:
        return corpus

    # Each draft is a thread's rows from before one of its revisions.
    owners, draft_stop = np.array(replayed.revisions).T
    draft_ids = [(ids[owner], float(table.times[row])) for owner, row in replayed.revisions]
    drafts = _corpus(table, draft_ids, first[owners], draft_stop, replay(table, first[owners], draft_stop), corpus.end)
    return replace(corpus, drafts=drafts)


def _corpus(
    table: EventTable, ids: Sequence[object], first: Ints, stop: Ints, replayed: Replayed, end: float | None
) -> Corpus:
    """Thread i has the table's rows from `first[i]` to `stop[i]`."""
    start, order = replayed.start, np.argsort(replayed.start, kind="stable")
    if end is None:
        end = float(max(start.max(), replayed.last_event))
    lengths = (stop - first)[order]
    owners = np.repeat(order, lengths)
    rows = np.arange(len(owners)) + np.repeat(stop[order] - np.cumsum(lengths), lengths)
    is_comment = table.kinds[rows] < COMMENT_KINDS
    rows, owners = rows[is_comment], owners[is_comment]
    kinds = table.kinds.copy()
    kinds[list(replayed.repeats)] = list(replayed.repeats.values())
    ages = np.maximum(table.times[rows] - start[owners], 0)
    values, titles = table.features_of(replayed.post_rows[order])
    readings = {}
    for name in dict.fromkeys([*table.signals, *replayed.readings]):
        by_thread, none = replayed.readings.get(name, {}), np.empty(0)
        readings[name] = Readings.of([by_thread.get(thread, none) for thread in order.tolist()], start[order])
    return Corpus.of(
        np.bincount(owners, minlength=len(ids))[order],
        np.column_stack([ages, kinds[rows], np.ones(len(rows))]),
        ids=np.fromiter(ids, object, len(ids))[order],
        start=start[order],
        posted=replayed.posted[order],
        appeared=(replayed.appeared - start)[order],
        watched=end - start[order],
        features=values,
        titles=titles,
        names=tuple(table.features),
        end=end,
        readings=readings,
        closed={ids[thread]: steps for thread, steps in replayed.closed.items()},
        deletions={ids[thread]: time for thread, time in replayed.deletions.items()},
        unseen={ids[thread]: steps for thread, steps in replayed.unseen.items()},
    )


def checked_corpus(
    events: Iterable[Event],
    features: Sequence[str],
    signals: Sequence[str],
    required: Sequence[str],
    as_of: float | None = None,
) -> Corpus:
    """As `gather`, with a word on what looks wrong. Some event must have each feature and signal that is `required`."""
    dated: set[str] = set()  # a post that is dated after its comments is not believed, and yet not missing

    def noting_posts() -> Iterator[Event]:
        for event in events:
            if event.event_id == event.thread_id or event.thread_ts is not None:
                dated.add(event.thread_id)
            yield event

    corpus = gather(noting_posts(), features, as_of, signals)
    for name in features:
        if np.isnan(corpus.column(name)).all():
            if name in required:
                raise InputError(f"no post has a value for the feature {name}; correct or drop it in --features")
            log.warning("no post has a value for the feature %s, so it is taken as unknown", name)
    for name in signals:
        if not len(corpus.readings[name].rows):
            if name in required:
                raise InputError(
                    f"no event has a total or a vote for the signal {name}; correct or drop it in --signals"
                )
            log.warning("no event has a total or a vote for the signal %s, so it is taken as unknown", name)
    if (without := sum(thread not in dated for thread in corpus.ids)) > len(corpus) / 2:
        log.warning(
            "warning: %d of %d threads have no post, so their age is unknown; `forecaster inspect` may say why",
            without,
            len(corpus),
        )
    if final := not corpus.snapshots and sum(_states_final_count(steps) for steps in corpus.unseen.values()):
        log.warning(
            "warning: in %d threads, comments repeat one thread_count. If that is a later total, it leaks into the "
            "forecasts; it must be the count as of each comment",
            final,
        )
    return corpus


def up_to_age(corpus: Corpus, max_age: float) -> Corpus:
    """To fit on, with a word on how much that leaves out."""
    young, total = corpus.cut(max_age), int(as_observed(corpus).sizes.sum())
    if (late := total - int(as_observed(young).sizes.sum())) > 0:
        log.warning(
            "warning: --max-age cut off %d of the %d comments (%.1f%%), as asked; the model learns from the rest",
            late,
            total,
            100 * late / total,
        )
    return young


def _states_final_count(steps: Sequence[tuple[float, Unseen]]) -> bool:
    return len(steps) > 3 and len({unseen.stated for _, unseen in steps if unseen.comments}) == 1
