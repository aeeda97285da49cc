"""Asking Bluesky's API for the text of posts that are older than the stream, once they draw replies."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import urlencode

from forecaster.events import Event
from forecaster.events.event import COUNTS, SNAPSHOT_TS
from forecaster.events.sources.values import follow
from forecaster.services.ingest.feeds.feed import SiteRecord, SiteTrouble
from forecaster.services.ingest.feeds.site_api import SiteApi, encoded

REPLIES = 5  # that a post must draw
AT_ONCE, ASK_EVERY = 25, 5.0  # the most posts that the API takes, and seconds
REMEMBERED, MOST_WAITING = 200_000, 1000  # posts
ONLY_FOR_MEMBERS = "!no-unauthenticated"  # the label of an account that is not to be shown to visitors


class Titles:
    def __init__(self, source: str, url: str) -> None:
        self._source, self._api = source, SiteApi(url)
        self._replies: Counter[str] = Counter()
        self._waiting: list[str] = []
        self._asked_at = -math.inf

    def note(self, events: Sequence[Event], since: float) -> None:
        if len(self._replies) > REMEMBERED:
            self._replies.clear()
        for event in events:
            if event.role == COUNTS and event.thread_ts is not None and event.thread_ts < since:
                self._replies[event.thread_id] += 1
                if self._replies[event.thread_id] == REPLIES:
                    self._waiting = [*self._waiting[-MOST_WAITING:], event.thread_id]

    def ask(self) -> list[SiteRecord]:
        """Makes one request, if any is due. After a failure the same posts are asked for again."""
        if not self._waiting or time.monotonic() - self._asked_at < ASK_EVERY:
            return []
        self._asked_at, uris = time.monotonic(), self._waiting[-AT_ONCE:]
        try:
            posts = follow(
                self._api.get(f"/xrpc/app.bsky.feed.getPosts?{urlencode({'uris': uris}, doseq=True)}"), "posts"
            )
        except SiteTrouble as trouble:
            if trouble.status != 400:  # which one malformed URI gives, and would give for ever
                return []
            posts = []
        del self._waiting[-AT_ONCE:]
        records = []
        for post in posts if type(posts) is list else ():
            with suppress(KeyError, TypeError, AttributeError):
                if post["uri"] in uris and ONLY_FOR_MEMBERS not in repr(post["author"].get("labels")):
                    # The preset looks for a thread's id and for a title in these places.
                    shown = {"reply": {"root": {"uri": post["uri"]}}, "text": post["record"]["text"]}
                    snapshot = {SNAPSHOT_TS: time.time(), "record": shown}
                    records.append(SiteRecord(self._source, 0, encoded(snapshot)))
        return records

    def close(self) -> None:
        self._api.close()
