"""A comment's optional fields. A value that makes no sense counts as absent, and never loses its comment."""

import math

from forecaster.events.ids import untagged
from forecaster.events.rejection import MAX_ID_BYTES

MOST_COMMENTS = 10_000_000  # no thread is this long, so a greater count is an id, a time or a marker
# What sites write for many different people. `--shared-names` adds to them.
_NOBODY = {"", "0", "[deleted]", "[removed]", "anonymous", "anon", "anonymous coward", "guest", "visitor", "unknown"}


def parse_author(value: object, shared: frozenset[str] = frozenset()) -> str | None:
    """The account's name as text.

    >>> [parse_author(value) for value in ("ann", 57, 57.0, "[deleted]", 0, {"id": 1})]
    ['ann', '57', '57', None, None, None]
    """
    if type(value) is dict:
        value = untagged(value)
    if type(value) is float and value.is_integer():
        value = int(value)
    if value is None or isinstance(value, bool | float | list | dict):
        return None
    name = str(value)
    if (lower := name.strip().lower()) in _NOBODY or lower in shared:
        return None
    return name[:MAX_ID_BYTES].encode(errors="backslashreplace").decode()


def parse_count(value: object) -> int | None:
    """A count that includes the comment that states it, and so is at least one.

    >>> [parse_count(value) for value in (3, "3", 3.0, 0, -1, 2.5, "many", True, 1700000000)]
    [3, 3, 3, None, None, None, None, None, None]
    """
    if value is None:
        return None
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    return int(number) if 1 <= number <= MOST_COMMENTS and number.is_integer() else None
