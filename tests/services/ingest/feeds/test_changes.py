"""Followed sites whose posts change, or are older than the follower. Each feed fills a `Stream`."""

import json
import time
from urllib.parse import parse_qs, urlsplit

import pytest

import forecaster
from forecaster.cli.follow import feed_of
from forecaster.events import encode
from forecaster.events.event import CONNECTS
from forecaster.events.parents import Parents
from forecaster.services.ingest.feeds import BLUESKY_API, discourse, discourse_topics, hackernews
from tests.http_service import http_service
from tests.services.ingest.stand_ins import DiscourseSite, HackerNewsSite, JetstreamSite, Post

DAY = 86400
pytestmark = pytest.mark.usefixtures("hurried")


class Following:
    def __init__(self, stack, site):
        self._stack, self.site, self.url = stack, site, stack.enter_context(site.serving())
        self.stream, self._parents, self.position = forecaster.Stream(titles=True), Parents(), None
        self.restart()

    def restart(self):
        self.feed = feed_of(self.site.source, self.url)
        self._stack.callback(self.feed.close)
        self.feed.start(json.loads(json.dumps(self.position)), time.time() - DAY)

    def read(self):
        page, decode = self.feed.read(), self.feed.decoder().decode
        found = (event for one in page.records for event in decode(one.value, written=one.timestamp / 1000))
        events = [event for one in found for _, event in self._parents.add(None, one) if event.role != CONNECTS]
        self.feed.copied(events)
        self.stream.update(list(map(encode, events)))
        self.position = page.position or self.position
        return page

    def catch_up(self):
        """Gives the ranked threads."""
        time.sleep(0.06)
        while (page := self.read()).unread or not page.position:
            pass
        return self.ranked()

    def ranked(self):
        return {row["thread_id"]: row for row in self.stream.top(1000)}

    def asked(self, prefix):
        return [path for path, _ in self.site.asked if path.startswith(prefix)]


def replies(thread, first, times):
    return [Post(number, ts, thread, thread) for number, ts in enumerate(times, first)]


def test_old_topic_gets_its_title_link_age_and_count_from_one_request_even_across_a_restart(stack):
    now = time.time() // 1
    old = [Post(1, now - 1400 * DAY, 1), *replies(1, 2, [now - 900 * DAY] * 40)]
    site = DiscourseSite([*old, Post(42, now - 5000, 42), *replies(1, 43, [now - 4000, now - 3000])])
    following = Following(stack, site)
    row = following.catch_up()["1"]
    assert (row["title"], row["link"], row["observed"]) == ("Story 1", f"{following.url}/t/1", 42)
    forecast = following.stream.forecast("1")
    assert (forecast["origin"], forecast["as_of"] - forecast["age"]) == ("post", now - 1400 * DAY)
    following.restart()
    site.add(replies(1, 45, [now]))
    assert (following.catch_up()["1"]["observed"], following.asked("/t/")) == (43, ["/t/1.json"])


def test_forum_that_refuses_to_describe_topics_hides_none_and_still_names_them(stack):
    now = time.time()
    site = DiscourseSite([Post(1, now - 9 * DAY, 1), *replies(1, 2, [now - 60])])
    usual = site.answer
    site.answer = lambda path, headers: (403, {}) if path.startswith("/t/") else usual(path, headers)
    following = Following(stack, site)
    assert (following.catch_up()["1"]["title"], len(following.asked("/t/"))) == ("Story 1", 1)


def test_followed_topic_that_is_renamed_unlisted_listed_again_and_restricted(stack, monkeypatch):
    monkeypatch.setattr(discourse, "LIST_EVERY", 0)
    site = DiscourseSite([Post(1, time.time() - 600, 1), *replies(1, 2, [time.time() - 300])])
    following = Following(stack, site)
    following.catch_up()
    site.posts[1]["topic_title"] = "Corrected"
    assert following.catch_up()["1"]["title"] == "Corrected"
    site.unlisted.add(1)
    following.catch_up()
    assert (following.catch_up(), b"Corrected" in following.stream._host.store.states["1"]) == ({}, False)
    site.unlisted.clear()
    assert (following.catch_up()["1"]["title"], following.ranked()["1"]["observed"]) == ("Corrected", 1)
    monkeypatch.setattr(discourse_topics, "CHECK_EVERY", 0)
    site.posts[1]["category_id"] = site.RESTRICTED
    assert following.catch_up() == {}


def test_topic_that_vanishes_from_the_list_and_the_site_is_hidden(stack, monkeypatch):
    monkeypatch.setattr(discourse, "LIST_EVERY", 0)
    following = Following(stack, site := DiscourseSite([Post(1, time.time() - 600, 1)]))
    assert list(following.catch_up()) == ["1"]
    site.posts[1]["category_id"] = site.RESTRICTED
    following.catch_up()
    assert following.catch_up() == {}


def test_leading_stories_come_before_the_backlog_and_old_ones_go_on_being_counted(stack, monkeypatch):
    now = time.time() // 1
    posts = [Post(1, now - 2 * DAY, 1), Post(2, now - 20 * 3600, 2), *replies(2, 3, [now - 19 * 3600] * 30)]
    site = HackerNewsSite(
        [*posts, Post(33, now - 1800, 33), *replies(33, 34, [now - 60 * n for n in range(20, 0, -1)])]
    )
    site.items[1] |= {"descendants": 7, "title": "Q&amp;A"}
    site.items[33]["descendants"], site.top = 20, [33, 1]
    following = Following(stack, site)
    following.read()
    assert [(row["title"], row["observed"]) for row in following.ranked().values()] == [("Story 33", 20), ("Q&A", 7)]
    assert {name: row["observed"] for name, row in following.catch_up().items()} == {"33": 20, "1": 7, "2": 30}
    monkeypatch.setattr(hackernews, "LEADERS_EVERY", 0.05)
    site.items[1]["descendants"], site.items[33]["descendants"] = 40, 999
    assert {name: row["observed"] for name, row in following.catch_up().items()} == {"33": 20, "1": 40, "2": 30}


def test_story_that_is_vouched_for_renamed_and_killed(stack):
    now = time.time()
    site = HackerNewsSite([Post(1, now - 900, 1)])
    site.items[1]["dead"] = True
    following = Following(stack, site)
    following.catch_up()
    site.add(replies(1, 2, [now - 600]))
    assert following.catch_up() == {}
    del site.items[1]["dead"]
    site.add(replies(1, 3, [now - 300]))
    assert [(row["title"], row["observed"], "link" in row) for row in following.catch_up().values()] == [
        ("Story 1", 2, True)
    ]
    site.items[1]["title"] = "Better"
    assert following.catch_up()["1"]["title"] == "Better"
    site.items[1]["dead"] = True
    assert following.catch_up() == {}


def test_merge_takes_the_duplicate_out_and_gives_its_comments_to_the_other_story(stack):
    now = time.time()
    site = HackerNewsSite(
        [Post(1, now - 900, 1), Post(2, now - 800, 2), *replies(2, 3, [now - 600 + n for n in range(20)])]
    )
    site.items[2]["kids"] = list(range(3, 23))
    following = Following(stack, site)
    following.catch_up()
    assert list(following.catch_up()) == ["2", "1"]
    for number in range(3, 23):
        site.items[number]["parent"] = 1
    site.items[1]["descendants"], site.items[2]["kids"], site.items[2]["title"] = 20, [], "[dupe]"
    following.catch_up()
    site.add([Post(23, now, 1, 3)])
    site.items[1]["descendants"] = 21
    following.catch_up()
    assert {name: row["observed"] for name, row in following.catch_up().items()} == {"1": 21}


def test_older_bluesky_post_gets_its_link_and_time_from_its_uri_and_its_text_from_one_request(stack, monkeypatch):
    uri, asked = "at://did:plc:a/app.bsky.feed.post/3l3qo2vuowo2b", []

    def api(path, *_):
        asked.append(parse_qs(urlsplit(path).query)["uris"])
        return 200, {"posts": [{"uri": uri, "author": {"labels": []}, "record": {"text": "Rain again"}}]}

    monkeypatch.setenv(BLUESKY_API, stack.enter_context(http_service(api)))
    site = JetstreamSite()
    for number in range(12):
        reply = {"root": {"uri": uri}, "parent": {"uri": uri}}
        site.commit(number, time.time() - 60 + number, operation="create", record={"text": "Yes", "reply": reply})
    following = Following(stack, site)
    while (row := following.catch_up().get(uri, {})).get("observed") != 12 or "title" not in row:
        pass
    assert (row["title"], row["link"]) == ("Rain again", "https://bsky.app/profile/did:plc:a/post/3l3qo2vuowo2b")
    forecast = following.stream.forecast(uri)
    assert (forecast["as_of"] - forecast["age"], asked) == (pytest.approx(1725911162.2), [[uri]])


def test_jetstream_that_numbers_its_messages_is_resumed_by_number_and_another_by_time(stack):
    site = JetstreamSite([Post(1, time.time() - 60, 1)])
    site.messages = [(ts, json.dumps(json.loads(text) | {"cursor": 777})) for ts, text in site.messages]
    following = Following(stack, site)
    following.catch_up()
    following.restart()
    following.read()
    assert "cursor=777&" in site.asked[-1][0]
    following.position["server"] = "another"
    following.restart()
    following.read()
    assert f"cursor={site.messages[-1][0] - 5_000_000}&" in site.asked[-1][0]
