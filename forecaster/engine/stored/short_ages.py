"""A shorter form of a thread's record of ages, for threads that have gone quiet, which are most of what Redis holds.

Its first byte is the decimals of a second. Then each comment is one number: the time since the comment before it, or
since the whole second of the thread's start, in those decimals and without its sign; times two, plus one if it was
negative; times four, plus the comment's kind. Each number takes as few bytes as it needs, as a LEB128 varint.
"""

import math

from forecaster.threads import ages
from forecaster.threads.kinds import REPEAT

_DECIMALS = 0, 3, 6  # as sites write their times
_MORE = 128  # the bit that says that a varint goes on


def shorten(record: bytes, start: float) -> bytes:
    """Nothing, unless this form gives the very same record back.

    >>> record = ages.record_of([(1_700_000_060.25, 1, 1), (1_700_003_600.0, 2, 1)])
    >>> short = shorten(record, 1_700_000_000.5)
    >>> len(record), len(short), lengthen(short, 1_700_000_000.5) == record
    (24, 8, True)
    >>> shorten(ages.record_of([(1 / 3, 1, 1)]), 0.0)
    b''
    """
    groups = ages.groups_of(record)
    if not groups or any(count != 1 or kind > REPEAT for _, kind, count in groups):
        return b""
    for decimals in _DECIMALS:
        scale = 10**decimals
        if all(round(time * scale) / scale == time for time, _, _ in groups):
            return _encode(groups, start, decimals)
    return b""


def _encode(groups: list[tuple[float, int, int]], start: float, decimals: int) -> bytes:
    scale, short = 10**decimals, bytearray([decimals])
    previous = math.floor(start) * scale
    for time, kind, _ in groups:
        gap = round(time * scale) - previous
        previous += gap
        number = 8 * abs(gap) + 4 * (gap < 0) + kind
        while number >= _MORE:
            short.append(_MORE + number % _MORE)
            number //= _MORE
        short.append(number)
    return bytes(short)


def lengthen(short: bytes, start: float) -> bytes:
    scale, groups = 10 ** short[0], []
    time, number, place_value = math.floor(start) * scale, 0, 1
    for byte in short[1:]:
        number += byte % _MORE * place_value
        place_value *= _MORE
        if byte < _MORE:
            time += -(number // 8) if number & 4 else number // 8
            groups.append((time / scale, number % 4, 1))
            number, place_value = 0, 1
    return ages.record_of(groups)
