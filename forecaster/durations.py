"""Durations as people write them: `90`, `90s`, `15m`, `6h`, `7d`."""

import math

from forecaster.errors import InputError

UNITS = {"d": 86400.0, "h": 3600.0, "m": 60.0, "s": 1.0}


def parse_duration(text: str) -> float:
    """Seconds, zero or more.

    >>> parse_duration("15m"), parse_duration("90")
    (900.0, 90.0)
    """
    word = text.strip()
    try:
        seconds = float(word[:-1]) * UNITS[word[-1]] if word[-1:] in UNITS else float(word)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise InputError(f"{text!r} is not a duration; write it like 90, 90s, 15m, 6h or 7d")
    return seconds


def parse_horizon(text: str) -> float:
    """A positive duration, or infinity for `final`."""
    if text.strip() == "final":
        return math.inf
    seconds = parse_duration(text)
    if seconds == 0:
        raise InputError("a horizon must be longer than zero")
    return seconds


def format_duration(seconds: float) -> str:
    """The text that `parse_horizon` reads back, in the largest unit that divides it.

    >>> [format_duration(seconds) for seconds in (86400, 5400, 0.5, math.inf)]
    ['1d', '90m', '0.5s', 'final']
    """
    if seconds == math.inf:
        return "final"
    unit = next((unit for unit, size in UNITS.items() if seconds >= size and seconds % size == 0), "s")
    return f"{seconds / UNITS[unit]:.15g}{unit}"


def approximately(seconds: float) -> str:
    """For people to read.

    >>> [approximately(seconds) for seconds in (4000, 86399, 2e7)]
    ['67m', '24h', '231d']
    """
    unit = next((unit for unit, size in UNITS.items() if seconds >= 2 * size), "s")
    value = seconds / UNITS[unit]
    return f"{value:.0f}{unit}" if value >= 10 else f"{value:.2g}{unit}"
