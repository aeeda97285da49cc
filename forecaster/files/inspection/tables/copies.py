"""Rows that a scraper wrote more than once, and an id that such copies share."""

from collections import defaultdict
from collections.abc import Sequence

from forecaster.events.ids import SHORT_ID
from forecaster.files.audit import field_names as names
from forecaster.files.inspection.tables.columns import Column, Table

DOUBLE_POSTS = 0.02  # the share of rows that people may really have sent twice


class Copies:
    """Rows are copies if they agree in their thread, their time, their author and their words."""

    def __init__(self, table: Table, thread: Column, time: Column) -> None:
        self._thread, self._time = thread, time
        varied = [one for one in table.columns if len(one.distinct) > 1 and one is not thread and not one.times]
        self._author = _finest([one for one in varied if _is_author(one)])
        self._body = _finest([one for one in varied if names.names_body(one.path) and not one.is_numeric])
        rows = defaultdict(list)
        telling = [one.texts for one in (thread, time, self._author, self._body) if one]
        for row, content in enumerate(zip(*telling, strict=True)):
            if time.times[row] is not None:
                rows[content].append(row)
        self._alike = list(rows.values())
        self._allowed = DOUBLE_POSTS * len(table)

    @property
    def are_seen(self) -> bool:
        return any(len(rows) > 1 for rows in self._alike)

    def are_told_apart_by(self, own: Column | None) -> bool:
        """Whether it would count copies again, as the number of a row does. Against an id, only words are evidence."""
        if own is None:
            return self._are_recognisable() and (self._are_unmistakable() or self.are_seen)
        extra = sum(len({own.texts[row] for row in rows}) - 1 for rows in self._alike)
        return self._has_own_words() and extra > self._allowed

    def shared_id(self) -> object:
        """As `--fields` takes it. None, if the values cannot be written into an id."""
        parts = [one for one in (self._time, self._author) if one]
        if not all(map(_fits_in_template, parts)):
            return None
        distinct = {tuple(one.texts[rows[0]] for one in (self._thread, *parts)) for rows in self._alike}
        is_short = sum(max(map(len, one.distinct)) + 1 for one in parts) <= SHORT_ID
        if len(distinct) == len(self._alike) and is_short:
            return _template(parts)
        with_words = _template([*parts, self._body] if self._body else parts)
        return {"from": with_words, "pattern": f"(?s).{{1,{SHORT_ID}}}", "as": "{0}"}

    def _has_own_words(self) -> bool:
        """A placeholder such as "[removed]" says nothing of who is who."""
        return self._body is not None and len(self._body.distinct) > len(self._alike) / 2

    def _are_recognisable(self) -> bool:
        """One person may well write twice in a minute, but hardly in a second."""
        return self._has_own_words() or self._has_author_and_second()

    def _are_unmistakable(self) -> bool:
        """Then an id is made even if no copy is seen, since a second scrape may follow far down the file."""
        return self._has_own_words() and self._has_author_and_second()

    def _has_author_and_second(self) -> bool:
        return self._author is not None and any(time % 60 for time in self._time.times if time)


def _is_author(column: Column) -> bool:
    is_of_other = names.mentions(column.path, names.OTHER_RECORD | names.PARENT | names.AMOUNT | names.TIME)
    return column.is_full and names.mentions(column.path, names.PERSON | {"username"}) and not is_of_other


def _finest(columns: Sequence[Column]) -> Column | None:
    return max(columns, key=lambda column: len(column.distinct), default=None)


def _fits_in_template(column: Column) -> bool:
    given = (value for value in column.values if value is not None)
    return all(type(value) in (str, int) or (type(value) is float and value.is_integer()) for value in given)


def _template(columns: Sequence[Column]) -> str:
    """A day with its time of day is a template already."""
    return " ".join(one.path if "{" in one.path else f"{{{one.path}}}" for one in columns)
