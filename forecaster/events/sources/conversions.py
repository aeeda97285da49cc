"""What a preset can do to a value, as in `title = { unescape = "title" }`."""

import html
import html.entities
import json
import re
import time
from collections.abc import Callable
from hashlib import blake2b

from forecaster.events.comment_fields import parse_count

_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,30});")
_TID_DIGITS = "234567abcdefghijklmnopqrstuvwxyz"
_TID = re.compile(r"/(3[2-7a-z]{12})\Z")
_FIRST_TID = 1640995200  # in 2022, before there were any


def digest(value: object) -> str:
    return "#" + blake2b(json.dumps(value, default=str).encode(), digest_size=12).hexdigest()


def unescape(value: object) -> object:
    """HTML's entities, once. One without its semicolon is left alone, as in a link.

    >>> unescape("Kites &amp; gliders aren&#x27;t &amp;lt;toys&gt; ?a&copy=1")
    "Kites & gliders aren't &lt;toys> ?a&copy=1"
    """
    return _ENTITY.sub(_entity, value) if isinstance(value, str) else value


def _entity(found: re.Match[str]) -> str:
    is_known = found[0][1] == "#" or found[0][1:] in html.entities.html5
    return html.unescape(found[0]) if is_known else found[0]


def one_less(value: object) -> int | None:
    """For a count that includes the post."""
    return (count := parse_count(value)) and count - 1


def tid_time(value: object) -> float | None:
    """When a Bluesky record was made, by the key at the end of its URI. A client can put any key there.

    >>> tid_time("at://did:plc:a/app.bsky.feed.post/3l3qo2vuowo2b"), tid_time("at://did:plc:a/x/3zzzzzzzzzzzz")
    (1725911162.2, None)
    """
    if not (found := _TID.search(str(value))):
        return None
    number = sum(_TID_DIGITS.index(digit) << 5 * place for place, digit in enumerate(reversed(found[1])))
    seconds = round((number >> 10) / 1e6, 1)  # the last ten bits name a clock
    return seconds if _FIRST_TID < seconds <= time.time() else None


CONVERSIONS: dict[str, Callable[[object], object]] = {
    one.__name__: one for one in (digest, unescape, one_less, tid_time)
}
