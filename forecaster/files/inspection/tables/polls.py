"""Recognising a table of snapshots, in which each row is a thread as it was seen at one moment."""

from collections.abc import Sequence
from itertools import pairwise

from forecaster.events.event import SNAPSHOT_TS, THREAD_COUNT
from forecaster.files.audit import field_names as names
from forecaster.files.inspection.guess import Guess
from forecaster.files.inspection.tables import time_columns
from forecaster.files.inspection.tables.columns import Column, Table, groups, share

_COUNTED = names.COMMENT | {"descendants", "posts", "messages"}
Threads = Sequence[list[int]]  # the rows of each, in the order of time
Steps = Sequence[tuple[int, int]]  # from a row to its thread's next


def as_snapshots(table: Table) -> Guess | None:
    """It has no `thread_count` if no name says which of the rising numbers counts comments."""
    if any(_is_of_a_comment(column) for column in table.columns):
        return None
    dated = [column for column in table.columns if column.times and not names.is_about_another(column.path)]
    moments = sorted(dated, key=lambda column: (not _is_observed(column), names.mentions(column.path, names.CHANGED)))
    for thread in _keys(table):
        for moment in moments:
            threads = list(groups(thread.texts, moment.times).values())
            if (totals := _totals(table, thread, threads, moment)) is not None:
                return _guess(table, thread, threads, moment, totals)
    return None


def _keys(table: Table) -> list[Column]:
    """A column that names a thread, if there is one, as any other id is then a comment's or a row's."""
    columns = [
        one for one in table.columns if one.could_be_ids and one.is_full and not names.is_about_another(one.path)
    ]
    named = [one for one in columns if names.names_thread(one.path) and names.identified_by(one.path)]
    ids = [one for one in columns if names.identified_by(one.path) not in (None, *names.GROUP)]
    labels = [one for one in columns if names.identified_by(one.path, names.LABEL) is not None]
    return named or ids or labels or [one for one in columns if names.names_thread(one.path)]


def _totals(table: Table, thread: Column, threads: Threads, moment: Column) -> list[Column] | None:
    """The running totals, or None if these are no snapshots."""
    steps = [pair for rows in threads for pair in pairwise(rows) if moment.times[pair[0]] != moment.times[pair[1]]]
    numbers = [one for one in table.columns if one.is_numeric and not one.times and one is not thread]
    numbers = [one for one in numbers if names.identified_by(one.path) is None or _counts_comments(one)]
    if not steps:  # one reading of a listing
        is_listing = _is_observed(moment) and len(thread.distinct) > 0.9 * len(table)
        return list(filter(_counts_comments, numbers)) or None if is_listing else None
    lasting = [one for one in table.columns if one is not moment and _should_last(one)]
    if any(share(one.texts[a] != one.texts[b] for a, b in steps) > 0.3 for one in lasting):
        return None
    totals = [one for one in numbers if _is_running_total(one, steps, _is_observed(moment))]
    if _is_observed(moment):
        return totals or None
    # A count that rises by one with every row is a comment's place, unless votes rise beside it.
    named = [one for one in totals if names.mentions(one.path, _COUNTED | names.VOTES) or _counts_comments(one)]
    if all(share(change == 1 for change in _changes(one, steps)) > 0.8 for one in named):
        return None
    # Rows with ids of their own are likelier comments, whose replies and likes are their own too.
    has_row_ids = any(one is not thread and names.identified_by(one.path) == "" for one in table.columns)
    is_of_thread = any(names.mentions(one.path, frozenset({"comment", "comments"})) for one in named)
    return totals if is_of_thread or not has_row_ids else None


def _guess(table: Table, thread: Column, threads: Threads, moment: Column, totals: list[Column]) -> Guess:
    start, count = time_columns.thread_time(table, threads, moment), next(filter(_counts_comments, totals), None)
    columns = {"thread_id": thread, SNAPSHOT_TS: moment, "thread_ts": start, THREAD_COUNT: count}
    fields = {name: column.spec for name, column in columns.items() if column}
    meaning = f"Each row is a snapshot of its {thread.path!r}, and no comment."
    if not count:
        meaning += " Name the count of comments with thread_count=NAME."
    elif names.mentions(count.path, frozenset({"posts", "messages"})):
        fields[THREAD_COUNT] = {"one_less": count.path}
        meaning += f" {count.path!r} is taken to count the post too."
    if votes := [one.path for one in totals if names.mentions(one.path, names.VOTES)]:
        meaning += f" To learn from its other totals, give `fit` --signals {','.join(votes[:4])}."
    return Guess(meaning, fields)


def _changes(column: Column, steps: Steps) -> list[int]:
    pairs = ((column.texts[before], column.texts[after]) for before, after in steps)
    return [int(after) - int(before) for before, after in pairs if before and after]


def _is_running_total(column: Column, steps: Steps, is_polled: bool) -> bool:
    """It rises far more often than it falls. A count that is known to be polled need not have risen yet."""
    changes = _changes(column, steps)
    rises, falls = sum(change > 0 for change in changes), sum(change < 0 for change in changes)
    return falls <= rises if is_polled and _counts_comments(column) else rises > 4 * falls


def _counts_comments(column: Column) -> bool:
    words = names.words_of(column.path)
    is_count = names.mentions(column.path, _COUNTED) and not names.mentions(column.path, names.VOTES | {"id"})
    return is_count or words in (("thread", "count"), ("post", "count"), ("count",))


def _is_observed(column: Column) -> bool:
    return names.mentions(column.path, names.OBSERVED)


def _is_of_a_comment(column: Column) -> bool:
    is_own_id = names.identified_by(column.path, frozenset({"id"})) in names.COMMENT | names.MESSAGE
    return (is_own_id and not names.is_about_another(column.path)) or names.names_parent(column.path)


def _should_last(column: Column) -> bool:
    """A thread keeps its author, its text and its time of writing, where each comment has its own."""
    if column.times:
        return names.mentions(column.path, names.CREATED) and len(column.distinct) > 0.9 * column.filled
    may_change = names.mentions(column.path, names.OTHER_RECORD | names.AMOUNT)
    return names.mentions(column.path, names.PERSON | names.BODY) and not may_change
