"""Any JSON listing of threads, read again and again. Each of its records becomes a snapshot."""

import math
import time
import zlib
from collections.abc import Iterator
from typing import Any

from forecaster.common.errors import InputError
from forecaster.events import Decoder, Rejected
from forecaster.events.event import SNAPSHOT, THREAD_COUNT
from forecaster.services.ingest.feeds.feed import Feed, Page, Position, SiteRecord, SiteTrouble
from forecaster.services.ingest.feeds.site_api import SiteApi, encoded

READ_AT = "read_at"  # the header that dates a record
DEEPEST = 4  # objects within which the list may lie
TRIED = 5  # records of each list, to tell the threads from other lists, such as one of users
LONGEST_RETRY = 60.0  # a site that fails is asked no sooner than this, or than usual
Item = dict[str, Any]


class Poll(Feed):
    """The position holds when the listing was last `read_at`, so that a restart asks no sooner than it should."""

    name = "poll"

    def __init__(self, url: str | None, every: float, decoder: Decoder) -> None:
        if not url:
            raise InputError("polling needs the listing's --url, such as https://news.example.org/newest.json")
        self._api, self._every, self._decoder = SiteApi(url), every, decoder
        self._path: tuple[str, ...] = ()  # to the list of threads
        self._checksum = zlib.crc32(url.rpartition("@")[2].encode())  # a query tells listings apart, and may be secret

    def __str__(self) -> str:
        return f"{self.name} of {str(self._api).partition('://')[2]} ({self._checksum:08x})"

    def decoder(self) -> Decoder:
        return self._decoder

    def start(self, position: Position | None, since: float) -> None:
        self._read_at: float = position["read_at"] if position else -math.inf

    def read(self) -> Page:
        if 0 <= (waited := time.time() - self._read_at) < self._every:
            return Page([], None, pause=self._every - waited)
        try:
            answer = self._api.get("")
            now = round(time.time(), 3)
            records = self._threads_in(answer, now)
        except SiteTrouble as trouble:
            trouble.retry_after = max(trouble.retry_after, min(self._every, LONGEST_RETRY))
            raise
        self._read_at = now
        return Page(records, {"read_at": now}, pause=self._every)

    def close(self) -> None:
        self._api.close()

    def _threads_in(self, answer: Any, now: float) -> list[SiteRecord]:
        """The list whose records say most of a thread. Once it is known where that lies, it may be empty."""
        lists, headers = dict(_lists_in(answer)), [(READ_AT, repr(now).encode())]

        def records(items: list[Item]) -> list[SiteRecord]:
            return [SiteRecord(self.name, at, encoded(item), headers=headers) for at, item in enumerate(items)]

        worths = {path: max(map(self._worth, records(items[:TRIED]))) for path, items in lists.items() if items}
        if any(worths.values()):
            self._path = max(worths, key=lambda path: (worths[path], len(lists[path])))
            return records(lists[self._path])
        if answer == [] or lists.get(self._path) == []:
            return []
        if not worths:
            raise self._api.unexpected("", "a listing: it holds no list of records")
        names = ", ".join(lists[max(worths, key=lambda path: len(lists[path][0]))][0])
        raise SiteTrouble(
            f"{self._api}: no record gives a thread's id and its count. Name them as in --fields "
            f"thread_id=id,thread_ts=created,thread_count=replies; a record has {names!r:.600}"
        )

    def _worth(self, record: SiteRecord) -> int:
        """How many things it says of its thread. A value that is there and cannot be read is left for a dead letter.

        A listing may serve for signals alone, but not if the user has named a count that it lacks.
        """
        try:
            events = self._decoder.decode(record.value, record.headers, record.topic)
        except Rejected as rejection:
            return int(rejection.reason != "missing_field")
        snapshots = [one for one in events if one.role == SNAPSHOT and (one.thread_count is not None or one.totals)]
        if THREAD_COUNT in self._decoder.fields and all(one.thread_count is None for one in snapshots):
            return 0
        return sum(part is not None for one in snapshots for part in (one.thread_ts, one.thread_count, one.totals))


def _lists_in(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], list[Item]]]:
    if type(value) is list:
        yield path, [item for item in value if type(item) is dict]
    elif type(value) is dict and len(path) < DEEPEST:
        for name, inner in value.items():
            yield from _lists_in(inner, (*path, name))
