"""Finding threads by an id, a link, or words of a title."""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any
from urllib.parse import unquote

import orjson

from forecaster.engine.stored.codec import read_state
from forecaster.engine.tracked import Tracked
from forecaster.events.event import LINK, TITLE
from forecaster.web import queries
from forecaster.web.page import facts
from forecaster.web.server import Query
from forecaster.web.views import Views

MOST_FOUND = 12
MOST_SEARCHED, AT_ONCE = 20_000, 1000  # of the latest threads; an id finds any
LONGEST_TEXT, MOST_IDS = 2000, 20
_LINK = re.compile(r"(?:https?://|(?=[\w-]+(?:\.[\w-]+)+/))(?:www\.)?(?P<host>[^/?#\s]+)(?P<rest>\S*)", re.IGNORECASE)
_STRAIGHT_QUOTES = str.maketrans("‘’“”„", "''" + '"""')
Found = dict[str, Tracked]


def search(views: Views, query: Query) -> dict[str, Any]:
    """`is_certain` says that the first thread is the one that was meant."""
    queries.allow(query, "text")
    typed = query.get("text", "")[:LONGEST_TEXT]
    text = typed.strip()
    by_id = _with_ids(views, [typed, text]) if text else {}
    link = _LINK.fullmatch(text)
    by_link = link and (_with_link(views, text) or _with_ids(views, _ids_in(link["rest"])))
    by_label = by_link or _with_words(views, _plain(text).split())  # a word such as Node.js/npm looks like a link
    found = list((by_id | by_label).items())
    return {
        "threads": [facts.about(name, thread, views.settings) for name, thread in found[:MOST_FOUND]],
        "is_certain": bool(by_id) or len(found) == 1,
        "has_more": len(found) > MOST_FOUND,
    }


def _with_ids(views: Views, ids: list[str]) -> Found:
    states = views.reader.find(list(dict.fromkeys(ids)))
    return {name: read_state(states[name][1]) for name in ids if name in states}


def _ids_in(rest_of_link: str) -> list[str]:
    """
    >>> _ids_in("/t/a-title/123?u=ann#top")
    ['t', 'a-title', '123', 'u', 'ann', 'top']
    """
    return [unquote(piece) for piece in re.findall(r"[^/?&=#]+", rest_of_link)][:MOST_IDS]


def _with_link(views: Views, pasted: str) -> Found:
    """A link to a comment goes on where its thread's link ends."""
    wanted = _bare(pasted)

    def matches(labels: dict[str, str]) -> bool:
        own = _bare(labels.get(LINK, ""))
        return bool(own) and wanted.startswith(own) and wanted[len(own) :][:1] in ("", "/", "?", "&", "#")

    host = re.split("[/?#]", wanted)[0]
    return dict(islice(_among_latest(views, [host], matches), MOST_FOUND + 1))


def _bare(link: str) -> str:
    """
    >>> _bare("https://www.Forum.example/t/7/")
    'forum.example/t/7'
    """
    return re.sub(r"^(https?://)?(www\.)?", "", link.casefold()).rstrip("/")


def _plain(text: str) -> str:
    """A phone types curly quotes where a keyboard types straight ones."""
    return text.casefold().translate(_STRAIGHT_QUOTES)


def _with_words(views: Views, words: list[str]) -> Found:
    def matches(labels: dict[str, str]) -> bool:
        title = _plain(labels.get(TITLE, ""))
        return all(word in title for word in words)

    between_quotes = re.findall(r"""[^'" ]+""", " ".join(words))
    return dict(islice(_among_latest(views, between_quotes, matches), MOST_FOUND + 1)) if words else {}


def _among_latest(
    views: Views, clues: list[str], matches: Callable[[dict[str, str]], bool]
) -> Iterator[tuple[str, Tracked]]:
    """A stored thread holds its labels as plain JSON, so one whose bytes lack a clue need not be unpacked."""
    if not views.settings.titles:
        return
    written = [orjson.dumps(clue).decode()[1:-1] for clue in clues]
    places = views.reader.latest(MOST_SEARCHED)
    for first in range(0, len(places), AT_ONCE):
        some = places[first : first + AT_ONCE]
        for (_, name), state in zip(some, views.reader.peek(some), strict=True):
            text = (state or b"").decode(errors="replace").casefold()
            if state and all(clue in text for clue in written) and matches((thread := read_state(state)).shown()):
                yield name, thread
