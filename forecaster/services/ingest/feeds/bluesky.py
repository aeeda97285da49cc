"""Bluesky: posts from Jetstream, and likes on request, over a WebSocket."""

import logging
import math
import os
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import Any
from urllib.parse import urlencode, urlsplit

import orjson

from forecaster.common.durations import HOUR
from forecaster.common.errors import InputError, optional
from forecaster.common.http_client import USER_AGENT, retry_after_seconds
from forecaster.common.utc import utc_datetime
from forecaster.events import Event
from forecaster.services.ingest.feeds import BLUESKY_API
from forecaster.services.ingest.feeds.bluesky_titles import Titles
from forecaster.services.ingest.feeds.feed import Feed, Page, Position, SiteRecord, SiteTrouble

log = logging.getLogger(__name__)

URL, API = "wss://jetstream.us-east.bsky.network", "https://public.api.bsky.app"
POSTS, LIKES = "app.bsky.feed.post", "app.bsky.feed.like"
PAGE_MESSAGES, PAGE_SECONDS = 2000, 0.5
LARGEST_MESSAGE = 8 << 20  # far above any post; Jetstream is asked to leave out what is larger
REWIND = 5  # seconds read again on connecting, as Jetstream advises, since its order is not quite that of its times
LONGEST_GAP = 2  # a whole replay begins at or before the cursor, so one that begins this long after has a hole
LONGEST_SILENCE = 60.0  # after which the connection is taken for dead, although it answers pings
MICROSECONDS = 1_000_000
LOWEST_CURSOR = 10**15  # Jetstream would take a lower number for a sequence number
_MESSAGE_TOO_BIG = 1009  # a WebSocket's code for closing
_SCHEMES = {"ws": "ws", "wss": "wss", "http": "ws", "https": "wss"}


class Bluesky(Feed):
    """The position is the `cursor`: the server's time of the last message, which holds on any Jetstream server.

    Newer servers also number their messages. Given a time, they replay a whole segment of their log, so the `number` is
    used on the `server` that gave it.
    """

    name = "bluesky"

    def __init__(self, url: str | None, likes: bool = False) -> None:
        self._collections = [POSTS, LIKES] if likes else [POSTS]
        self._client = optional("websockets.sync.client", "follow", "following Bluesky")
        self._errors = optional("websockets.exceptions", "follow", "following Bluesky")
        logging.getLogger("websockets").setLevel(logging.CRITICAL)  # it logs tracebacks of what we report
        try:
            parts = urlsplit(url or URL)
            if not parts.hostname or parts.port == 0:
                raise ValueError
            path = parts.path.rstrip("/").removesuffix("/subscribe") + "/subscribe"
            self._url = parts._replace(scheme=_SCHEMES[parts.scheme], path=path, query="", fragment="").geturl()
        except (KeyError, ValueError):
            raise InputError("Jetstream's --url must be like wss://HOST") from None
        self._server = f"Jetstream at {parts.netloc.rpartition('@')[2]}"
        api = os.environ.get(BLUESKY_API) or (None if url else API)  # another Jetstream may be of another network
        self._titles = Titles(self.name, api) if api else None
        self._connection = ExitStack()
        self._socket: Any = None
        self._awaits_first = True  # message of a connection

    def start(self, position: Position | None, since: float) -> None:
        self._cursor: int = position["cursor"] if position else int(since * MICROSECONDS)
        self._has_read, self._since = bool(position), (position or {}).get("since", self._cursor / MICROSECONDS)
        self._number: int | None = (
            position.get("number") if position and position.get("server") == self._server else None
        )
        self._connected_from = -math.inf  # the cursor when the connection was made

    def read(self) -> Page:
        if not self._socket:
            self._connect()
        messages = self._receive()
        missed = []
        if self._awaits_first and (first := _first_time(messages)):
            self._awaits_first, missed = False, self._hole_before(first)
        if last := _first_time(reversed(messages)):
            self._cursor, self._has_read = max(self._cursor, last), True
        if LIKES in self._collections and (_first_time(messages) or math.inf) <= self._connected_from:
            messages = [message for message in messages if not self._is_repeated_like(message)]
        records = [SiteRecord(self.name, self._cursor, message) for message in messages]
        self._number = _number_of(messages[-1]) if messages else self._number
        records += self._titles.ask() if self._titles else []
        position = {"cursor": self._cursor, "since": self._since, "number": self._number, "server": self._server}
        return Page(records, position if self._has_read else None, missed=missed)

    def copied(self, events: Sequence[Event]) -> None:
        if self._titles:
            self._titles.note(events, self._since)

    def close(self) -> None:
        self._socket = None
        self._connection.close()
        if self._titles:
            self._titles.close()

    def _is_repeated_like(self, message: bytes) -> bool:
        """A new connection goes back a little. Posts are told by their ids then, but a like would count twice."""
        with suppress(ValueError, TypeError, KeyError):
            content = orjson.loads(message)
            return bool(content["commit"]["collection"] == LIKES and content["time_us"] <= self._connected_from)
        return False

    def _connect(self) -> None:
        # If the last connection broke before it brought anything new, rewinding again could go on for ever.
        rewind = REWIND * MICROSECONDS if self._has_read and self._cursor > self._connected_from else 0
        query = {
            "wantedCollections": self._collections,
            "cursor": self._number or max(self._cursor - rewind, LOWEST_CURSOR),
            "maxMessageSizeBytes": LARGEST_MESSAGE,
        }
        # Deflate is not offered, since it is what costs a Jetstream server the most.
        options = {"user_agent_header": USER_AGENT, "compression": None, "max_size": LARGEST_MESSAGE}
        try:
            connection = self._client.connect(f"{self._url}?{urlencode(query, doseq=True)}", close_timeout=1, **options)
            self._socket = self._connection.enter_context(connection)
        except self._errors.InvalidStatus as error:
            status, waits = error.response.status_code, error.response.headers.get_all("Retry-After")
            self._number = None if status == 400 else self._number  # the server no longer has it, or never did
            advice = "" if status == 429 or status >= 500 else "; check --url"
            wait = retry_after_seconds(waits[0]) if waits else None
            raise SiteTrouble(f"{self._server} answers HTTP {status}, and no stream{advice}", status, wait) from None
        except (self._errors.WebSocketException, OSError, EOFError, ValueError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__  # its own text may quote a password
            raise SiteTrouble(f"cannot connect to {self._server}: {cause}") from None
        self._connected_from, self._awaits_first, self._heard_at = self._cursor, True, time.monotonic()

    def _receive(self) -> list[bytes]:
        messages: list[bytes] = []
        deadline = time.monotonic() + PAGE_SECONDS
        try:
            while len(messages) < PAGE_MESSAGES and (left := deadline - time.monotonic()) > 0:
                messages.append(self._socket.recv(left, decode=False))
        except TimeoutError:
            pass
        except self._errors.ConnectionClosed as closed:
            if not messages:  # or else the next read meets it again
                self.close()
                too_large = closed.sent and closed.sent.code == _MESSAGE_TOO_BIG
                cause = f"sent a message of over {LARGEST_MESSAGE} bytes" if too_large else "dropped the connection"
                raise SiteTrouble(f"{self._server} {cause}") from None
        if messages:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > LONGEST_SILENCE:
            self.close()
            raise SiteTrouble(f"{self._server} has sent nothing for {LONGEST_SILENCE:.0f} seconds")
        return messages

    def _hole_before(self, first: int) -> list[str]:
        """Given a cursor that is older than all it has, Jetstream begins with its oldest message, and says nothing."""
        if first - self._cursor <= LONGEST_GAP * MICROSECONDS:
            return []
        start, end = (f"{utc_datetime(one / MICROSECONDS):%Y-%m-%d %H:%M:%S}" for one in (self._cursor, first))
        if self._has_read:
            return [f"{self._server} no longer has the posts from {start} to {end} UTC, so they are missed"]
        log.info("%s has nothing before %s UTC, which is later than --since", self._server, end)
        return []


def _number_of(message: bytes) -> int | None:
    with suppress(ValueError, TypeError, KeyError):
        if type(number := orjson.loads(message)["cursor"]) is int and 0 < number < LOWEST_CURSOR:
            return number
    return None


def _first_time(messages: Iterable[bytes]) -> int | None:
    """One far ahead is passed over: as a cursor it would mean now, and skip whatever a reconnection missed."""
    for message in messages:
        with suppress(ValueError, TypeError, KeyError):
            made = orjson.loads(message)["time_us"]
            if type(made) is int and 0 < made < (time.time() + HOUR) * MICROSECONDS:
                return made
    return None
