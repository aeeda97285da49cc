"""One simulated site, and stand-ins on loopback that serve it as Hacker News, Jetstream and Discourse would.

They follow the README of the Hacker News API, Jetstream's README and `/subscribe` handler, and Discourse's
`PostsController#latest`, both before and after it gave up its window of 50 ids.
"""

import json
import random
import threading
import time
from bisect import bisect_left
from collections import Counter
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import parse_qs, urlsplit

from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

from forecaster.services.embedded import HOST
from tests.http_service import http_service

HTML = 200, b"<html>Down for maintenance</html>", {"Content-Type": "text/html"}
HALF = 200, b'{"id": 1, "latest_posts": [{"i'
FAULTS = HTML, HALF, (500, b""), (401, {"error": "Permission denied"}), (429, b"Slow down", {"Retry-After": "0.02"})


class Post(NamedTuple):
    """A story, which is its own thread, or a comment. Numbers rise with time."""

    number: int
    ts: float
    thread: int
    parent: int | None = None


def simulated_site(count, span=6 * 3600, first=1000, seed=0):
    """Up to now. A comment replies to one of the latest posts, so that some threads grow large."""
    rng, posts, now = random.Random(seed), [], time.time()
    for number, ts in enumerate(sorted(now - span * rng.random() for _ in range(count)), first):
        parent = rng.choice(posts[-60:]) if posts and rng.random() > 0.1 else None
        posts.append(Post(number, ts, parent.thread, parent.number) if parent else Post(number, ts, number))
    return posts


def true_counts(posts, name=str):
    return {name(thread): count - 1 for thread, count in Counter(post.thread for post in posts).items()}


class StandIn:
    """`faults` are answers to give in place of the next ones, and `fault_rate` the share of the rest that fail."""

    def __init__(self, posts=(), fault_rate=0.0):
        self.faults, self.fault_rate, self.asked = [], fault_rate, []
        self._rng, self._lock = random.Random(1), threading.Lock()
        self.add(posts)

    def name(self, thread):
        return str(thread)

    def serving(self):
        return http_service(self._answer)

    def fault(self, path, headers):
        with self._lock:
            self.asked.append((path, headers))
            if self.faults:
                return self.faults.pop(0)
            return self._rng.choice(FAULTS) if self._rng.random() < self.fault_rate else None

    def _answer(self, path, headers, _):
        return self.fault(path, headers) or self.answer(path, headers)


class HackerNewsSite(StandIn):
    """`unready` is how many more times an item is null, and `broken` holds those that always fail."""

    source = "hackernews"

    def __init__(self, *arguments, **options):
        self.items, self.unready, self.broken, self.updates = {}, Counter(), set(), []
        self.top = []
        super().__init__(*arguments, **options)

    def add(self, posts):
        for number, ts, _, parent in posts:
            story = {"type": "story", "title": f"Story {number}", "url": "https://x.example/", "descendants": 99}
            kind = {"type": "comment", "parent": parent, "text": "Words"} if parent else story
            self.items[number] = {"id": number, "by": f"user{number % 97}", "time": int(ts), **kind}

    def answer(self, path, _):
        name = path.rpartition("/")[2].removesuffix(".json")
        if name in ("maxitem", "updates"):
            return 200, max(list(self.items)) if name == "maxitem" else {"items": self.updates, "profiles": []}
        if name == "topstories":
            return 200, self.top
        if int(name) in self.broken:
            return 500, b""
        if self.unready[int(name)] > 0:
            self.unready[int(name)] -= 1
            return 200, None
        return 200, self.items.get(int(name))


class DiscourseSite(StandIn):
    """With `windowed` it is an older version, which also lists whispers and hidden posts to staff."""

    source = "discourse"
    KEY, PUBLIC, RESTRICTED, NOT_LISTED = "a-secret-key", 4, 5, 6  # the last is public, and loaded only on demand

    def __init__(self, *arguments, windowed=False, **options):
        self.posts, self._numbers, self._sizes, self.windowed = {}, {}, Counter(), windowed
        self.likes = {}  # by topic
        self.unlisted = set()  # topics
        super().__init__(*arguments, **options)

    def add(self, posts, **more):
        for number, ts, thread, parent in posts:
            self._sizes[thread] += 1
            self._numbers[number] = self._sizes[thread]
            self.posts[number] = {
                "id": number,
                "topic_id": thread,
                "post_number": self._numbers[number],
                "reply_to_post_number": None if parent in (None, thread) else self._numbers[parent],
                "post_type": 1,
                "created_at": f"{datetime.fromtimestamp(ts, UTC):%Y-%m-%dT%H:%M:%S}.000Z",
                "user_id": number % 97,
                "category_id": self.PUBLIC,
                "topic_title": f"Story {thread}",
                "post_url": f"/t/story/{thread}/{self._numbers[number]}",
                "raw": "secret words",
                "hidden": False,
            } | more

    def answer(self, path, headers):
        url, is_staff = urlsplit(path), headers["Api-Key"] == self.KEY
        if headers["Api-Key"] and not is_staff:
            return 403, {"errors": ["The API username or key is invalid."], "error_type": "invalid_access"}
        if url.path == "/site.json":
            return 200, {"categories": list(map(self._category, (self.PUBLIC, self.RESTRICTED)))}
        if url.path.startswith("/c/"):
            return 200, {"category": self._category(int(url.path.split("/")[2]))}
        if url.path.startswith("/t/"):
            return self._topic(int(url.path[3:].removesuffix(".json")), is_staff)
        if url.path == "/latest.json":
            firsts = [post for post in self.posts.values() if post["post_number"] == 1 and self._shows(post, is_staff)]
            topics = [
                post
                | {"id": post["topic_id"], "title": post["topic_title"], "like_count": self.likes.get(post["topic_id"])}
                for post in firsts
            ]
            return 200, {"users": [], "topic_list": {"topics": topics}}
        before = int(parse_qs(url.query).get("before", [0])[0])
        posts = [post for _, post in sorted(self.posts.items(), reverse=True) if self._shows(post, is_staff)]
        if self.windowed:
            last = before or max(list(self.posts))
            return 200, {"latest_posts": [post for post in posts if last - 50 < post["id"] <= last]}
        return 200, {"latest_posts": [post for post in posts if not before or post["id"] < before][:50]}

    def _topic(self, number, is_staff):
        posts = [post for post in self.posts.values() if post["topic_id"] == number and post["post_type"] == 1]
        if not posts or (posts[0]["category_id"] == self.RESTRICTED and not is_staff):
            return 404, {"errors": ["The requested URL or resource could not be found."]}
        times = {"created_at": posts[0]["created_at"], "last_posted_at": posts[-1]["created_at"]}
        shown = {"title": posts[0]["topic_title"], "visible": number not in self.unlisted, "archetype": "regular"}
        return 200, {"id": number, "posts_count": len(posts), "category_id": posts[0]["category_id"], **times, **shown}

    def _category(self, number):
        return {"id": number, "read_restricted": number not in (self.PUBLIC, self.NOT_LISTED)}

    def _shows(self, post, is_staff):
        if post["topic_id"] in self.unlisted:
            return False
        if post["category_id"] is None or (self._category(post["category_id"])["read_restricted"] and not is_staff):
            return False
        return (self.windowed and is_staff) or (post["post_type"] == 1 and not post["hidden"])


class JetstreamSite(StandIn):
    """It replays from the cursor, or silently from the oldest that it has. It hangs up after `drop_after` messages."""

    source = "bluesky"

    def __init__(self, *arguments, **options):
        self.messages, self.drop_after, self._stopped = [], None, threading.Event()
        super().__init__(*arguments, **options)

    def name(self, thread):
        return f"at://did:plc:{thread % 97:024}/app.bsky.feed.post/{thread}"

    def add(self, posts):
        for number, ts, thread, parent in posts:
            record = {"$type": "app.bsky.feed.post", "createdAt": "2001-01-01T00:00:00Z", "langs": ["en"]}
            record["text"] = f"Story {number}" + ", and so on" * 12
            if parent:
                references = {"root": thread, "parent": parent}.items()
                record["reply"] = {role: {"cid": "b" * 59, "uri": self.name(one)} for role, one in references}
            self.commit(number, ts, operation="create", record=record, cid="b" * 59)
            if number % 50 == 0:  # these come whatever collections are wanted
                self.messages.append((int(ts * 1e6), json.dumps({"time_us": int(ts * 1e6), "kind": "identity"})))

    def like(self, thread, ts):
        record = {"subject": {"uri": self.name(thread)}}
        self.commit(0, ts, operation="create", collection="app.bsky.feed.like", record=record)

    def commit(self, number, ts, **fields):
        commit = {"rev": "3l3qo2vutsw2b", "collection": "app.bsky.feed.post", "rkey": str(number), **fields}
        message = {"did": f"did:plc:{number % 97:024}", "time_us": int(ts * 1e6), "kind": "commit", "commit": commit}
        self.messages.append((message["time_us"], json.dumps(message)))

    @contextmanager
    def serving(self):
        with serve(self._stream, HOST, 0, process_request=self._admit, close_timeout=0.1) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield f"ws://{HOST}:{server.socket.getsockname()[1]}"
            finally:
                self._stopped.set()

    def _admit(self, connection, request):
        fault = self.fault(request.path, request.headers)
        if not fault and urlsplit(request.path).path == "/subscribe":
            return None
        status, _, *headers = fault or (404, b"")
        response = connection.respond(status, "No stream")
        response.headers.update(dict(*headers))
        return response

    def _stream(self, connection):
        cursor = int(parse_qs(urlsplit(connection.request.path).query)["cursor"][0])
        first = len(self.messages) if cursor > time.time() * 1e6 else bisect_left(self.messages, (cursor,))
        sent = 0
        with suppress(ConnectionClosed):
            while not self._stopped.is_set() and sent != self.drop_after:
                if first + sent < len(self.messages) and self.messages[first + sent][0] <= time.time() * 1e6:
                    connection.send(self.messages[first + sent][1])
                    sent += 1
                else:
                    time.sleep(0.001)
