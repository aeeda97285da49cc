"""Rows that a scraper wrote more than once, and an id that such copies share."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from forecaster.events.ids import SHORT_ID
from forecaster.files.audit import field_names as names
from forecaster.files.inspection.tables.columns import Column, Table

DOUBLE_POSTS = 0.02  # the share of rows that people may really have sent twice


class Copies:
    """Rows are alike if they agree in their thread, their time, their author and their words."""

    def __init__(self, table: Table, thread: Column, time: Column) -> None:
        self._thread, self._time = thread, time
        varied = [one for one in table.columns if len(one.distinct) > 1 and one is not thread and not one.times]
        self._author = _finest([one for one in varied if is_author(one)])
        self._body = _finest([one for one in varied if names.names_body(one.path) and not one.is_numeric])
        rows = defaultdict(list)
        telling = [one.texts for one in (thread, time, self._author, self._body) if one]
        for row, content in enumerate(zip(*telling, strict=True)):
            if time.times[row] is not None:
                rows[content].append(row)
        self._alike = list(rows.values())
        self._allowed = DOUBLE_POSTS * len(table)

    def are_told_apart_by(self, own: Column | None) -> bool:
        """Whether it would count copies again, as the number of a row does. Against an id, only words are evidence."""
        worded = self._with_words_of_their_own()
        if own is not None:
            return sum(len({own.texts[row] for row in rows}) - 1 for rows in worded) > self._allowed
        # One person may well write twice in a minute, but hardly in a second.
        if self._author is None or not any(time % 60 for time in self._time.times if time):
            return any(len(rows) > 1 for rows in worded)
        # Rows with words were scraped, and a second scrape may follow far down the file.
        return bool(worded) or any(len(rows) > 1 for rows in self._alike)

    def shared_id(self) -> object:
        """As `--fields` takes it. None, if no id that can be written tells the other rows apart."""
        time, author, body = self._time, self._author, self._body
        for wanted in ((time, author), (time, author, body), (time, body)):
            parts = [one for one in wanted if one]
            if all(map(_fits_in_template, parts)) and self._is_enough(parts):
                is_short = body not in parts and sum(_longest(one) + 1 for one in parts) <= SHORT_ID
                cut = {"from": _template(parts), "pattern": f"(?s).{{1,{SHORT_ID}}}", "as": "{0}"}
                return _template(parts) if is_short else cut
        return None

    def _is_enough(self, parts: Sequence[Column]) -> bool:
        firsts = [rows[0] for rows in self._alike]
        ids = (" ".join(one.texts[row] or "" for one in parts)[:SHORT_ID] for row in firsts)
        return len({(self._thread.texts[row], own) for row, own in zip(firsts, ids, strict=True)}) == len(firsts)

    def _with_words_of_their_own(self) -> list[list[int]]:
        """Many write "thanks", and some do so twice a day."""
        if self._body is None:
            return []
        texts = self._body.texts
        uses = Counter(texts[rows[0]] for rows in self._alike)
        return [rows for rows in self._alike if texts[rows[0]] and uses[texts[rows[0]]] == 1]


def is_author(column: Column) -> bool:
    is_of_other = names.mentions(column.path, names.OTHER_RECORD | names.PARENT | names.AMOUNT | names.TIME)
    return column.is_full and names.mentions(column.path, names.PERSON | {"username"}) and not is_of_other


def _finest(columns: Sequence[Column]) -> Column | None:
    """Of those with the most values, the shortest."""
    return max(columns, key=lambda column: (len(column.distinct), -_longest(column)), default=None)


def _longest(column: Column) -> int:
    return max(map(len, column.distinct))


def _fits_in_template(column: Column) -> bool:
    given = (value for value in column.values if value is not None)
    return all(type(value) in (str, int) or (type(value) is float and value.is_integer()) for value in given)


def _template(columns: Sequence[Column]) -> str:
    """A day with its time of day is a template already."""
    return " ".join(one.path if "{" in one.path else f"{{{one.path}}}" for one in columns)
