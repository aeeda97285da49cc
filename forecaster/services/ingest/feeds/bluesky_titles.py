"""Asking Bluesky's API for the text of posts that are older than the stream, once they draw replies."""

import math
import queue
import re
import threading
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
from forecaster.services.log_limit import LogLimit

REPLIES = 5  # that a post must draw
AT_ONCE, ASK_EVERY = 25, 5.0  # the most posts that the API takes, and seconds
LONGEST_BACKOFF = 300.0  # seconds, up to which the wait doubles while the API fails
REMEMBERED, MOST_WAITING = 200_000, 1000  # posts
PATH = "/xrpc/app.bsky.feed.getPosts"
ONLY_FOR_MEMBERS = "!no-unauthenticated"  # the label of an account that is not to be shown to visitors


class Titles:
    """Each request is made in a thread of its own, so that a slow API does not hold up the stream."""

    def __init__(self, source: str, url: str) -> None:
        self._source, self._api = source, SiteApi(url)
        self._replies: Counter[str] = Counter()
        self._waiting: list[str] = []
        self._asked: list[str] = []  # in the request that is under way
        self._answers: queue.SimpleQueue[list[SiteRecord] | SiteTrouble] = queue.SimpleQueue()
        self._ask_at, self._wait, self._log = -math.inf, ASK_EVERY, LogLimit(time.monotonic)

    def note(self, events: Sequence[Event], since: float) -> None:
        if len(self._replies) > REMEMBERED:
            self._replies.clear()
        for event in events:
            if event.role == COUNTS and event.thread_ts is not None and event.thread_ts < since:
                self._replies[event.thread_id] += 1
                if self._replies[event.thread_id] == REPLIES:
                    self._waiting = [*self._waiting[-MOST_WAITING:], event.thread_id]

    def ask(self) -> list[SiteRecord]:
        """Gives the answer that has come, if any, and begins a request if one is due."""
        records = [] if self._answers.empty() else self._take(self._answers.get())
        if self._waiting and not self._asked and time.monotonic() >= self._ask_at:
            self._asked, self._waiting = self._waiting[-AT_ONCE:], self._waiting[:-AT_ONCE]
            threading.Thread(target=self._request, args=[self._asked], daemon=True).start()
        return records

    def _take(self, answer: list[SiteRecord] | SiteTrouble) -> list[SiteRecord]:
        """After a failure the same posts are asked for again."""
        asked, self._asked = self._asked, []
        if isinstance(answer, SiteTrouble):
            cause = re.sub(r"\?uris=\S*", ":", str(answer))  # the query is long
            self._log.warn("failure", "older posts lack their text while Bluesky's API fails: %s", cause)
            self._waiting += asked
            self._wait = min(2 * self._wait, LONGEST_BACKOFF)
            self._ask_at = time.monotonic() + max(self._wait, answer.retry_after)
            return []
        self._wait, self._ask_at = ASK_EVERY, time.monotonic() + ASK_EVERY
        return answer

    def _request(self, uris: list[str]) -> None:
        try:
            answer = self._api.get(f"{PATH}?{urlencode({'uris': uris}, doseq=True)}")
        except SiteTrouble as trouble:
            is_for_good = trouble.status == 400  # which one malformed URI gives
            self._answers.put([] if is_for_good else trouble)
        else:
            self._answers.put(self._records(follow(answer, "posts"), uris))

    def _records(self, posts: object, uris: list[str]) -> list[SiteRecord]:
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
