"""A Discourse forum: `/posts.json`, paged back to the last post seen, and the likes in `/latest.json`."""

import logging
import math
import os
import time
from typing import Any

from forecaster.common.durations import DAY
from forecaster.common.errors import InputError
from forecaster.events.sources.values import follow
from forecaster.services.ingest.feeds import DISCOURSE_KEY, DISCOURSE_USER
from forecaster.services.ingest.feeds.discourse_categories import Categories, UnknownVisibility
from forecaster.services.ingest.feeds.discourse_topics import Snapshot, Topics, time_in
from forecaster.services.ingest.feeds.feed import Feed, Page, Position, SiteRecord, SiteTrouble
from forecaster.services.ingest.feeds.site_api import SiteApi, encoded
from forecaster.services.ingest.feeds.totals import Totals

log = logging.getLogger(__name__)

POLL_EVERY, LIST_EVERY = 10.0, 60.0
# By default a forum allows 200 requests a minute from one address, and 60 with all of its API keys together.
PAGE_EVERY, PAGE_EVERY_WITH_KEY = 0.4, 2.0
# Older versions answer with what is visible of the 50 ids up to `before`, which may be nothing. Newer ones answer with
# the 50 posts below it. After a page with nothing older, a step of this many ids skips none in either.
STEP = 49
MOST_EMPTY = 10  # pages in a row, after which a first start takes the forum to have nothing older
LATE_IDS = 200  # a post may show after others with higher ids, so this many of the latest ids are remembered
PAGE_POSTS = 2000
# All that is sent on, even in a dead letter. It leaves out the text, and whatever only staff can see.
FIELDS = (
    *("id", "topic_id", "post_number", "reply_to_post_number", "post_type", "created_at", "user_deleted", "deleted_at"),
    *("user_id", "username", "trust_level", "category_id", "category_slug", "topic_title"),
)
Post = dict[str, Any]


class Discourse(Feed):
    """The position holds the `last` id, and the `recent` ids up to it that have been seen, and the `topics`."""

    name = "discourse"

    def __init__(self, url: str | None) -> None:
        if not url:
            raise InputError("following Discourse needs the forum's --url, such as https://forum.example.org")
        key, user = (os.environ.get(name, "").strip() for name in (DISCOURSE_KEY, DISCOURSE_USER))
        headers = {name: value for name, value in (("Api-Key", key), ("Api-Username", user)) if key and value}
        self._api = SiteApi(url, headers, advice=f"check --url, {DISCOURSE_KEY} and {DISCOURSE_USER}")
        self._visitor = SiteApi(url) if key else self._api  # who has no key, and is shown only what is public
        self._categories = Categories(self._api) if key else None
        self._likes, self._listed_at, self._lacks_list = Totals(self.name, "topic_id", "likes"), -math.inf, False

    def __str__(self) -> str:
        return f"{self.name} at {str(self._api).partition('://')[2]}"

    def start(self, position: Position | None, since: float) -> None:
        self._since: float = position["since"] if position else since
        self._last: int | None = position["last"] if position else None
        self._recent: set[int] = set(position["recent"] if position else ())
        self._found: dict[int, Post | None] = {}  # while paging back; None for a post that is not to be sent
        self._before: int | None = None  # of the next page, while paging back
        self._empty_pages = 0
        self._topics, self._polled_at = Topics(position.get("topics", {}) if position else {}), -math.inf

    def read(self) -> Page:
        """Posts are sent oldest first, so none leaves until the paging has come back to the last one seen."""
        is_sending = self._found and not self._before  # what earlier calls have found
        is_between_polls = time.monotonic() - self._polled_at < POLL_EVERY and not self._before
        try:
            missed = [] if is_sending or (is_between_polls and self._topics.urgent) else self._page_back()
        except UnknownVisibility as trouble:
            self._do_without_categories(trouble)
            missed = self._page_back()
        pause = PAGE_EVERY if self._api is self._visitor else PAGE_EVERY_WITH_KEY
        if self._before:
            return Page([], None, len(self._found), pause, missed)
        numbers = sorted(self._found)[:PAGE_POSTS]
        posts = list(filter(None, map(self._found.pop, numbers)))
        records = [SiteRecord(self.name, post["id"], encoded(post)) for post in posts]
        for post in posts:
            self._topics.note_post(post)
        if numbers:
            self._last = max(self._last or 0, numbers[-1])
            self._recent = {number for number in (*self._recent, *numbers) if number > self._last - LATE_IDS}
        if not self._found:
            apis = [self._api] if self._api is self._visitor else [self._api, self._visitor]
            snapshots = self._read_list() + self._topics.ask_next(apis, self._categories)
            records += [*map(self._with_link, snapshots), *self._likes.take()]
            pause = pause if self._topics.urgent else POLL_EVERY
        position = {"since": self._since, "last": self._last, "recent": sorted(self._recent)}
        unread = len(self._found) + self._topics.urgent
        return Page(records, position | {"topics": self._topics.memory()}, unread, 0 if self._found else pause, missed)

    def close(self) -> None:
        self._api.close()
        self._visitor.close()

    def _with_link(self, snapshot: Snapshot) -> SiteRecord:
        link = {"post_url": f"{self._api}/t/{snapshot['topic_id']}"} if snapshot.get("title") else {}
        return SiteRecord(self.name, snapshot["topic_id"], encoded(snapshot | link))

    def _read_list(self) -> list[Snapshot]:
        """Of the topics that were active last, with their likes. The posts matter more, so a failure holds none up."""
        if time.monotonic() - self._listed_at < LIST_EVERY:
            return []
        self._listed_at = time.monotonic()
        try:
            topics = self._latest_topics()
        except SiteTrouble as trouble:
            if not self._lacks_list:
                log.info("likes are not sent while the list of topics cannot be read: %s", trouble)
            self._lacks_list = True
            return []
        for topic in topics:
            self._likes.note(topic["id"], time_in(topic, "created_at"), topic.get("like_count"))
        return self._topics.note_list(topics)

    def _latest_topics(self) -> list[Post]:
        """The public ones. A key's scope may leave out the list, which a visitor can usually read."""
        try:
            answer, categories = self._visitor.get("/latest.json"), None
        except SiteTrouble as refusal:
            if self._api is self._visitor or refusal.status not in (401, 403):
                raise
            answer, categories = self._api.get("/latest.json"), self._categories
        if type(listed := follow(answer, "topic_list.topics")) is not list:
            raise self._api.unexpected("/latest.json", "a list of Discourse's topics")
        topics = [one for one in listed if type(one) is dict and type(one.get("id")) is int]
        return [one for one in topics if not categories or categories.is_public(one.get("category_id"))]

    def _do_without_categories(self, trouble: UnknownVisibility) -> None:
        """The key could read restricted posts, so go on as a visitor if the forum admits one."""
        try:
            self._visitor.get("/posts.json")
        except SiteTrouble as refusal:
            if refusal.status not in (401, 403):
                raise
            if trouble.is_withheld:
                raise trouble from None
            log.warning("%s describes no categories, so posts are sent from all that the key can read", self._api)
        else:
            log.warning("%s; meanwhile it is read without the key", trouble)
            self._api = self._visitor
        self._categories = None

    def _page_back(self) -> list[str]:
        """Read one more page. Gives a sentence for any posts that are missed."""
        posts, missed, self._polled_at = self._posts(), [], time.monotonic()
        newest = max((post["id"] for post in posts), default=0)
        if self._before and newest > self._before:  # as behind a cache that drops the query
            missed = [f"{self._api} ignores `before`, so any posts between the last seen and {self._before} are missed"]
            self._before = None
            return missed
        is_first_page = not self._before
        if posts and is_first_page and self._last and newest <= self._last - LATE_IDS:
            missed = [f"{self._api} no longer has posts {newest + 1} to {self._last}; reading its last day again"]
            self.start(None, max(self._since, time.time() - DAY))  # restored from a backup, it will reuse those ids
        oldest_wanted = (self._last or 0) - LATE_IDS
        new = [post for post in posts if post["id"] > oldest_wanted and post["id"] not in self._recent]
        self._found |= {post["id"]: self._to_send(post) for post in new}
        self._empty_pages = 0 if posts else self._empty_pages + 1
        self._before = self._page_after(posts)
        return missed

    def _page_after(self, posts: list[Post]) -> int | None:
        """The `before` of the next older page, or None if the paging has gone far enough."""
        numbers = [post["id"] for post in posts]
        older = [number for number in numbers if number != self._before]
        before = min(older, default=(self._before or 0) - STEP)
        if before < 1 or 1 in numbers:  # the forum begins here
            return None
        if self._last is not None:
            return before if before > self._last else None
        has_passed_since = posts and all(map(self._is_old, posts))
        return None if has_passed_since or self._empty_pages >= MOST_EMPTY else before

    def _posts(self) -> list[Post]:
        path = f"/posts.json?before={self._before}" if self._before else "/posts.json"
        answer = self._api.get(path)
        posts = answer.get("latest_posts") if type(answer) is dict else None
        if type(posts) is not list or not all(type(post) is dict and type(post.get("id")) is int for post in posts):
            raise self._api.unexpected(path, "a list of Discourse's posts")
        return posts

    def _to_send(self, post: Post) -> Post | None:
        is_regular = post.get("post_type", 1) == 1  # and so no whisper or notice
        is_message = post.get("topic_archetype") == "private_message" or post.get("category_id", 0) is None
        if not is_regular or is_message or post.get("hidden") or self._is_old(post):
            return None
        if self._categories and not self._categories.is_public(post.get("category_id")):
            return None
        link = f"{self._api}/t/{post.get('topic_id')}"  # the forum's own is relative
        return {"post_type": 1} | {name: post[name] for name in FIELDS if name in post} | {"post_url": link}

    def _is_old(self, post: Post) -> bool:
        return (time_in(post, "created_at") or math.inf) < self._since  # a bad time gives a dead letter
