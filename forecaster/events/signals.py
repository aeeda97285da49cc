"""The numbers that snapshots and votes carry: a thread's count of comments, and signals such as its votes."""

import math
import re
from collections.abc import Sequence

from forecaster.common.errors import InputError
from forecaster.events.event import (
    AUTHOR,
    CLOSED_TS,
    DELETED_TS,
    FIELDS,
    HIDDEN,
    LINK,
    SIGNAL_TS,
    SNAPSHOT_TS,
    THREAD_COUNT,
    TITLE,
)
from forecaster.events.rejection import Rejected, shorten

MOST_SIGNALS, LONGEST_NAME = 4, 60
MOST_COUNTED = 10**9  # a greater count is a time or an id. It is this high because a count may be one of views
LARGEST_TOTAL = 1e15
POINT_OR_THOUSANDS = re.compile(r"\s*-?[1-9][0-9]{0,2}\.[0-9]{3}\s*")
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}(?P<mark>[,. '’\xa0\u202f])[0-9]{3}(?:(?P=mark)[0-9]{3})*")
_TAKEN = (*FIELDS, AUTHOR, TITLE, LINK, THREAD_COUNT, CLOSED_TS, DELETED_TS, SNAPSHOT_TS, SIGNAL_TS, HIDDEN)


def checked_signals(names: Sequence[str]) -> list[str]:
    names = list(dict.fromkeys(names))
    if len(names) > MOST_SIGNALS:
        raise InputError(f"there can be up to {MOST_SIGNALS} signals, and these are {len(names)}: {', '.join(names)}")
    for name in names:
        if name in _TAKEN or not is_signal_name(name):
            raise InputError(f"{shorten(name)} cannot be a signal; name a field with a running total, such as votes")
    return names


def is_signal_name(name: object) -> bool:
    return type(name) is str and 0 < len(name) <= LONGEST_NAME and name.isprintable()


def parse_total(value: object) -> float | None:
    """As with a feature, a value that makes no sense is unknown, and never loses its event.

    >>> [parse_total(value) for value in (3, "-2", 0.5, "1.2k", True, None, 1e300)]
    [3.0, -2.0, 0.5, None, None, None, None]
    """
    number = _number(value)
    return number if abs(number) <= LARGEST_TOTAL else None


def parse_amount(value: object, name: str) -> float:
    if _is_absent(value):
        return 1.0
    if (amount := parse_total(value)) is None:
        raise Rejected("bad_value", f"{name} is {shorten(value)}, which is no number of votes")
    return amount


def parse_shown_count(value: object, name: str) -> int | None:
    """A snapshot's count. Some sites write -1 for unknown. A count of votes may be lower still, and is then zero.

    >>> [parse_shown_count(value, "count") for value in (0, "12", 3.0, -1, -2, "", None)]
    [0, 12, 3, None, 0, None, None]
    """
    if _is_absent(value) or (number := _number(value)) == -1:
        return None
    if type(value) is str and POINT_OR_THOUSANDS.fullmatch(value):
        raise Rejected("bad_value", f"{name} is {value!r}, whose point may mark thousands; write the digits alone")
    if not (abs(number) <= MOST_COUNTED and number.is_integer()):
        raise Rejected("bad_value", f"{name} is {shorten(value)}, and not a whole number from 0 to {MOST_COUNTED:,}")
    return max(int(number), 0)


def _is_absent(value: object) -> bool:
    return value is None or value != value or (type(value) is str and value.strip().lower() in ("", "nan"))


def _number(value: object) -> float:
    """NaN if it is none."""
    if value is None or type(value) is bool:
        return math.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        grouped = _GROUPED.fullmatch(value.strip()) if type(value) is str else None  # in thousands
        return float(grouped[0].replace(grouped["mark"], "")) if grouped else math.nan
