"""Which column says when a row was written, and which when its thread began."""

import re
from collections.abc import Sequence
from datetime import datetime
from statistics import median

from forecaster.common.durations import DAY, HOUR
from forecaster.files.audit import field_names as names
from forecaster.files.audit.clocks import WIDEST_OFFSET
from forecaster.files.first_posts import SAME_MOMENT
from forecaster.files.inspection.tables.columns import Column, Table, share

_ZONED = re.compile(r"(?i)(:[0-9]{2}(\.[0-9]+)? ?(z|utc|gmt|[+-][0-9]{2}:?([0-9]{2})?)|^[0-9.]+)$")
_AUTHORS_TIME = re.compile(r"(?i)(poster|author|sender)[ _-]?(time|date)")
_QUARTER = HOUR / 4  # of which every zone's offset is a multiple


def creation_times(table: Table) -> list[Column]:
    """Without the times of edits, of the export, of accounts and of other records."""
    later = names.CHANGED | names.OBSERVED
    dated = [column for column in table.columns if column.times and not names.mentions(column.path, later)]
    own = [column for column in dated if not names.is_about_another(column.path)]
    return own or [column for column in dated if _AUTHORS_TIME.fullmatch(column.path)]


def own_time(table: Table) -> Column | None:
    """A thread's time is repeated on each of its rows, so a row's own is among those with the most values."""
    columns = creation_times(table)
    named = [column for column in columns if names.mentions(column.path, names.TIME | names.CREATED)]
    of_comments = [column for column in named if names.mentions(column.path, names.COMMENT)]
    if not (likely := of_comments or named or columns):
        return None
    most = max(len(column.distinct) for column in likely)
    finest = [column for column in likely if len(column.distinct) >= 0.9 * most]

    def rank(column: Column) -> tuple[bool, bool, int, float]:
        """Where names do not decide, a row was written before all else that happened to it."""
        is_created = names.mentions(column.path, names.CREATED) or column.path == "ts"
        return is_days(column), not is_created, column.path.count("."), median(time or 0 for time in column.times)

    return in_utc(min(finest, key=rank), table)


def in_utc(column: Column, table: Table) -> Column:
    """The same times in UTC, if the table has them twice."""
    twins = (other for other in creation_times(table) if _is_utc(other) and are_twins(column, other))
    return column if _is_utc(column) else next(twins, column)


def thread_time(table: Table, threads: Sequence[list[int]], own: Column) -> Column | None:
    """It is the same on all rows of a thread, and not after them."""
    for column in creation_times(table):
        if column is own or are_twins(column, own) or (is_days(column) and not is_days(own)):
            continue
        is_named = names.mentions(column.path, names.TALK | names.ITEM)
        tells_threads_apart = len(column.distinct) > max(1, len(threads) / 2)
        is_constant = share(len({column.times[row] for row in rows}) == 1 for rows in threads) >= 0.9
        is_earlier = share(gap <= WIDEST_OFFSET for gap in _gaps(column, own)) >= 0.9
        if (is_named or tells_threads_apart) and is_constant and is_earlier:
            return in_utc(column, table)
    return None


def complement(table: Table, own: Column) -> Column | None:
    """Where posts and comments have their times in different columns, that of the rows which lack `own`."""
    lacking = [row for row, value in enumerate(own.values) if value is None]
    filling = (one for one in creation_times(table) if share(one.times[row] for row in lacking) >= 0.9)
    return next((in_utc(one, table) for one in filling if not are_twins(one, own)), None)


def are_twins(column: Column, other: Column) -> bool:
    """Whether they differ only by a zone. Summer time may change the offset, and one may lack the seconds."""
    gaps = _gaps(column, other)
    offsets = {round(gap / _QUARTER) for gap in gaps}
    is_offset = (abs(gap) <= WIDEST_OFFSET and (gap + 60) % _QUARTER < 120 for gap in gaps)
    return len(offsets) <= 3 and share(is_offset) >= 0.98 and len(other.distinct) >= 0.8 * len(column.distinct)


def is_zone_offset(gap: float) -> bool:
    """Whether two times that are this far apart may be one moment in two zones."""
    return SAME_MOMENT < abs(gap) <= WIDEST_OFFSET and (gap + SAME_MOMENT) % _QUARTER <= 2 * SAME_MOMENT


def _gaps(column: Column, other: Column) -> list[float]:
    pairs = zip(column.times, other.times, strict=True)
    return [first - second for first, second in pairs if first is not None and second is not None]


def is_days(column: Column) -> bool:
    return all(time % DAY == 0 for time in column.times if time)


def _is_utc(column: Column) -> bool:
    """A Unix time is, and so is a date that states its zone."""
    value = next(value for value in column.values if value is not None)
    is_zoned = value.tzinfo is not None if isinstance(value, datetime) else bool(_ZONED.search(str(value)))
    return is_zoned or names.mentions(column.path, names.UTC)
