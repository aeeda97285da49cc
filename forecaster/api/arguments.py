"""Durations, levels and times, in the forms that people pass them."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np

from forecaster.common.durations import parse_duration, parse_horizon, parse_level, parse_share
from forecaster.common.errors import InputError
from forecaster.events.event import FIELDS
from forecaster.events.features import MOST_FEATURES
from forecaster.events.times import parse_moment, parse_time

Duration = str | float | timedelta | np.timedelta64  # text such as "1h30m", or seconds
Durations = Duration | Iterable[Duration]
Levels = str | float | Iterable[str | float]


def duration(value: Duration) -> float:
    return parse_duration(_as_text(value))


def horizon(value: Duration) -> float:
    return parse_horizon("final" if isinstance(value, float) and value == math.inf else _as_text(value))


def max_age(value: Duration | None) -> float:
    return math.inf if value is None else horizon(value)


def level(value: str | float) -> float:
    return parse_level(str(value))


def share(name: str, value: str | float) -> float:
    with suppress(ValueError):
        if 0 < (parsed := parse_share(str(value))) < 1:
            return parsed
    raise InputError(f"{name} must be a share above 0 and under 1, not {value!r}")


def any_share(name: str, value: str | float) -> float:
    with suppress(ValueError):
        if 0 <= (parsed := parse_share(str(value))) <= 1:
            return parsed
    raise InputError(f"{name} must be a share from 0 to 1, such as 0.35 or '35%', not {value!r}")


def span(name: str, value: Duration) -> float:
    with suppress(InputError):
        if (seconds := duration(value)) > 0:
            return seconds
    raise InputError(f"{name} must be a positive duration like 90, '15m', '1h30m' or '7d', not {value!r}")


def count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number above zero, not {value!r}")
    return int(value)


def rank_quantiles(values: Levels) -> list[float]:
    return [] if isinstance(values, str) and values == "none" else _distinct(level, values)


def fields(name: str, values: str | Iterable[str]) -> list[str]:
    """The names of a post's other fields."""
    found = names(values)
    if len(found) > MOST_FEATURES or not all(one.isprintable() and one not in ("", *FIELDS) for one in found):
        raise InputError(f"{name} takes the names of up to {MOST_FEATURES} fields other than {', '.join(FIELDS)}")
    return found


def several(name: str, convert: Callable[[Any], Any], values: Any) -> list[Any]:
    """At least one."""
    if not (found := _distinct(convert, values)):
        raise InputError(f"{name} is empty")
    return found


def names(values: str | Iterable[str]) -> list[str]:
    return _distinct(str, values)


def is_date(value: object) -> bool:
    return isinstance(value, date | np.datetime64)


def moment(name: str, value: Any) -> float:
    """Seconds, from a duration, a date, or a number, whose unit is told by its size."""
    if value != value:  # NaN or NaT
        raise InputError(f"{name} has a missing value")
    if isinstance(value, np.datetime64):
        value = native(value)
    if isinstance(value, date):
        return parse_time(value, name) or 0.0
    if isinstance(value, Real) and not isinstance(value, np.timedelta64):
        return parse_time(float(value), name) or 0.0
    return duration(value)


def date_or_time(name: str, value: Any, date_order: str | None) -> float:
    """Unix seconds, from anything that an event's time may be."""
    return parse_moment(native(value), name, date_order)


def native(value: Any) -> Any:
    """As Python's own type, and None for each way in which NumPy and pandas say that a value is missing."""
    if type(value) in (str, int, float):  # as most values are
        return value if value == value else None
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    if isinstance(value, np.generic):
        value = value.item()
    is_missing = type(value).__name__ in ("NAType", "NaTType") or (type(value) is float and math.isnan(value))
    return None if is_missing else value


def _distinct(convert: Callable[[Any], Any], values: Any) -> list[Any]:
    """From one value, many, or text with commas."""
    if isinstance(values, str):
        values = [part.strip() for part in values.split(",")]
    return list(dict.fromkeys(map(convert, values if isinstance(values, Iterable) else [values])))


def _as_text(value: Duration) -> str:
    if isinstance(value, np.timedelta64):
        return str(value / np.timedelta64(1, "s"))
    return str(value.total_seconds() if isinstance(value, timedelta) else value)
