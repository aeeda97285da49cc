"""Hacker News: every item by its id, up to `maxitem`, and snapshots of the leading stories that it cannot count."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from forecaster.events.event import SNAPSHOT_TS
from forecaster.services.ingest.feeds.feed import Feed, Page, Position, SiteRecord, SiteTrouble
from forecaster.services.ingest.feeds.hackernews_stories import SCORE, Item, Stories, made_at
from forecaster.services.ingest.feeds.site_api import SiteApi, encoded
from forecaster.services.log_limit import LogLimit

URL = "https://hacker-news.firebaseio.com/v0"
AT_ONCE = 8  # requests
PAGE_ITEMS = 200
PAGE_SECONDS = 15.0  # after which the rest of a page is left for the next
POLL_EVERY = 3.0
MOST_TRIES, RETRY_GROWTH = 25, 1.25  # of an item that is not readable, which spans most of an hour
LEADERS, LEADERS_EVERY = 50, 120.0  # of `topstories`
AFTER_LEADERS = 2.0  # seconds, in which the workers take their time for the present, before the backlog comes
RECHECKS = 5  # watched stories that are read again at each poll
RECHECKS_WITHOUT_UPDATES = 25  # if the site gives no list of what has changed
# In the search for the first recent item:
STEPS_BACK = 0, *(2**power for power in range(11))  # from an id that is not readable, to find one that is
CLOSE_ENOUGH = 8  # ids, within which it ends
MARGIN = 20  # ids read before the one found, since times are not quite in order
Answer = Item | SiteTrouble | None  # None while the site has no such item


class HackerNews(Feed):
    """The position holds the `first` and the `next` id, the `unread` ids between with their tries and when the next
    is due, and what `Stories` remembers."""

    name = "hackernews"

    def __init__(self, url: str | None) -> None:
        self._api, self._log = SiteApi(url or URL), LogLimit(time.monotonic)
        self._version = ""  # or "/v0", if the URL has left that out

    def start(self, position: Position | None, since: float) -> None:
        self._since: float = position["since"] if position else since
        self._first: int = position["first"] if position else 0
        self._next: int | None = position["next"] if position else None
        self._unread: dict[int, tuple[int, float]] = dict(position["unread"]) if position else {}
        self._stories = Stories(self.name, position or {}, self.item)
        self._search: _Search | None = None
        self._updates: object = None
        self._leaders_at, self._is_behind = -math.inf, not position

    def read(self) -> Page:
        if time.monotonic() - self._leaders_at >= LEADERS_EVERY and (records := self._read_leaders()):
            return Page(records, None, unread=1, pause=max(self._api.wait, AFTER_LEADERS * (self._next is None)))
        if self._next is None:
            self._search = self._search or _Search(self, self._newest(), self._since)
            if first := self._search.step():
                self._first = self._next = first
            return Page([], None, unread=1)
        newest, retries = self._newest(), self._due_retries()
        new = range(self._next, newest + 1)[: PAGE_ITEMS - len(retries)]
        left = max(newest + 1 - self._next, 0) - len(new)
        rechecks = [] if left else self._to_recheck()
        answers = self._fetch([*retries, *new, *rechecks])
        failures = [answer for answer in answers.values() if isinstance(answer, SiteTrouble)]
        if new and len(failures) == len(answers):  # the fault is the site's, and not one item's
            raise failures[0]
        self._next, self._is_behind = self._next + len(new), left > 0
        items, too_old, missed = self._sort_out({number: answers.pop(number) for number in (*retries, *new)})
        for item in items:
            self._stories.note_new(item)
        for story in answers.values():
            if isinstance(story, dict) and story["id"] in self._stories.watched:
                items += self._stories.news_of(story)
        records = self._records(items) + ([] if left else self._stories.take_scores())
        pause = max(self._api.wait, 0 if left else POLL_EVERY)
        return Page(records, self._position(), left, pause, missed, self._records(too_old))

    def close(self) -> None:
        self._api.close()

    def item(self, number: int) -> Item | None:
        """None if it is not readable yet: `maxitem` runs ahead of the items."""
        path = f"{self._version}/item/{number}.json"
        item = self._get(path)
        if item is None or (type(item) is dict and item.get("id") == number):
            return item if item and item.keys() & {"type", "time", "deleted"} else None
        raise self._api.unexpected(path, "that item")

    def _get(self, path: str) -> Any:
        """The site itself answers `null` for what it does not have, but a mirror may answer 404."""
        try:
            return self._api.get(path)
        except SiteTrouble as trouble:
            if trouble.status != 404:
                raise
            return None

    def _newest(self) -> int:
        newest = self._get(f"{self._version}/maxitem.json")
        if newest is None and not self._version:
            newest = self._get("/v0/maxitem.json")
            if type(newest) is int:
                self._version = "/v0"
        if type(newest) is not int:
            raise self._api.unexpected("/maxitem.json", "an item's number")
        return newest

    def _read_leaders(self) -> list[SiteRecord]:
        """Those that are older than `since`, and all of them until the backlog has been read.

        One that has left the list is still read for a while, since it may die.
        """
        self._newest()  # which finds the API's version, or raises
        self._leaders_at, listed = time.monotonic(), None
        with suppress(SiteTrouble):
            listed = self._get(f"{self._version}/topstories.json")
        leaders = [number for number in listed[:LEADERS] if type(number) is int] if type(listed) is list else []
        uncounted = [
            number
            for number in leaders
            if self._is_behind or (number < (self._next or 0) and number not in self._stories.watched)
        ]
        answers = self._fetch(list(dict.fromkeys([*uncounted, *self._stories.former_leaders()])))
        stories = [story for story in answers.values() if isinstance(story, dict)]
        news = [item for story in stories for item in self._stories.news_of_leader(story, story["id"] in leaders)]
        return self._records(news)

    def _records(self, items: Sequence[Item]) -> list[SiteRecord]:
        """On a post, the score would pass for the one that it had when it was made."""
        kept = (one if SNAPSHOT_TS in one else {name: one[name] for name in one if name != SCORE} for one in items)
        return [SiteRecord(self.name, item["id"], encoded(item)) for item in kept]

    def _due_retries(self) -> list[int]:
        """Those that have waited longest, up to half a page, which leaves room for new items."""
        now = time.time()
        overdue = sorted((due_at, number) for number, (_, due_at) in self._unread.items() if due_at <= now)
        return sorted(number for _, number in overdue[: PAGE_ITEMS // 2])

    def _sort_out(self, answers: dict[int, Answer]) -> tuple[list[Item], list[Item], list[str]]:
        """The recent items, the old ones, and a sentence for each that is given up. The rest are asked for later."""
        recent: list[Item] = []
        too_old: list[Item] = []
        missed = []
        for number, answer in answers.items():
            if isinstance(answer, SiteTrouble):
                self._log.warn("item", "%s; it will be asked for again", answer)
            if isinstance(answer, dict):
                self._unread.pop(number, None)
                (recent if self._is_recent(answer) else too_old).append(answer)
            elif not self._ask_later(number, failed=answer is not None):
                missed.append(f"Hacker News item {number} never became readable, and is left out")
        return recent, too_old, missed

    def _fetch(self, numbers: Sequence[int]) -> dict[int, Answer]:
        deadline = time.monotonic() + PAGE_SECONDS

        def ask(number: int) -> Answer:
            try:
                return self.item(number) if time.monotonic() < deadline else SiteTrouble(f"{self._api} is too slow")
            except SiteTrouble as trouble:
                return trouble

        with ThreadPoolExecutor(AT_ONCE) as pool:
            return dict(zip(numbers, pool.map(ask, numbers), strict=True))

    def _ask_later(self, number: int, failed: bool) -> bool:
        """False if it is given up. That takes the site's word that there is no such item, and never a failure."""
        tries, _ = self._unread.pop(number, (0, 0.0))
        if tries >= MOST_TRIES and not failed:
            return False
        wait = POLL_EVERY * (RETRY_GROWTH**tries - 1)
        self._unread[number] = min(tries + 1, MOST_TRIES), time.time() + wait
        return True

    def _to_recheck(self) -> list[int]:
        """The stories that the site lists as changed. That list is short-lived, so the others take turns too."""
        changed: list[int] = []
        listed = None
        with suppress(SiteTrouble):
            updates = self._api.get(f"{self._version}/updates.json")
            listed = updates.get("items") if type(updates) is dict else None
        if type(listed) is list and listed != self._updates:
            self._updates, changed = listed, [number for number in listed if type(number) is int]
        return self._stories.to_read_again(changed, RECHECKS if type(listed) is list else RECHECKS_WITHOUT_UPDATES)

    def _is_recent(self, item: Item) -> bool:
        """A comment on something from before the first id is not, since its story can never be read whole."""
        has_old_parent = type(item.get("parent")) is int and item["parent"] < self._first
        return (made_at(item) or self._since) >= self._since and not has_old_parent

    def _position(self) -> Position:
        own = {"since": self._since, "first": self._first, "next": self._next, "unread": list(self._unread.items())}
        return own | self._stories.position()


class _Search:
    """Bisection for the first item since a time. Ids rise with time, but any of them may be unreadable."""

    def __init__(self, site: HackerNews, newest: int, since: float) -> None:
        self._site, self._since = site, since
        self._before, self._after = 0, newest + 1
        self._last_old = 0  # the highest id that was read and found too old
        self._failures: Counter[int] = Counter()  # so that an id that always fails is not always the one to be tried

    def step(self) -> int | None:
        """The id to begin with, once it is known."""
        if self._after - self._before <= CLOSE_ENOUGH:
            return max(self._before - MARGIN, 1)
        middle = (self._before + self._after) // 2
        numbers = [middle - back for back in STEPS_BACK if middle - back > self._before]
        for number in sorted(numbers, key=self._failures.__getitem__):
            if made := self._time_of(number):
                if made >= self._since:
                    self._after = number
                else:
                    self._before = self._last_old = number
                return None
        if middle - self._last_old <= STEPS_BACK[-1]:  # a short stretch, which may yet become readable
            self._after = middle
        else:
            self._before = middle
        return None

    def _time_of(self, number: int) -> float | None:
        try:
            return made_at(self._site.item(number) or {})
        except SiteTrouble:
            self._failures[number] += 1
            raise
