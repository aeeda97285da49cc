"""A sample's records as tables of columns, before anything is known of what they mean."""

import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import Any

from forecaster.common.durations import DAY
from forecaster.events.dates import DATE_ORDERS
from forecaster.events.rejection import MAX_ID_BYTES, Rejected
from forecaster.events.times import parse_time
from forecaster.files.audit import field_names as names
from forecaster.files.formats.tables import NULLS

FIRST_YEAR = 631_152_000.0  # 1990, before which a number is likelier a count or an id than a time
REDDIT_KIND = re.compile(r"t[1-6]_")  # which some of Reddit's ids have in front, and others lack
_WHOLE = re.compile(r"(?<=[0-9])\.0+$")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9]{2})?( ?[AaPp][Mm])?")
_TRIED_AS_TIMES = 20  # values, before a whole column is parsed
_MOST_COLUMNS = 300
Row = dict[str, Any]  # by path


class Column:
    """`values` has one for each row, which is None where it is empty."""

    def __init__(self, path: str, values: list[Any]) -> None:
        self.path, self.values = path, values

    @cached_property
    def texts(self) -> list[str | None]:
        """As ids are compared."""
        return [None if value is None else _as_id(value) for value in self.values]

    @cached_property
    def distinct(self) -> set[str]:
        return {text for text in self.texts if text is not None}

    @cached_property
    def filled(self) -> int:
        return sum(value is not None for value in self.values)

    @property
    def is_full(self) -> bool:
        """A few bad rows aside."""
        return self.filled >= 0.95 * len(self.values)

    @cached_property
    def is_numeric(self) -> bool:
        return all(text.removeprefix("-").isdecimal() and len(text) < 40 for text in self.distinct)

    @cached_property
    def has_kinds(self) -> bool:
        return any(type(value) is str and REDDIT_KIND.match(value) for value in self.values)

    @cached_property
    def could_be_ids(self) -> bool:
        """By its values, which are short and no times, fractions or truth values."""
        is_odd = any(type(one) is bool or (type(one) is float and not one.is_integer()) for one in self.values)
        return not is_odd and not self.times and all(len(text) <= MAX_ID_BYTES for text in self.distinct)

    @cached_property
    def times(self) -> list[float | None]:
        """Empty, unless it holds times. Dates like 01/02/2024 are read in whichever order reads the most."""
        is_named = names.mentions(self.path, names.TIME | names.CREATED)
        if names.identified_by(self.path) is not None or (names.mentions(self.path, names.AMOUNT) and not is_named):
            return []
        first = [value for value in self.values if value is not None][:_TRIED_AS_TIMES]
        order = max((None, *DATE_ORDERS), key=lambda order: _count(_parsed(first, order)))
        if _count(_parsed(first, order)) <= len(first) / 2:
            return []
        times = _parsed(self.values, order or DATE_ORDERS[0])
        known = [one for one in times if one is not None]
        counts_from_zero = names.words_of(self.path)[-1:] == ("ts",) or self.path.lower() in ("time", "timestamp")
        is_plausible = bool(known) and FIRST_YEAR < median(known) < time.time() + 365 * DAY
        return times if is_plausible or counts_from_zero else []

    @property
    def spec(self) -> object:
        """As `--fields` takes it, without the kinds in front of ids."""
        return {"from": self.path, "pattern": "[^_]+$", "as": "{0}"} if self.has_kinds else self.path


class Table:
    """Rows of one shape, each with the file, topic or database table that it is from."""

    def __init__(self, rows: Sequence[tuple[str, Row]]) -> None:
        self.sources = [source for source, _ in rows]
        paths = list(dict.fromkeys(path for _, row in rows for path in row))[:_MOST_COLUMNS]
        columns = (Column(path, [_cell(row.get(path)) for _, row in rows]) for path in paths)
        self.columns = [column for column in columns if column.filled and column.path]
        self.columns += _dates_with_clocks(self.columns)

    def __len__(self) -> int:
        return len(self.sources)

    def find(self, paths: Iterable[str]) -> Column | None:
        """The first of these that it has, in any spelling."""
        by_words = {names.words_of(column.path): column for column in reversed(self.columns)}
        return next(filter(None, (by_words.get(names.words_of(path)) for path in paths)), None)

    def is_named(self, words: names.Words) -> bool:
        """Whether the name of each source has one of these. Several files may be named by their folder instead."""
        sources = set(self.sources)
        parts = 2 if len(sources) > 1 else 1
        return all(names.mentions(" ".join(source.split(os.sep)[-parts:]), words) for source in sources)


def tables_of(rows: Iterable[tuple[str, Row]]) -> list[Table]:
    """Sources with the same ids and mostly the same fields are one table. The largest comes first."""
    by_source = defaultdict(list)
    for source, row in rows:
        is_header = len(row) > 1 and all(value == path for path, value in row.items())  # which joined files repeat
        if row and not is_header:
            by_source[source].append((source, {path.strip(): value for path, value in row.items()}))
    shapes: list[tuple[set[str], list[tuple[str, Row]]]] = []
    for some in by_source.values():
        paths = {path for _, row in some for path in row}
        if alike := next((held for others, held in shapes if _are_alike(paths, others)), None):
            alike += some
        else:
            shapes.append((paths, some))
    return sorted((Table(held) for _, held in shapes), key=len, reverse=True)


def groups(keys: Sequence[str | None], times: Sequence[float | None]) -> dict[str, list[int]]:
    """The dated rows that have each key, in the order of their times."""
    found = defaultdict(list)
    for _, row in sorted((when, row) for row, when in enumerate(times) if when is not None):
        if (key := keys[row]) is not None:
            found[key].append(row)
    return dict(found)


def share(truths: Iterable[object]) -> float:
    """Of those that hold, or zero if there are none."""
    held = list(map(bool, truths))
    return sum(held) / max(len(held), 1)


def _are_alike(paths: set[str], others: set[str]) -> bool:
    """Fields that only some records have, such as a parent or an attachment's id, do not tell tables apart."""
    differing = [path for path in paths ^ others if "." not in path and not names.is_about_another(path)]
    kinds = {"", *names.TALK, *names.ITEM, *names.COMMENT, *names.MESSAGE}
    if any(names.identified_by(path) in kinds for path in differing):
        return False
    return len(differing) < len(paths & others)


def _dates_with_clocks(columns: Sequence[Column]) -> Iterator[Column]:
    """A spreadsheet may have the day in one column, and the time of day in the next."""
    for day, clock in list(pairwise(columns)):
        if all(map(_CLOCK.fullmatch, clock.distinct)) and day.times:
            pairs = zip(day.values, clock.values, strict=True)
            yield Column(f"{{{day.path}}} {{{clock.path}}}", [f"{a} {b}" if a and b else None for a, b in pairs])


def _cell(value: Any) -> Any:
    is_empty = isinstance(value, list | dict) or (type(value) is str and value.strip() in NULLS)
    return None if is_empty else value


def _as_id(value: Any) -> str:
    text = _WHOLE.sub("", str(value)[: MAX_ID_BYTES + 1].strip())
    return text[3:] if REDDIT_KIND.match(text) else text


def _parsed(values: Sequence[Any], date_order: str | None) -> list[float | None]:
    times: list[float | None] = [None] * len(values)
    for row, value in enumerate(values):
        with suppress(Rejected):
            times[row] = parse_time(value, "", date_order)
    return times


def _count(times: Sequence[float | None]) -> int:
    return sum(one is not None for one in times)
