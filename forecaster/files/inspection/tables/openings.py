"""Whether the first row of each thread is its post, where something else says when the thread began."""

from collections.abc import Mapping

from forecaster.files.audit import field_names as names
from forecaster.files.first_posts import is_same_moment
from forecaster.files.inspection.tables.columns import Column, Table, share
from forecaster.files.inspection.tables.id_columns import MANY_MATCHES
from forecaster.files.inspection.tables.time_columns import is_zone_offset

_MOST = 0.8


class Openings:
    """`rows` are those of each thread, in the order of their `time`, and `posted` is when each thread began."""

    def __init__(
        self, table: Table, rows: Mapping[str, list[int]], time: Column, posted: Mapping[str | None, float | None]
    ) -> None:
        self._table, self._first_rows = table, [some[0] for some in rows.values()]
        dated = [(start, some) for thread, some in rows.items() if (start := posted.get(thread))]
        # Each thread's start, beside the time of its first row, and of its last where it has several.
        self._firsts = [(start, time.times[some[0]] or 0.0) for start, some in dated]
        self._lasts = [(start, time.times[some[-1]] or 0.0) for start, some in dated if len(some) > 1]
        self.are_seen = bool(dated)

    def are_posts(self, called_comments: bool) -> list[bool]:
        """The answers that make sense, the likelier first. There are none if the starts are better left out."""
        if self._are_in_another_zone():
            return []
        simultaneous = share(is_same_moment(start, first) for start, first in self._firsts)
        if simultaneous <= 0.5:
            return [False]
        if not called_comments:  # a forum's table of topics only describes the first of each topic's rows
            return [True] if simultaneous > _MOST else [True, False]
        # A tracker stores a ticket's text as its first comment, but a bot answers at once too.
        is_rounded = share(start == last for start, last in self._lasts) > 0.3
        is_exact = share(start == first for start, first in self._firsts) > _MOST
        return [True, False] if is_exact and not is_rounded and not self._have_a_greeter() else [False, True]

    def _are_in_another_zone(self) -> bool:
        """Whether the starts are the first rows' times again, but for an offset. Rounded times look like that too."""
        of_firsts = share(is_zone_offset(first - start) for start, first in self._firsts)
        of_lasts = share(is_zone_offset(last - start) for start, last in self._lasts)
        return len(self._firsts) >= MANY_MATCHES and of_firsts > _MOST >= of_lasts

    def _have_a_greeter(self) -> bool:
        """Whether one account wrote the first row of nearly every thread."""
        authors = (one for one in self._table.columns if names.mentions(one.path, names.PERSON) and one.is_full)
        openers = ({one.texts[row] for row in self._first_rows} for one in authors if len(one.distinct) > MANY_MATCHES)
        return any(len(some) <= 1 + len(self._first_rows) // 10 for some in openers)
