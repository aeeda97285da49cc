"""Each feed against its stand-in, with no Kafka or Redis."""

import json
import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest

from forecaster.cli.follow import feed_of
from forecaster.common.errors import InputError
from forecaster.events import Decoder
from forecaster.events.event import CLOSES, DELETES
from forecaster.services.ingest.feeds import DISCOURSE_KEY, bluesky, hackernews, hackernews_stories
from forecaster.services.ingest.feeds.feed import SiteTrouble
from tests.http_service import http_service
from tests.loopback.guard import OWN_SERVERS, REFUSAL, is_allowed
from tests.services.ingest.stand_ins import HALF, HTML, DiscourseSite, HackerNewsSite, JetstreamSite, Post
from tests.services.ingest.stand_ins import simulated_site as site_of

DAY = 86400
FROM_ITEM_1 = {"since": 0, "first": 1, "next": 1, "unread": [], "stories": []}
pytestmark = pytest.mark.usefixtures("hurried")


@pytest.fixture
def start(stack):
    def start(site, position=None, since=DAY):
        site.url = getattr(site, "url", None) or stack.enter_context(site.serving())
        feed = feed_of(site.source, site.url)
        stack.callback(feed.close)
        feed.start(json.loads(json.dumps(position)), time.time() - since)
        return feed

    return start


def drain(feed):
    """The records until it has caught up, without snapshots; and the last page, with all that was missed."""
    records, missed = [], []
    while True:
        page = feed.read()
        records += [json.loads(record.value) for record in page.records if b"snapshot_ts" not in record.value]
        missed += page.missed
        if page.position and not page.unread:
            return records, page._replace(missed=missed)


def answering(site, other):
    """`other` takes the path and the headers, and gives an answer in place of the site's, or None."""
    usual = site.answer
    site.answer = lambda path, headers: other(path, headers) or usual(path, headers)


def ids(feed):
    return [record["id"] for record in drain(feed)[0]]


@pytest.mark.parametrize("first", [1, 40_000_000])
@pytest.mark.parametrize("span", [DAY / 2, 30 * DAY])
def test_hacker_news_finds_where_to_begin_by_time_among_unreadable_items(start, first, span):
    posts = [post._replace(parent=None) for post in site_of(40 if span < DAY else 2000, span, first)]
    site = HackerNewsSite(posts)
    site.unready.update({post.number: 1 for post in posts[::3] + posts[-25:]})
    feed = start(site)
    assert sorted(ids(feed) + ids(feed)) == [post.number for post in posts if post.ts > time.time() - DAY]
    assert len(site.asked) < 450


def test_item_that_is_not_readable_holds_nothing_up_and_is_asked_for_by_the_next_process(start):
    site = HackerNewsSite(site_of(10, first=1))
    site.unready[7] = 100
    records, page = drain(start(site))
    assert [record["id"] for record in records] == [1, 2, 3, 4, 5, 6, 8, 9, 10]
    site.unready.clear()
    assert ids(start(site, page.position)) == [7]


def test_item_that_stays_null_is_given_up_aloud_but_never_one_that_fails(start, monkeypatch):
    monkeypatch.setattr(hackernews, "MOST_TRIES", 2)
    site = HackerNewsSite(site_of(10, first=1))
    site.unready[3], site.broken = 100, {4}
    feed = start(site, FROM_ITEM_1)
    missed = [text for _ in range(5) for text in feed.read().missed]
    site.broken.clear()
    assert (missed, ids(feed)) == (["Hacker News item 3 never became readable, and is left out"], [4])


def test_item_that_always_fails_stops_neither_the_search_nor_the_rechecks(start):
    site = HackerNewsSite([Post(number, time.time(), number) for number in range(1, 40)])
    site.broken = {20, 40}
    feed = start(site)
    with pytest.raises(SiteTrouble, match=r"item/20\.json: HTTP 500"):
        feed.read()
    assert len(ids(feed)) == 38
    site.add([Post(40, time.time(), 40)])
    site.items[39]["deleted"], site.updates = True, [39]
    assert ids(feed) == [39]


def test_many_unreadable_items_leave_room_for_new_ones(start):
    site = HackerNewsSite([Post(900, time.time(), 900)])
    unread = [[number, [1, 0]] for number in range(1, 900)]
    assert [one.offset for one in start(site, FROM_ITEM_1 | {"next": 900, "unread": unread}).read().records] == [900]


def test_mirror_with_only_items_and_maxitem_under_v0_and_404_for_all_else_is_followed(start):
    site = HackerNewsSite([Post(number, time.time(), number) for number in range(5000, 5020)])
    routes = {"/v0/maxitem.json", *(f"/v0/item/{number}.json" for number in site.items)}
    answering(site, lambda path, _: path not in routes and (404, b""))
    feed = start(site)
    assert ids(feed) == list(site.items)
    site.items[5000]["deleted"] = True
    assert ids(feed) == [5000]


@pytest.mark.parametrize("listed", [True, False])
def test_story_that_dies_or_is_deleted_later_is_ended_and_then_left_alone(start, listed):
    site = HackerNewsSite([Post(number, time.time() - 60, number) for number in range(1, 31)])
    feed = start(site, drain(start(site))[1].position)
    site.items[2]["dead"], site.items[3] = True, {"id": 3, "deleted": True}
    site.updates = [2, 3, 4] if listed else []
    records = [record for _ in range(1 if listed else 20) for record in drain(feed)[0]]
    events = [event for record in records for event in Decoder(preset="hackernews").read(record)]
    endings = [(event.thread_id, event.role) for event in events if event.role in (CLOSES, DELETES)]
    assert sorted(endings) == [("2", CLOSES)] * (1 if listed else hackernews_stories.CLOSINGS) + [("3", DELETES)]


@pytest.mark.parametrize("kind", [HackerNewsSite, DiscourseSite])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (HTML, "is not JSON"),
        (HALF, "is not JSON"),
        ((200, {"other": 1}), "the answer is not .*; check --url"),
        ((200, b" " * (17 << 20)), "is larger than"),
        ((401, b""), "HTTP 401 Unauthorized; check --url"),
    ],
    ids=["html", "half", "other", "huge", "401"],
)
def test_bad_answer_is_named_and_loses_nothing(start, kind, fault, message):
    site = kind(site_of(5, first=1))
    site.faults = [fault]
    feed = start(site)
    with pytest.raises(SiteTrouble, match=message):
        feed.read()
    assert ids(feed) == [1, 2, 3, 4, 5]


def test_no_request_follows_a_retry_after_but_those_under_way(start):
    site = HackerNewsSite(site_of(150, first=1))
    feed = start(site, FROM_ITEM_1)
    site.faults = [None] * 20 + [(429, b"", {"Retry-After": "120"})] * 200
    page = feed.read()
    assert (page.pause > 100, len(page.records) + len(page.position["unread"])) == (True, 150)
    assert len(site.asked) <= 20 + hackernews.AT_ONCE
    assert {headers["User-Agent"].partition("/")[0] for _, headers in site.asked} == {"forecaster"}


@pytest.mark.parametrize("windowed", [False, True])
def test_discourse_pages_back_across_private_stretches_and_takes_a_post_that_shows_late(start, windowed):
    posts, site = site_of(600, 2 * DAY), DiscourseSite(windowed=windowed)
    site.add(posts[:380])
    records, page = drain(start(site))
    assert [one["id"] for one in records] == [post.number for post in posts[:380] if post.ts > time.time() - DAY]
    site.add(posts[380:400])
    site.add(posts[400:530], category_id=None)
    site.add(posts[530:])
    late = site.posts.pop(1590)
    feed = start(site, page.position)
    assert ids(feed) == [number for number in (*range(1380, 1400), *range(1530, 1600)) if number != 1590]
    site.posts[1590] = late
    assert (ids(feed), ids(feed)) == ([1590], [])


@pytest.mark.parametrize("windowed", [False, True])
def test_nothing_that_only_the_key_can_see_is_sent_on(start, monkeypatch, windowed):
    monkeypatch.setenv(DISCOURSE_KEY, DiscourseSite.KEY)
    site = DiscourseSite(windowed=windowed)
    private = {"category_id": site.RESTRICTED}, {"category_id": 77}, {"post_type": 4}, {"hidden": True}
    for number, fields in enumerate([{}, {"category_id": site.NOT_LISTED}, *private], 1):
        site.add([Post(number, time.time(), number)], **fields)
    records, _ = drain(start(site))
    assert [record["post_url"] for record in records] == [f"{site.url}/t/1", f"{site.url}/t/2"]
    assert "secret" not in json.dumps(records)


def forum_without(monkeypatch, routes, answer, needs_login):
    """Post 1 is public, post 2 restricted and post 3 a whisper."""
    monkeypatch.setenv(DISCOURSE_KEY, DiscourseSite.KEY)
    site = DiscourseSite(windowed=True)
    for number, fields in enumerate([{}, {"category_id": site.RESTRICTED}, {"post_type": 4}], 1):
        site.add([Post(number, time.time(), number)], **fields)
    answering(site, lambda path, _: path.startswith(routes) and answer)
    answering(site, lambda _, headers: needs_login and not headers["Api-Key"] and (403, b""))
    return site


@pytest.mark.parametrize("answer", [(403, b""), (404, b""), (200, None)])
@pytest.mark.parametrize(("routes", "needs_login"), [("/site", True), ("/c/", True), (("/site", "/c/"), False)])
def test_forum_that_lacks_a_route_is_followed_and_leaks_nothing(start, monkeypatch, routes, answer, needs_login):
    assert ids(start(forum_without(monkeypatch, routes, answer, needs_login))) == [1]


def test_closed_forum_that_withholds_its_categories_is_not_sent_on(start, monkeypatch):
    feed = start(forum_without(monkeypatch, ("/site", "/c/"), (403, b""), needs_login=True))
    for _ in range(2):
        with pytest.raises(SiteTrouble, match=f"let {DISCOURSE_KEY} read /site.json"):
            feed.read()


def test_closed_forum_with_no_route_for_categories_is_followed_with_a_warning(start, monkeypatch, caplog):
    site = forum_without(monkeypatch, ("/site", "/c/"), (404, b""), needs_login=True)
    del site.posts[2]
    assert (ids(start(site)), "all that the key can read" in caplog.text) == ([1], True)


def test_forum_with_shorter_pages_loses_nothing(start):
    site = DiscourseSite(site_of(100, first=1))
    usual = site.answer
    site.answer = lambda *request: (200, {"latest_posts": usual(*request)[1]["latest_posts"][:20]})
    assert ids(start(site)) == list(range(1, 101))


def test_forum_that_cannot_be_paged_is_reported_and_followed_on(start):
    site = DiscourseSite(site_of(100, first=1))
    usual = site.answer
    site.answer = lambda _, headers: usual("/posts.json", headers)
    records, page = drain(start(site, {"since": 0, "last": 10, "recent": []}))
    assert (len(records), ["ignores `before`" in text for text in page.missed]) == (50, [True])


def test_key_is_in_no_message_and_does_not_follow_a_redirect(start, stack, monkeypatch):
    monkeypatch.setenv(DISCOURSE_KEY, "a-wrong-key")
    site, other = DiscourseSite(), DiscourseSite()
    feed = start(site)
    with pytest.raises(SiteTrouble, match=f"HTTP 403 Forbidden; check --url, {DISCOURSE_KEY}") as refusal:
        feed.read()
    site.faults = [(302, b"", {"Location": f"{stack.enter_context(other.serving())}/posts.json"})]
    feed.read()
    assert ([headers["Api-Key"] for _, headers in other.asked], "wrong" in str(refusal.value)) == ([None], False)


def test_forum_restored_from_a_backup_is_reported_and_followed_on(start):
    feed = start(DiscourseSite(site_of(5, first=1)), {"since": 0, "last": 900, "recent": [900]})
    page = feed.read()
    assert ["no longer has posts 6 to 900" in text for text in page.missed] == [True]
    assert ([record.offset for record in page.records][:5], feed.read().missed) == ([1, 2, 3, 4, 5], [])


def test_jetstream_that_hangs_up_within_the_rewind_is_still_read_to_its_end(start):
    site = JetstreamSite(site_of(24, span=2))
    site.drop_after, feed, seen = 10, start(site), set()
    for _ in range(200):
        try:
            seen |= {record.value.decode() for record in feed.read().records}
        except SiteTrouble:
            if len(seen) == len(site.messages):
                break
    assert seen == {message for _, message in site.messages}
    path, headers = site.asked[0]
    assert ("wantedCollections=app.bsky.feed.post&" in path, headers["User-Agent"][:11]) == (True, "forecaster/")


@pytest.mark.parametrize(("hours_away", "holes"), [(0.5, 0), (1.01, 1), (3, 1)])
def test_jetstream_that_no_longer_has_the_cursor_is_reported(start, hours_away, holes):
    site, left_at = JetstreamSite(site_of(600, span=3600)), int((time.time() - 3600 * hours_away) * 1e6)
    cursor = max((made for made, _ in site.messages if made <= left_at), default=left_at)
    feed = start(site, {"cursor": cursor})
    missed = [text for _ in range(5) for text in feed.read().missed]
    assert ["no longer has the posts from" in text for text in missed] == [True] * holes


def test_jetstreams_refusals_and_silence_are_named(start, monkeypatch):
    monkeypatch.setattr(bluesky, "LONGEST_SILENCE", 0)
    site = JetstreamSite()
    site.faults = [HTML, (429, b"", {"Retry-After": "7"})]
    feed = start(site)
    for message, wait in (("HTTP 200, and no stream; check --url", 0), ("HTTP 429", 7), ("has sent nothing", 0)):
        with pytest.raises(SiteTrouble, match=message) as trouble:
            feed.read()
        assert trouble.value.retry_after == wait


@pytest.mark.parametrize(("source", "url"), [("discourse", None), ("bluesky", "ftp://x"), ("hackernews", "x")])
def test_wrong_url_is_refused_at_once(source, url):
    with pytest.raises(InputError, match=r"--url|URL"):
        feed_of(source, url)


def test_no_test_or_child_of_one_can_reach_a_default_address(monkeypatch):
    """The guard is tried on a listener of our own, at a loopback address that it takes for a foreign one."""
    assert [is_allowed(urlsplit(module.URL).hostname, 443) for module in (hackernews, bluesky)] == [False, False]
    for name in OWN_SERVERS:
        monkeypatch.delenv(name, raising=False)
    with socket.create_server(("127.0.0.2", 0)) as listener, http_service(lambda *_: (200, 1)) as url:
        for address, refused in ((listener.getsockname(), True), (("127.0.0.1", urlsplit(url).port), False)):
            code = f"import socket; socket.create_connection({address})"
            child = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
            assert (REFUSAL in child.stderr) == refused
        with socket.socket() as client, pytest.raises(OSError, match=REFUSAL):
            client.connect(listener.getsockname())
