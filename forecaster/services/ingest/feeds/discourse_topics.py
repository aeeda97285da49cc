"""What a Discourse forum's posts do not say of a topic: the start and size of an old one, and whether it is listed."""

import math
import time
from contextlib import suppress
from typing import Any

from forecaster.common.durations import DAY, HOUR
from forecaster.events import Rejected
from forecaster.events.event import HIDDEN, SNAPSHOT_TS, THREAD_COUNT, TITLE
from forecaster.events.times import parse_time
from forecaster.services.ingest.feeds.discourse_categories import Categories
from forecaster.services.ingest.feeds.feed import SiteTrouble
from forecaster.services.ingest.feeds.site_api import SiteApi

KNOWN_FOR = 2 * DAY  # after its last post was read. A worker may then have forgotten it
CHECK_EVERY = HOUR  # for a known topic that is not in the list of the latest
MOST_TRIES = 3
Snapshot = dict[str, Any]


class Topics:
    """A topic is *known* once a post of it has been sent. The forum is asked about one at a time."""

    def __init__(self, memory: dict[str, Any]) -> None:
        self._known: dict[int, float] = dict(memory.get("known", ()))  # with when a post of it was last read
        self.uncounted: list[int] = memory.get("uncounted", [])  # whose first post was not read; the most urgent last
        self._hidden: set[int] = set(memory.get("hidden", ()))
        self._checked_at = dict.fromkeys(self._known, time.time())
        self._listed: set[int] = set()
        self._tries, self._has_answered = 0, False

    def memory(self) -> dict[str, Any]:
        return {"known": list(self._known.items()), "uncounted": list(self.uncounted), "hidden": sorted(self._hidden)}

    def note_post(self, topic: object, is_first: bool) -> None:
        if type(topic) is not int:
            return
        if topic in self.uncounted or (topic not in self._known and not is_first):
            self.uncounted = [one for one in self.uncounted if one != topic] + [topic] * (not is_first)
        self._known[topic] = time.time()
        self._checked_at.setdefault(topic, time.time())

    def note_list(self, topics: list[dict[str, Any]]) -> list[Snapshot]:
        """From the public topics that were active last. One that has left the list may have been taken out of sight."""
        now, listed = time.time(), {topic["id"]: topic for topic in topics if topic["id"] in self._known}
        self._checked_at |= dict.fromkeys((self._listed & self._known.keys()) - listed.keys(), -math.inf)
        self._checked_at |= dict.fromkeys(listed, now)
        self._listed = set(listed)
        return [self._as_shown(number, topic, _is_hidden(topic)) for number, topic in listed.items()]

    def ask_next(self, api: SiteApi, categories: Categories | None) -> list[Snapshot]:
        """Makes one request, if any is due. A failure never holds up the posts."""
        self._forget_old()
        due = [number for number, checked_at in self._checked_at.items() if time.time() - checked_at > CHECK_EVERY]
        if api.wait or not (self.uncounted or due):
            return []
        number = self.uncounted[-1] if self.uncounted else min(due, key=self._checked_at.__getitem__)
        try:
            snapshots = self._ask(number, api, categories)
        except SiteTrouble as trouble:
            self._tries += 1
            is_refused = trouble.status in (403, 404, 410)
            if not is_refused and self._tries < MOST_TRIES:
                return []
            # A proxy may refuse this route for every topic, and so may a key's scope, with 403.
            has_left_list = self._checked_at[number] == -math.inf and (categories is None or trouble.status != 403)
            is_gone = is_refused and (self._has_answered or has_left_list)
            snapshots = [self._as_shown(number, {}, hidden=True)] if is_gone else []
        self._tries, self._checked_at[number] = 0, time.time()
        with suppress(ValueError):
            self.uncounted.remove(number)
        return snapshots

    def _ask(self, number: int, api: SiteApi, categories: Categories | None) -> list[Snapshot]:
        topic = api.get(path := f"/t/{number}.json")
        if type(topic) is not dict or topic.get("id") != number:
            raise api.unexpected(path, "that topic")
        self._has_answered = True
        is_restricted = categories is not None and not categories.is_public(topic.get("category_id"))
        snapshots = [self._as_shown(number, topic, _is_hidden(topic) or is_restricted)]
        if number in self.uncounted and type(posts := topic.get("posts_count")) is int and posts > 0:
            # The count is exact as of the last post, however long the answer has lain in a cache.
            counted = {SNAPSHOT_TS: time_in(topic, "last_posted_at") or time.time(), THREAD_COUNT: posts - 1}
            snapshots.append({"topic_id": number, "thread_ts": time_in(topic, "created_at"), **counted})
        return snapshots

    def _as_shown(self, number: int, topic: dict[str, Any], hidden: bool) -> Snapshot:
        snapshot: Snapshot = {"topic_id": number, SNAPSHOT_TS: time.time()}
        if hidden != (number in self._hidden):
            snapshot[HIDDEN] = hidden
            self._hidden ^= {number}
        return snapshot if hidden else snapshot | {TITLE: topic.get("title")}

    def _forget_old(self) -> None:
        for number in [number for number, read_at in self._known.items() if time.time() - read_at > KNOWN_FOR]:
            del self._known[number], self._checked_at[number]
            self.uncounted = [one for one in self.uncounted if one != number]


def _is_hidden(topic: dict[str, Any]) -> bool:
    return topic.get("visible") is False or topic.get("archetype") == "private_message" or bool(topic.get("deleted_at"))


def time_in(record: dict[str, Any], name: str) -> float | None:
    try:
        return parse_time(record.get(name), name, None)
    except Rejected:
        return None
