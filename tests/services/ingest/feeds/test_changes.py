"""Followed sites whose posts change, or are older than the follower. Each feed fills a `Stream`."""

import json
import threading
import time
from urllib.parse import parse_qs, urlsplit

import pytest

import forecaster
from forecaster.cli.follow import feed_of
from forecaster.events import encode
from forecaster.events.event import CONNECTS
from forecaster.events.parents import Parents
from forecaster.services.ingest.feeds import (
    BLUESKY_API,
    DISCOURSE_KEY,
    bluesky_titles,
    discourse,
    discourse_topics,
    hackernews,
)
from tests.http_service import http_service
from tests.services.ingest.stand_ins import DiscourseSite, HackerNewsSite, JetstreamSite, Post

DAY = 86400
pytestmark = pytest.mark.usefixtures("hurried")


class Following:
    def __init__(self, stack, site):
        self._stack, self.site, self.url = stack, site, stack.enter_context(site.serving())
        self.stream, self._parents, self.position = forecaster.Stream(titles=True, sections="section"), Parents(), None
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


def answer_with(site, other):
    """`other` takes the path and the headers, and gives an answer in place of the site's, or None."""
    usual = site.answer
    site.answer = lambda path, headers: other(path, headers) or usual(path, headers)


def two_topics():
    return DiscourseSite([Post(1, time.time() - 600, 1), Post(2, time.time() - 500, 2)])


def test_topic_that_is_unlisted_during_a_restart_is_hidden_at_once(stack):
    following = Following(stack, site := two_topics())
    following.catch_up()
    site.unlisted.add(1)
    following.restart()
    assert (list(following.catch_up()), following.asked("/t/")) == (["2"], ["/t/1.json"])


def test_restricted_topic_is_checked_as_a_visitor_where_the_key_may_not_read_topics(stack, monkeypatch):
    monkeypatch.setattr(discourse, "LIST_EVERY", 0)
    monkeypatch.setenv(DISCOURSE_KEY, DiscourseSite.KEY)
    answer_with(site := two_topics(), lambda path, headers: path.startswith("/t/") and headers["Api-Key"] and (403, {}))
    following = Following(stack, site)
    following.catch_up()
    site.posts[1]["category_id"] = site.RESTRICTED
    assert list(following.catch_up()) == ["2"]


@pytest.mark.parametrize("status", [403, 404])
def test_proxy_that_refuses_all_topics_hides_none_that_scrolls_off_the_list(stack, monkeypatch, caplog, status):
    monkeypatch.setattr(discourse, "LIST_EVERY", 0)
    answer_with(site := two_topics(), lambda path, _: path.startswith("/t/") and (status, {}))
    following = Following(stack, site)
    following.catch_up()
    answer_with(site, lambda path, _: path == "/latest.json" and (200, {"topic_list": {"topics": [{"id": 2}]}}))
    assert (sorted(following.catch_up()), "refuses /t/ID.json" in caplog.text) == (["1", "2"], True)


def test_old_topic_is_asked_for_less_and_less_often_until_the_forum_answers(stack, monkeypatch, caplog):
    monkeypatch.setattr(discourse_topics, "FIRST_RETRY", 0.1)
    now, failed_at = time.time(), []
    site = DiscourseSite([Post(1, now - 9 * DAY, 1), *replies(1, 2, [now - 8 * DAY] * 40 + [now - 60])])

    def fails(path, _):
        if path.startswith("/t/") and len(failed_at) < 4:
            failed_at.append(time.monotonic())
            return 502, b""
        return None

    answer_with(site, fails)
    following = Following(stack, site)
    while following.catch_up()["1"]["observed"] != 41:
        assert time.time() < now + 20
    assert (failed_at[3] - failed_at[2] >= 0.4, caplog.text.count("will be asked for again")) == (True, 1)


@pytest.mark.parametrize("slug", [None, "lounge"])
def test_followed_topic_moves_to_another_category(stack, monkeypatch, slug):
    monkeypatch.setattr(discourse, "LIST_EVERY", 0)
    site = DiscourseSite()
    site.add([Post(1, time.time() - 600, 1)], category_slug=slug)
    following = Following(stack, site)
    following.catch_up()
    following.restart()
    following.catch_up()
    assert len(following.stream.top(section=slug or "4")) == 1
    site.posts[1]["category_id"] = site.NOT_LISTED
    following.catch_up()
    assert [len(following.stream.top(section=name)) for name in (slug or "4", "6")] == [0, 1]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("is_deleted", [False, True])
def test_old_leader_that_ends_after_leaving_the_list_is_taken_out(stack, monkeypatch, restarts, is_deleted):
    monkeypatch.setattr(hackernews, "LEADERS_EVERY", 0.05)
    site = HackerNewsSite([Post(1, time.time() - 2 * DAY, 1), Post(2, time.time() - 800, 2)])
    site.top = [1]
    following = Following(stack, site)
    following.catch_up()
    site.top = [2]
    following.catch_up()
    assert sorted(following.catch_up()) == ["1", "2"]
    site.items[1] = {"id": 1, "deleted": True} if is_deleted else site.items[1] | {"dead": True}
    if restarts:
        following.restart()
    assert (list(following.catch_up()), b"Story" in following.stream._host.store.states["1"]) == (["2"], False)


@pytest.mark.parametrize("left", [[], [3], [3, 4]])
def test_duplicate_stays_out_though_it_still_leads_or_keeps_its_first_replies(stack, left):
    now = time.time()
    site = HackerNewsSite([Post(1, now - 900, 1), Post(2, now - 800, 2), *replies(2, 3, [now - 600] * 20)])
    site.items[2]["kids"] = list(range(3, 23))
    following = Following(stack, site)
    following.catch_up()
    for number in range(3 + len(left), 23):
        site.items[number]["parent"] = 1
    site.items[1]["descendants"], site.items[2]["kids"], site.top = 20 - len(left), left, [2, 1]
    following.catch_up()
    following.catch_up()
    following.restart()  # after which it reads the leaders
    assert {name: row["observed"] for name, row in following.catch_up().items()} == {"1": 20 - len(left)}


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


def test_slow_and_failing_bluesky_api_holds_up_no_read_and_is_logged_and_asked_again(stack, monkeypatch, caplog):
    monkeypatch.setattr(bluesky_titles, "ASK_EVERY", 0.2)
    uri, asked_at, may_answer = "at://did:plc:a/app.bsky.feed.post/3l3qo2vuowo2b", [], threading.Event()

    def api(*_):
        may_answer.wait(5)
        asked_at.append(time.monotonic())
        post = {"uri": uri, "author": {}, "record": {"text": "Rain again"}}
        return (500, b"") if len(asked_at) == 1 else (200, {"posts": [post]})

    monkeypatch.setenv(BLUESKY_API, stack.enter_context(http_service(api)))
    site, reply = JetstreamSite(), {"root": {"uri": uri}, "parent": {"uri": uri}}
    for number in range(6):
        site.commit(number, time.time() - 60 + number, operation="create", record={"text": "Yes", "reply": reply})
    following, deadline = Following(stack, site), time.monotonic() + 20
    for _ in range(4):
        following.catch_up()
    assert (following.ranked()[uri]["observed"], asked_at) == (6, [])
    may_answer.set()
    while "title" not in following.catch_up()[uri]:
        assert time.monotonic() < deadline
    assert (asked_at[1] - asked_at[0] >= 0.4, "getPosts: HTTP 500" in caplog.text) == (True, True)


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
