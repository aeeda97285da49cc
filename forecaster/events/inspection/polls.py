"""Recognising a table of snapshots, in which each row is a thread as it was seen at one moment."""

from collections.abc import Sequence
from itertools import pairwise

from forecaster.events.audit import field_names as names
from forecaster.events.event import SNAPSHOT_TS, THREAD_COUNT
from forecaster.events.inspection import time_columns
from forecaster.events.inspection.columns import Column, Table, groups, share
from forecaster.events.inspection.guess import Guess

_COUNTED = names.COMMENT | {"descendants", "posts", "messages"}
Threads = Sequence[list[int]]  # the rows of each, in the order of time


def as_snapshots(table: Table) -> Guess | None:
    """It has no `thread_count` if no name says which of the rising numbers counts comments."""
    if any(_is_of_a_comment(column) for column in table.columns):
        return None
    dated = [column for column in table.columns if column.times and not names.is_about_another(column.path)]
    moments = [column for column in dated if not names.mentions(column.path, names.CREATED)]
    moments.sort(key=lambda column: (not _is_observed(column), names.mentions(column.path, names.CHANGED)))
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
    return named or ids or [one for one in columns if names.identified_by(one.path, names.LABEL) is not None]


def _totals(table: Table, thread: Column, threads: Threads, moment: Column) -> list[Column] | None:
    """The running totals, or None if these are no snapshots."""
    steps = [pair for rows in threads for pair in pairwise(rows) if moment.times[pair[0]] != moment.times[pair[1]]]
    numbers = [one for one in table.columns if one.is_numeric and not one.times and one is not thread]
    numbers = [one for one in numbers if names.identified_by(one.path) is None or _counts_comments(one)]
    if not steps:  # one reading of a listing
        is_listing = _is_observed(moment) and len(thread.distinct) > 0.9 * len(table)
        return list(filter(_counts_comments, numbers)) or None if is_listing else None
    # A thread keeps its author and its time of writing, and the comments within it do not.
    lasting = [one for one in table.columns if one is not moment and _should_last(one)]
    if any(share(one.texts[a] != one.texts[b] for a, b in steps) > 0.3 for one in lasting):
        return None
    totals = [one for one in numbers if _is_running_total(one, steps, _is_observed(moment))]
    is_told = _is_observed(moment) or any(names.mentions(one.path, _COUNTED | names.VOTES) for one in totals)
    has_start = time_columns.thread_time(table, threads, moment) is not None
    return totals if totals and (is_told or has_start) else None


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


def _is_running_total(column: Column, steps: Sequence[tuple[int, int]], is_polled: bool) -> bool:
    """It rises far more often than it falls. One that rises with every row by one is a comment's place."""
    pairs = ((column.texts[before], column.texts[after]) for before, after in steps)
    changes = [int(after) - int(before) for before, after in pairs if before and after]
    rises, falls = sum(change > 0 for change in changes), sum(change < 0 for change in changes)
    if is_polled and _counts_comments(column):
        return falls <= rises
    is_named = names.mentions(column.path, _COUNTED | names.VOTES)
    is_serial = share(change == 1 for change in changes) > 0.8 if is_named else rises == len(changes)
    return rises > 4 * falls and not is_serial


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
    if column.times:
        return names.mentions(column.path, names.CREATED) and len(column.distinct) > 0.9 * column.filled
    return names.mentions(column.path, names.PERSON) and not names.mentions(
        column.path, names.OTHER_RECORD | names.AMOUNT
    )
