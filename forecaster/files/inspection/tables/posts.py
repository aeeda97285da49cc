"""Where the posts are, in a table whose rows are grouped into threads."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from forecaster.events.sources.preset import FILE
from forecaster.files.audit import field_names as names
from forecaster.files.inspection.guess import Guess, either
from forecaster.files.inspection.tables import id_columns, time_columns
from forecaster.files.inspection.tables.columns import Column, Table, groups, share
from forecaster.files.inspection.tables.copies import Copies
from forecaster.files.inspection.tables.openings import Openings

_TALKS = names.TALK | {"subject"}
_FLAGS = {"0", "1", "true", "false"}
_COUNTED_UP_TO = 10**9  # greater ids come from no table's own counter


class Threaded:
    """A table with its columns for the thread and the time, and those that follow from them."""

    def __init__(self, table: Table, thread: Column, time: Column, own: Column | None = None) -> None:
        self.table, self.thread, self.time = table, thread, time
        self.own = own or id_columns.own_id(table, time, thread)
        self._made_id: object = None  # for rows that are repeated, and have no id that shows it
        copies = Copies(table, thread, time)
        if copies.are_told_apart_by(self.own) and not self._has_posts_by_id() and (shared := copies.shared_id()):
            self.own, self._made_id = None, shared
        self.rows = groups(thread.texts, time.times)  # by thread
        start = time_columns.thread_time(table, list(self.rows.values()), time)
        self._are_firsts_posts = self._judged_by(start) if start else []
        self.start = start if self._are_firsts_posts else None
        self.parent = self.own and id_columns.parent_id(table, time, self.own, thread)

    def fields(self) -> dict[str, object]:
        """A parent of 0 would be taken for a comment, so such a column is left out."""
        parent = self.parent if self.parent and self.parent.distinct.isdisjoint(id_columns.NO_PARENT) else None
        columns = {"thread_id": self.thread, "ts": self.time, "event_id": self.own, "parent_id": parent}
        fields = {name: one.spec for name, one in (columns | {"thread_ts": self.start}).items() if one}
        return fields | {"event_id": self._made_id} if self._made_id else fields

    def guesses(self) -> Iterator[Guess]:
        """The likeliest first. There are two where the rows do not show whether the posts are among them."""
        drifts = self.own is not None and id_columns.has_drifting_copies(self.table, self.own, self.time)
        return (replace(guess, meaning=guess.meaning + self.remark, copies_drift=drifts) for guess in self._by_posts())

    @property
    def remark(self) -> str:
        return " No field is an id that repeated rows would share, so one is made." if self._made_id else ""

    def _has_posts_by_id(self) -> bool:
        """Then the id is needed, and is the site's own."""
        if not self.own:
            return False
        matches = {one for one, thread in zip(self.own.texts, self.thread.texts, strict=True) if one == thread}
        return self.own.path == "event_id" or len(matches) > len(self.thread.distinct) / 2

    def _by_posts(self) -> list[Guess]:
        if marked := self._with_blank_posts():
            return [marked]
        fields = self._apart() if self._may_meet_later() else self.fields()
        by_first = Guess(f"The earliest row of each {self._unit} is its post.", fields, first_is_post=True)
        if self._shares_ids():
            # Early in a forum's life, its topics and its posts are still numbered in step.
            is_in_step = len(self._rooted) < len(self.rows) or self._meet_only_at_start()
            by_id = Guess(f"A row is a post if it has the id of its {self._unit}.", self.fields(), shares_ids=True)
            return [by_first if is_in_step and self._rows_are_called_posts() else by_id]
        comments = Guess(f"Every row is a comment in its {self._unit}, and the posts are elsewhere.", self._apart())
        if self.start:
            return [by_first if is_post else comments for is_post in self._are_firsts_posts]
        if id_columns.are_comments(self.table, self.own):
            return [comments]
        return [by_first, comments] if self._first_rows_stand_out() or self.is_talk() else [comments, by_first]

    def _may_meet_later(self) -> bool:
        """Whether a row other than the first may have its thread's id, as where each thread numbers its rows anew."""
        pairs = {(thread, self._ids[row]) for thread, rows in self.rows.items() for row in rows if self._ids[row]}
        is_anew = len({own for _, own in pairs}) < len(pairs)
        return is_anew or any(thread == own and thread not in self._rooted for thread, own in pairs)

    def _judged_by(self, start: Column) -> list[bool]:
        posted = {self.thread.texts[first]: start.times[first] for first, *_ in self.rows.values()}
        return Openings(self.table, self.rows, self.time, posted).are_posts(
            id_columns.are_comments(self.table, self.own)
        )

    def _first_rows_stand_out(self) -> bool:
        """Under an article or a video, the first comment has no parent either, so that is no sign."""
        times, firsts = self.time.times, [rows[0] for rows in self.rows.values()]
        later = [row for rows in self.rows.values() for row in rows if times[row] != times[rows[0]]]
        if len(firsts) < 2 or len(later) < 3:
            return False
        columns = [one for one in self.table.columns if not names.mentions(one.path, names.PERSON | names.BODY)]
        if names.mentions(self.thread.path, names.ITEM):
            columns = [one for one in columns if not names.names_parent(one.path)]
        return any(_singles_out(column, firsts, later) for column in columns if not column.times)

    @property
    def _unit(self) -> str:
        return "file" if self.thread.path == FILE else repr(self.thread.path)

    def _with_blank_posts(self) -> Guess | None:
        """Where posts and comments share a table, a post may have no thread, or else none of a comment's fields."""
        if not (own := self.own):
            return None
        fields = self.fields()
        if other_time := time_columns.complement(self.table, self.time):
            fields["ts"] = either(fields["ts"], other_time.spec)
        unthreaded = {one for one, thread in zip(own.texts, self.thread.texts, strict=True) if one and thread is None}
        if unthreaded & self.thread.distinct:
            blank, posts = self.thread, unthreaded
            fields["thread_id"] = either(self.thread.spec, own.spec)
            apart = either(f"{{{self.thread.path}}}/{{{own.path}}}", own.spec)
        elif self._lacks_own_id_first():
            blank, posts = own, self.thread.distinct
            fields["event_id"] = either(own.spec, self.thread.spec)
            apart = either(f"c{{{own.path}}}", self.thread.spec)
        else:
            return None
        of_comments = (one for one, thread in zip(own.texts, self.thread.texts, strict=True) if one and thread)
        if not posts.isdisjoint(of_comments):  # they are numbered apart, so a parent could be either
            fields = {name: spec for name, spec in fields.items() if name != "parent_id"} | {"event_id": apart}
        return Guess(f"A row with no {blank.path!r} is a post.", fields, shares_ids=True)

    @cached_property
    def _ids(self) -> list[str | None]:
        return self.own.texts if self.own else [None] * len(self.table)

    def _lacks_own_id_first(self) -> bool:
        """Whether the rows that have no id come before all the others of their threads."""
        times = self.time.times
        starts = {thread: times[rows[0]] for thread, rows in self.rows.items()}
        blank = [(row, thread) for row, thread in enumerate(self.thread.texts) if thread and self._ids[row] is None]
        return share(times[row] in (None, starts.get(thread)) for row, thread in blank) >= 0.9

    @cached_property
    def _rooted(self) -> set[str]:
        """The threads in which one row has the thread's id, and comes first by its time or by its id."""
        rooted = set()
        for thread, rows in self.rows.items():
            ids = [one for row in rows if (one := self._ids[row])]
            if ids and thread in (ids[0], min(ids, key=_by_size)):
                rooted.add(thread)
        return rooted

    def _meet_only_at_start(self) -> bool:
        """As two sequences do that both count from one."""
        return self._rooted == set(sorted(set(filter(None, self._ids)), key=_by_size)[: len(self._rooted)])

    def _shares_ids(self) -> bool:
        """Whether threads have the ids of their posts. Two sequences of numbers may also meet by chance."""
        has_match = any(one and one == thread for one, thread in zip(self._ids, self.thread.texts, strict=True))
        if not self.own or not has_match:
            return False
        if self.own.path == "event_id" or not self.own.is_numeric:
            return True
        if id_columns.are_comments(self.table, self.own) and self._meet_only_at_start():
            return False
        in_both = self.own.distinct & self.thread.distinct
        if len(self._rooted) >= id_columns.MANY_MATCHES and self._rooted == in_both:
            return True
        # A thread with a lower id than any row may have begun before the sample.
        lowest = min(map(_by_size, self.own.distinct))
        return share(thread in self._rooted for thread in self.rows if _by_size(thread) >= lowest) >= 0.8

    def _apart(self) -> dict[str, object]:
        """So that a comment whose number happens to be its thread's is not taken for the post.

        Two counters meet near their start, which a sample of the newest rows does not show.
        """
        fields, own, threads = self.fields(), self.own, self.thread.distinct
        if own and own.is_numeric and self.thread.is_numeric and own.path != "event_id":
            ids, threads_ids = sorted(map(int, own.distinct)), sorted(map(int, threads))
            is_overlapping = ids[0] <= threads_ids[-1] and threads_ids[0] <= ids[-1]
            if is_overlapping or max(ids[0], threads_ids[0]) < _COUNTED_UP_TO:
                fields["event_id"] = f"c{{{own.path}}}"
                if self.parent and "parent_id" in fields and self.parent.filled < len(self.table):
                    fields["parent_id"] = f"c{{{self.parent.path}}}"
        return fields

    def _rows_are_called_posts(self) -> bool:
        """By their file, or by an id or a place in the thread that is each row's own."""
        numbers = (one for one in self.table.columns if names.identified_by(one.path) == "post")
        own = (one for one in numbers if one is not self.thread and not names.is_about_another(one.path))
        return any(map(self._differs_within_threads, own)) or self.table.is_named(frozenset({"posts"}))

    def _differs_within_threads(self, column: Column) -> bool:
        return column is self.own or any(len({column.texts[row] for row in rows}) > 1 for rows in self.rows.values())

    def is_talk(self) -> bool:
        """Whether a thread seems to be nothing but its rows. In our own format, a post is marked by its id."""
        if self.thread.path == FILE:
            return True
        if self.own and self.own.path == "event_id":
            return False
        if self.own is None:
            return self._rows_are_called_posts()
        # Where replies name their parents, the many rows that name none answer something else.
        return self._rows_are_called_posts() or (not self.parent and names.mentions(self.thread.path, _TALKS))


def _by_size(text: str) -> tuple[int, str]:
    """Orders numbers that are written as text."""
    return len(text), text


def _singles_out(column: Column, firsts: list[int], later: list[int]) -> bool:
    """Whether first rows differ from all the others, as by a title, a lack of a parent or of "Re:", or a type."""
    is_kind = len(column.distinct) <= 3 and (not column.is_numeric or column.distinct <= _FLAGS)

    def mark(row: int) -> object:
        text = column.texts[row]
        return text if is_kind else (text in id_columns.NO_PARENT, id_columns.is_reply_subject(text))

    # A place in the thread, counted from zero, singles out the first comment too.
    if column.is_numeric and not is_kind and not names.names_parent(column.path):
        return False
    [(usual, count)] = Counter(map(mark, firsts)).most_common(1)
    return count >= 0.9 * len(firsts) and share(mark(row) == usual for row in later) <= 0.05
