"""Which columns hold a row's own id, its parent's and its thread's. Names propose, and values decide."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from statistics import median

from forecaster.events.sources.preset import FILE
from forecaster.files.audit import field_names as names
from forecaster.files.inspection.tables.columns import Column, Table, groups, share
from forecaster.files.inspection.tables.copies import is_author

NO_PARENT = {None, "0", "-1"}  # as databases write it
TITLES = "title", "headline"
MANY_MATCHES = 5  # between two columns of numbers, which are then no coincidence
# The names of files that are pieces of one export: by date, or by number.
_DATED = re.compile(
    r"(?i)(?<![0-9])(19|20)[0-9]{2}[-_]?(0[1-9]|1[0-2]|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
)
_NUMBERED = re.compile(r"(?i)(page|part|chunk|batch|export|dump|data|comments|messages|posts)[-_ ]?[0-9]+")
_NUMBERS = frozenset({"no", "num", "number"})
_REPLY_SUBJECT = re.compile(r"(?i)(re|aw|sv|fwd?):")


def own_id(table: Table, time: Column, thread: Column | None = None) -> Column | None:
    """Repeats of an id share a time. Given the `thread`, ids need to differ only within it."""
    columns = [one for one in table.columns if one is not thread and one.could_be_ids]
    columns = [one for one in columns if not names.is_about_another(one.path)]
    if thread:
        columns = [one for one in columns if one.texts != thread.texts]
    named = sorted((one for one in columns if _rank_as_own(one) is not None), key=lambda one: _rank_as_own(one) or 0)
    if found := next((one for one in named if _dated_once(one, time, thread) >= 0.95), None):
        return found
    # To drop an id that is plainly the row's would count repeats, so the reading is left to fail on it.
    if thread and (plain := [one for one in named if "." not in one.path and len(one.distinct) > len(thread.distinct)]):
        return plain[0]
    unnamed = [one for one in columns if one.is_full and _looks_like_keys(one) and _dated_once(one, time) >= 0.99]
    unnamed = [one for one in unnamed if not (thread and _is_row_number(one))]
    # A row's number differs even between repeats, so the column with the fewest values is the id.
    return min(unnamed, key=lambda one: (names.identified_by(one.path) is None, len(one.distinct)), default=None)


def parent_id(table: Table, time: Column, own: Column, thread: Column | None = None) -> Column | None:
    """Most of its values are the ids of other rows, or else of the thread."""
    known = own.distinct | (thread.distinct if thread else set())
    columns = [one for one in table.columns if one not in (own, thread) and one.could_be_ids]
    named = (one for one in columns if names.names_parent(one.path))
    resolved = (one for one in named if share(text in known for text in one.texts if text not in NO_PARENT) >= 0.5)
    unnamed = (one for one in columns if not thread and _could_refer(one) and _points_back(one, own, time))
    return next(chain(resolved, unnamed), None)


def named_threads(table: Table, time: Column, own: Column | None) -> list[Column]:
    """The columns that surely group rows into threads. Where one lies within another, the finer comes first."""
    columns = [one for one in table.columns if one is not own and one.could_be_ids]
    columns = [one for one in columns if not _has_zero_for_posts(one, own, time)]
    by_id = [one for one in columns if names.names_thread(one.path) or (own and _refers_to_roots(one, own))]
    by_label = [one for one in columns if one.is_full and _is_label(one)]
    for some in (by_id, by_label):
        if repeated := [one for one in some if _is_repeated(one, time) or (own and one.distinct & own.distinct)]:
            repeated.sort(key=lambda one: (names.identified_by(one.path) is None, -len(one.distinct)))
            return [_within_its_place(one, table) for one in repeated]
    return by_id[:1] if own and are_comments(table, own) else []


def unnamed_threads(table: Table, time: Column, own: Column | None, has_posts: bool = False) -> Iterator[Column]:
    """Other columns whose rows come in bursts, as those of a thread do, and those of an author do not.

    A lone id needs no bursts if it is surely not the author's, or its groups are too few to show any.
    """
    columns = [one for one in table.columns if one is not own and one.could_be_ids and one.is_full]
    columns = [one for one in columns if _is_repeated(one, time) and not _has_zero_for_posts(one, own, time)]
    others = [one for one in columns if _could_refer(one) and len(one.distinct) > 1]
    bursty = [one for one in others if _is_bursty(one, time) and not _has_replies_apart(one)]
    yield from sorted(bursty, key=lambda one: -len(one.distinct))[:1]
    ids = [one for one in others if names.identified_by(one.path) and "." not in one.path]
    if len(ids) == 1 and not bursty:
        is_no_author = has_posts or are_comments(table, own) or any(map(is_author, table.columns))
        if is_no_author or len(ids[0].distinct) < MANY_MATCHES:
            yield ids[0]
    # Comments may call their post their parent.
    is_outside = (one for one in columns if not own or one.distinct.isdisjoint(own.distinct | NO_PARENT))
    yield from (one for one in is_outside if names.names_parent(one.path))


def file_as_thread(table: Table, own: Column | None, time: Column) -> Column | None:
    """For a folder of topics. Pages and days are none, and nor are files that hold the same rows, or one each."""
    files = set(table.sources)
    if not 1 < len(files) < len(table) or are_pieces(files):
        return None
    places = defaultdict(set)
    for text, when, file in zip((own or time).texts, time.times, table.sources, strict=True):
        places[text, when].add(file)
    is_overlapping = own and share(len(some) > 1 for some in places.values()) > 0.1
    return None if is_overlapping else Column(FILE, list(table.sources))


def are_pieces(files: Iterable[str]) -> bool:
    """Whether more than a few of their names differ from another only by a date or a page's number.

    >>> are_pieces(["lunch.json", "lunch_page2.json", "tea.json"]), are_pieces(["topic1.json", "topic2.json"])
    (True, False)
    """
    own_names = set(map(os.path.basename, files))
    marked = {name for name in own_names if _DATED.search(name) or _NUMBERED.search(name)}
    stems = {re.sub("[-_ 0-9]", "", _NUMBERED.sub("", _DATED.sub("", name))) for name in marked}
    wholes = stems | {re.sub("[-_ ]", "", name) for name in own_names - marked}
    return bool(marked) and (len(wholes) < 0.9 * len(own_names) or len(own_names) == 1)


def has_drifting_copies(table: Table, own: Column, time: Column) -> bool:
    """Whether rows with one id have the same words but other times, as when "5 hours ago" is scraped twice."""
    repeats = [rows for rows in groups(own.texts, time.times).values() if time.times[rows[0]] != time.times[rows[-1]]]
    bodies = (one for one in table.columns if names.mentions(one.path, names.BODY))
    varied = (one for one in bodies if len(one.distinct) > len(own.distinct) / 2)
    return any(share(one.texts[rows[0]] == one.texts[rows[-1]] for rows in repeats) >= 0.9 for one in varied)


def are_comments(table: Table, own: Column | None) -> bool:
    """By the name of their id, or failing that of their files."""
    subject = own and names.identified_by(own.path)
    return subject in names.COMMENT if subject else table.is_named(names.COMMENT)


def has_a_title_each(table: Table) -> bool:
    """Then the rows are posts, and whatever they share is no thread."""
    title = table.find(TITLES)
    if title is None or any(map(is_reply_subject, title.distinct)):
        return False
    return len(title.distinct) > 0.9 * len(table)


def is_reply_subject(text: str | None) -> bool:
    return bool(text and _REPLY_SUBJECT.match(text))


def _rank_as_own(column: Column) -> int | None:
    """The lower the likelier. A plain `id` may be that of a database's row, beside the site's own."""
    subject = names.identified_by(column.path)
    if subject and names.words_of(column.path)[-1] in _NUMBERS:  # a place, or a count
        return None
    if subject in names.COMMENT | names.MESSAGE:
        return 0
    return {"": 1, "post": 2}.get(subject) if subject is not None else None


def _dated_once(column: Column, time: Column, within: Column | None = None) -> float:
    """The share of its values that come with a single time."""
    scopes = within.texts if within else [None] * len(column.texts)
    times = defaultdict(set)
    for scope, text, when in zip(scopes, column.texts, time.times, strict=True):
        if text is not None and when is not None:
            times[scope, text].add(when)
    return share(len(some) == 1 for some in times.values())


def _is_repeated(column: Column, time: Column) -> bool:
    return _dated_once(column, time) < 1 and len(column.distinct) < column.filled


def _looks_like_keys(column: Column) -> bool:
    is_token = (" " not in text and any(map(str.isdigit, text)) for text in column.distinct)
    return not names.mentions(column.path, names.AMOUNT | names.TIME) and share(is_token) > 0.5


def _is_row_number(column: Column) -> bool:
    """As a data frame writes its index."""
    is_counted = all(text == str(row) for row, text in enumerate(column.texts))
    return is_counted and names.identified_by(column.path) is None


def _could_refer(column: Column) -> bool:
    """Whether nothing in its name rules out that it names a thread or a parent."""
    ruled_out = names.AMOUNT | names.GROUP | names.TIME | names.CHANGED | names.COMMENT
    return not names.is_about_another(column.path) and not names.mentions(column.path, ruled_out)


def _refers_to_roots(column: Column, own: Column) -> bool:
    """Whether, whatever its name, most of its values are the ids of rows that name themselves in it."""
    roots = {text for text, own_text in zip(column.texts, own.texts, strict=True) if text and text == own_text}
    enough = max(MANY_MATCHES if own.is_numeric else 1, len(column.distinct) / 2)
    is_rooted = len(roots) >= enough and len(roots) >= 0.9 * len(column.distinct & own.distinct)
    return is_rooted and column.is_full and column.texts != own.texts and _could_refer(column)


def _points_back(column: Column, own: Column, time: Column) -> bool:
    """Whether some rows have no value, and the others name an earlier row.

    A small count is often an early row's id too, so numbers must also keep pace with the rows that hold them.
    """
    in_order = _in_order(time)
    places = {own.texts[row]: place for place, row in reversed(list(enumerate(in_order, 1)))}
    links = [(place, text) for place, row in enumerate(in_order, 1) if (text := column.texts[row]) not in NO_PARENT]
    paces = [places[text] / place for place, text in links if text in places]
    if len(links) == len(in_order) or len(paces) < max(1, len(links) / 2) or share(pace < 1 for pace in paces) < 0.98:
        return False
    return not own.is_numeric or (len(column.distinct) > MANY_MATCHES and median(paces) > 0.5)


def _has_zero_for_posts(column: Column, own: Column | None, time: Column) -> bool:
    """Then it is read as a parent, or the posts would all be one thread."""
    return own is not None and not column.distinct.isdisjoint(NO_PARENT) and _points_back(column, own, time)


def _in_order(time: Column) -> list[int]:
    """The dated rows."""
    return groups([""] * len(time.times), time.times).get("", [])


def _is_label(column: Column) -> bool:
    is_named = names.identified_by(column.path, names.LABEL) in {"", *names.TALK, *names.ITEM}
    # Two posts may well have one title or link, and that does not make a list of posts a thread.
    is_shared = 1 < len(column.distinct) <= 0.7 * column.filled
    return is_named and is_shared and not names.is_about_another(column.path) and not _has_replies_apart(column)


def _within_its_place(thread: Column, table: Table) -> Column:
    """Two channels may each have a topic "hello", and two projects an issue 1. An id is the whole site's."""
    if names.identified_by(thread.path, names.ID - _NUMBERS) is not None:
        return thread
    for place in (one for one in table.columns if one.filled == len(table) and names.names_place(one.path)):
        pairs = [text and f"{where}/{text}" for where, text in zip(place.texts, thread.texts, strict=True)]
        both = Column(f"{{{place.path}}}/{{{thread.path}}}", pairs)
        if len(both.distinct) > len(thread.distinct):
            return both
    return thread


def _has_replies_apart(column: Column) -> bool:
    return any(map(is_reply_subject, column.distinct))


def _is_bursty(column: Column, time: Column) -> bool:
    """Whether rows with one value lie much closer together in time than if they were shuffled."""
    place = {row: number for number, row in enumerate(_in_order(time))}
    repeated = [rows for rows in groups(column.texts, time.times).values() if len(rows) > 1]
    spreads = [(place[rows[-1]] - place[rows[0]]) * (len(rows) + 1) / (len(rows) - 1) / len(place) for rows in repeated]
    return len(spreads) >= 5 and median(spreads) < 0.4
