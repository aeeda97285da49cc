"""What a Discourse forum's posts do not say of a topic: the start and size of an old one, and whether it is listed."""

import time
from collections.abc import Sequence
from typing import Any

from forecaster.common.durations import DAY, HOUR
from forecaster.events import Rejected
from forecaster.events.event import HIDDEN, SNAPSHOT_TS, THREAD_COUNT, TITLE
from forecaster.events.times import parse_time
from forecaster.services.ingest.feeds.discourse_categories import Categories
from forecaster.services.ingest.feeds.feed import SiteTrouble
from forecaster.services.ingest.feeds.site_api import SiteApi
from forecaster.services.log_limit import LogLimit

KNOWN_FOR = 2 * DAY  # after its last post was read. A worker may then have forgotten it
CHECK_EVERY = HOUR  # for a known topic that is not in the list of the latest
FIRST_RETRY = 5.0  # seconds after a failure. The wait doubles with each one, up to CHECK_EVERY
_LEFT_LIST = 0.0  # in place of the time of a topic's last check, which puts it first
_REFUSALS = 401, 403, 404, 410
Snapshot = dict[str, Any]
Topic = dict[str, Any]


class Topics:
    """A topic is *known* once a post of it has been sent. The forum is asked about one at a time."""

    def __init__(self, memory: dict[str, Any]) -> None:
        self._known: dict[int, float] = dict(memory.get("known", ()))  # with when a post of it was last read
        self._uncounted: list[int] = memory.get("uncounted", [])  # whose first post was not read; the most urgent last
        self._hidden: set[int] = set(memory.get("hidden", ()))
        self._checked_at = dict.fromkeys(self._known, _LEFT_LIST) | dict(memory.get("checked", ()))
        self._listed: list[int] = memory.get("listed", [])  # known or not
        self._slugs: dict[int, str] = dict(memory.get("slugs", ()))  # by category, where the forum's posts have them
        self._retries: dict[int, tuple[float, float]] = {}  # after a failure, its wait and when that ends
        self._has_failed = False  # at the last request
        self._has_answered = False  # for any topic
        self._log = LogLimit(time.monotonic)

    def memory(self) -> dict[str, Any]:
        return {
            "known": list(self._known.items()),
            "uncounted": list(self._uncounted),
            "hidden": sorted(self._hidden),
            "checked": list(self._checked_at.items()),
            "listed": list(self._listed),
            "slugs": list(self._slugs.items()),
        }

    @property
    def urgent(self) -> int:
        """How many are worth asking about before the next poll. None is while the forum fails."""
        return 0 if self._has_failed else sum(map(self._may_ask, self._uncounted))

    def note_post(self, post: dict[str, Any]) -> None:
        topic, is_first = post.get("topic_id"), post.get("post_number") == 1
        if type(topic) is not int:
            return
        if topic in self._uncounted or (topic not in self._known and not is_first):
            self._uncounted = [one for one in self._uncounted if one != topic] + [topic] * (not is_first)
        self._known[topic] = time.time()
        self._checked_at.setdefault(topic, time.time())
        if type(post.get("category_id")) is int and type(post.get("category_slug")) is str:
            self._slugs[post["category_id"]] = post["category_slug"]

    def note_list(self, topics: list[Topic]) -> list[Snapshot]:
        """From the public topics that were active last. One that has left the list may have been taken out of sight."""
        known = {topic["id"]: topic for topic in topics if topic["id"] in self._known}
        left = [number for number in self._listed if number in self._known and number not in known]
        self._checked_at |= dict.fromkeys(left, _LEFT_LIST) | dict.fromkeys(known, time.time())
        self._listed = [topic["id"] for topic in topics]
        return [self._as_shown(number, topic, _is_hidden(topic)) for number, topic in known.items()]

    def ask_next(self, apis: Sequence[SiteApi], categories: Categories | None) -> list[Snapshot]:
        """About one topic, if any is due. `apis` are tried in turn. A failure never holds up the posts."""
        self._forget_old()
        number = self._next_due()
        self._has_failed = any(api.wait for api in apis)
        if number is None or self._has_failed:
            return []
        try:
            snapshots = self._ask(number, apis, categories)
        except SiteTrouble as trouble:
            last_wait, _ = self._retries.get(number, (0.0, 0.0))
            wait = min(max(2 * last_wait, FIRST_RETRY), CHECK_EVERY)
            self._retries[number], self._has_failed = (wait, time.monotonic() + wait), True
            self._log.warn("failure", "%s; the topic will be asked for again", trouble)
            return []
        self._checked_at[number] = time.time()
        self._done_with(number)
        return snapshots

    def _next_due(self) -> int | None:
        due = [number for number, checked_at in self._checked_at.items() if time.time() - checked_at > CHECK_EVERY]
        in_turn = [*reversed(self._uncounted), *sorted(due, key=self._checked_at.__getitem__)]
        return next(filter(self._may_ask, in_turn), None)

    def _may_ask(self, number: int) -> bool:
        return number not in self._retries or self._retries[number][1] <= time.monotonic()

    def _ask(self, number: int, apis: Sequence[SiteApi], categories: Categories | None) -> list[Snapshot]:
        if (topic := _read_topic(number, apis)) is None:
            if self._is_gone(number, apis):
                return [self._as_shown(number, {}, hidden=True)]
            text = "%s refuses /t/ID.json, so older topics lack their start and count, and none can be hidden"
            self._log.warn("refusal", text, apis[0])
            return []
        self._has_answered = True
        is_restricted = categories is not None and not categories.is_public(topic.get("category_id"))
        snapshots = [self._as_shown(number, topic, _is_hidden(topic) or is_restricted)]
        if number in self._uncounted and type(posts := topic.get("posts_count")) is int and posts > 0:
            # The count is exact as of the last post, however long the answer has lain in a cache.
            counted = {SNAPSHOT_TS: time_in(topic, "last_posted_at") or time.time(), THREAD_COUNT: posts - 1}
            snapshots.append({"topic_id": number, "thread_ts": time_in(topic, "created_at"), **counted})
        return snapshots

    def _is_gone(self, refused: int, apis: Sequence[SiteApi]) -> bool:
        """A proxy or a key's scope may refuse every topic, so one that is in the list is asked for to compare."""
        if not self._listed:
            return self._has_answered or self._checked_at[refused] == _LEFT_LIST
        other = next((number for number in self._listed if number != refused), None)
        return other is not None and _read_topic(other, apis) is not None

    def _as_shown(self, number: int, topic: Topic, hidden: bool) -> Snapshot:
        snapshot: Snapshot = {"topic_id": number, SNAPSHOT_TS: time.time()}
        if hidden != (number in self._hidden):
            snapshot[HIDDEN] = hidden
            self._hidden ^= {number}
        if hidden:
            return snapshot
        if type(category := topic.get("category_id")) is int:
            snapshot |= {"category_id": category, "category_slug": self._slugs.get(category)}
        return snapshot | {TITLE: topic.get("title")}

    def _forget_old(self) -> None:
        for number in [number for number, read_at in self._known.items() if time.time() - read_at > KNOWN_FOR]:
            del self._known[number], self._checked_at[number]
            self._done_with(number)

    def _done_with(self, number: int) -> None:
        self._uncounted = [one for one in self._uncounted if one != number]
        self._retries.pop(number, None)


def _read_topic(number: int, apis: Sequence[SiteApi]) -> Topic | None:
    """None if it is refused. What a key's scope forbids, a visitor may be shown."""
    path = f"/t/{number}.json"
    for api in apis:
        try:
            topic = api.get(path)
        except SiteTrouble as trouble:
            if trouble.status not in _REFUSALS:
                raise
            continue
        if type(topic) is not dict or topic.get("id") != number:
            raise api.unexpected(path, "that topic")
        return topic
    return None


def _is_hidden(topic: dict[str, Any]) -> bool:
    return topic.get("visible") is False or topic.get("archetype") == "private_message" or bool(topic.get("deleted_at"))


def time_in(record: dict[str, Any], name: str) -> float | None:
    try:
        return parse_time(record.get(name), name, None)
    except Rejected:
        return None
