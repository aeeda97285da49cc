"""The scores and likes that the feeds send, and polled listings."""

import re
import shlex
import time
from pathlib import Path

import pytest

from forecaster.cli import build_parser
from forecaster.cli.follow import feed_from
from forecaster.common.errors import InputError
from forecaster.events import Rejected
from forecaster.events.event import SNAPSHOT, VOTE
from forecaster.services.embedded import HOST, free_port
from forecaster.services.ingest.feeds import DISCOURSE_KEY, discourse, hackernews
from forecaster.services.ingest.feeds.feed import SiteTrouble
from tests.http_service import http_service
from tests.rig import FORECASTER, Process, until
from tests.services.ingest.stand_ins import DiscourseSite, HackerNewsSite, JetstreamSite, Post, simulated_site

pytestmark = pytest.mark.usefixtures("hurried")
FIELDS = "--fields", "thread_id=key,thread_ts=made,thread_count=replies"
STORY = {"key": "a", "made": "2024-01-01T00:00:00Z", "replies": 3}


@pytest.fixture
def start(stack):
    def start(source, serving, *options, position=None, path=""):
        url = stack.enter_context(serving) + path
        feed = feed_from(
            source,
            build_parser().parse_args(["follow", source, "--url", url, "--brokers", "-", "--redis", "-", *options]),
        )
        stack.callback(feed.close)
        feed.start(position, time.time() - 86400)
        return feed

    return start


def events_of(feed, page):
    return [event for one in page.records for event in feed.decoder().decode(one.value, one.headers, one.topic)]


def until_caught_up(feed):
    events = []
    while True:
        events += events_of(feed, page := feed.read())
        if page.position and not page.unread:
            return events


def totals(events):
    return {event.thread_id: event.totals for event in events if event.totals}


def test_hacker_news_scores_are_dated_when_read_follow_the_backlog_and_are_sent_again_when_they_change(
    start, monkeypatch
):
    monkeypatch.setattr(hackernews, "PAGE_ITEMS", 10)
    site = HackerNewsSite(simulated_site(60, first=1))
    scores = {str(number): {"score": number} for number, item in site.items.items() if item["type"] == "story"}
    for number, score in scores.items():
        site.items[int(number)] |= score
    feed, began = start("hackernews", site.serving()), time.time()
    events = until_caught_up(feed)
    assert totals(events) == totals(events[-len(scores) :]) == scores
    assert all((event.role, event.ts >= began - 0.01) == (SNAPSHOT, True) for event in events if event.totals)
    assert not any("score" in (event.other or {}) for event in events if event.role != SNAPSHOT)
    site.items[1]["score"], site.updates = 99, [1]
    assert totals(until_caught_up(feed) + until_caught_up(feed)) == {"1": {"score": 99}}


@pytest.mark.parametrize("needs_login", [False, True])
def test_discourse_sends_the_likes_of_public_topics_alone(start, monkeypatch, needs_login):
    monkeypatch.setattr(discourse, "LIST_EVERY", 0)
    monkeypatch.setenv(DISCOURSE_KEY, DiscourseSite.KEY)
    site = DiscourseSite([Post(1, time.time() - 600, 1)])
    site.add([Post(2, time.time() - 500, 2)], category_id=site.RESTRICTED)
    site.likes, usual = {1: 4, 2: 9}, site.answer
    site.answer = lambda path, headers: (403, {}) if needs_login and not headers["Api-Key"] else usual(path, headers)
    feed = start("discourse", site.serving())
    assert totals(until_caught_up(feed)) == {"1": {"likes": 4}}
    site.answer = lambda path, headers: (500, b"") if "latest" in path else usual(path, headers)
    site.add([Post(3, time.time(), 1, 1)])
    assert [event.event_id for event in until_caught_up(feed)] == ["post:3"]


def test_bluesky_likes_are_asked_for_on_request_and_count_once_across_reconnections(start):
    site, now = JetstreamSite([Post(1, time.time() - 60, 1)]), time.time()
    for number in range(30):
        site.like(1, now - 30 + number)
    site.drop_after = 12
    start("bluesky", site.serving()).read()
    assert "like" not in site.asked[-1][0]
    feed, votes = start("bluesky", site.serving(), "--signals", "preset"), []
    while not votes or votes[-1].ts < now - 1.5:
        try:
            votes += [event for event in events_of(feed, feed.read()) if event.role == VOTE]
        except SiteTrouble:
            continue
    assert "wantedCollections=app.bsky.feed.like" in site.asked[-1][0]
    assert (len(votes), totals(votes)) == (30, {site.name(1): {"likes": 1}})


def test_signal_that_a_site_lacks_is_refused(start):
    with pytest.raises(InputError, match="hackernews has no signal votes, only score"):
        start("hackernews", HackerNewsSite().serving(), "--signals", "votes")


@pytest.mark.parametrize(
    ("listing", "options"),
    [
        ([STORY], FIELDS),
        ({"users": [{"key": 1}, {"key": 2}], "tags": [], "page": {"stories": [STORY]}}, FIELDS),
        (
            {"data": {"children": [{"kind": "t3", "data": {"id": "a", "created_utc": 1704067200, "num_comments": 3}}]}},
            ("--preset", "reddit"),
        ),
    ],
    ids=["a list", "one of several lists", "a preset"],
)
def test_each_record_of_a_listing_becomes_a_snapshot_dated_when_it_was_read(start, listing, options):
    feed = start("poll", http_service(lambda *_: (200, listing)), *options)
    [event] = events_of(feed, page := feed.read())
    assert (event.thread_id, event.role, event.thread_ts, event.thread_count) == ("a", SNAPSHOT, 1704067200, 3)
    assert (event.ts, page.pause) == (page.position["read_at"], 300)


def test_poll_asks_no_sooner_after_a_restart_or_a_failure_and_says_what_is_wrong(start):
    asked, answers = (
        [],
        [
            (500, b""),
            (200, {"error": "no", "details": []}),
            (200, {"errors": [], "items": [{"key": 1, "made": 5}]}),
            (200, []),
            (200, [STORY, STORY | {"replies": "x"}]),
        ],
    )

    def answer(path, *_):
        asked.append(path)
        return answers.pop(0)

    feed = start(
        "poll", http_service(answer), *FIELDS, position={"read_at": time.time() - 100}, path="/new?token=secret"
    )
    assert (feed.read().pause, asked, "secret" in str(feed)) == (pytest.approx(200, abs=20), [], False)
    feed.start(None, 0)
    for cause in ("500", "holds no list", "no record gives a thread's id.*a record has 'key, made'"):
        with pytest.raises(SiteTrouble, match=cause) as trouble:
            feed.read()
        assert trouble.value.retry_after == 60
    assert (feed.read().records, asked[-1]) == ([], "/new?token=secret")
    feed.start(None, 0)
    with pytest.raises(Rejected, match="replies is 'x'"):
        events_of(feed, feed.read())


def test_manuals_example_polls_lobsters_into_a_worker(rig, stack):
    text = (Path(__file__).parents[4] / "docs/signals.md").read_text()
    [words] = map(shlex.split, re.findall(r"^forecaster (follow poll .*) &", text, re.MULTILINE))
    made = time.strftime("%Y-%m-%dT%H:%M:%S.000-00:00", time.gmtime(time.time() - 900))
    story = {"short_id": "abc123", "created_at": made, "title": "Hello", "url": "https://x.example/", "score": 9}
    story |= {"comment_count": 2, "comments_url": "https://news.example/s/abc123", "tags": ["python"]}
    url = stack.enter_context(http_service(lambda *_: (200, [story])))
    # The last of an option counts.
    words += ["--url", url, "--every", "1s", *rig.kafka_options, "--redis", rig.redis_url, "--topic", rig.input]
    words += ["--group", rig.group, "--dead-letter-topic", rig.dead]
    rig.worker("--titles", "--learn", "--signals", "score")
    stack.enter_context(Process([*FORECASTER, *words, "--http", f"{HOST}:{(port := free_port())}"], port))
    until(lambda: rig.counts() == {"abc123": 2})
    story["comment_count"] = 7
    until(lambda: rig.counts() == {"abc123": 7})
    [state] = rig.states().values()
    assert (b"Hello" in state, b"news.example/s/abc123" in state, b"score" in state) == (True, True, True)
