import json
import time

import pytest

from forecaster.cli import build_parser
from forecaster.cli.follow import follower_from
from forecaster.common.errors import InputError, Unavailable
from forecaster.redis import bookmark
from forecaster.redis.bookmark import Bookmark
from forecaster.services.embedded import HOST, free_port
from tests.rig import FORECASTER, Process, Running, run, until
from tests.services.ingest.stand_ins import (
    FAULTS,
    DiscourseSite,
    HackerNewsSite,
    JetstreamSite,
    Post,
    simulated_site,
    true_counts,
)

pytestmark = pytest.mark.usefixtures("hurried")


def arguments(rig, site, url):
    names = "--topic", rig.input, "--dead-letter-topic", rig.dead, "--group", rig.group
    return ["follow", site.source, "--url", url, *rig.kafka_options, "--redis", rig.redis_url, *names]


def follow(rig, site, url, prepare=lambda follower: None):
    running = Running(follower_from(build_parser().parse_args(arguments(rig, site, url))))
    prepare(running.worker)
    running.start()
    rig.workers.append(running)
    return running


def published(rig):
    return {event.get("event_id") for event in (json.loads(record.value) for record in rig.records(rig.input))} - {None}


def crash_before_saving(follower):
    """As after kill -9 between Kafka's answer and the save, but that the lock is given up."""

    def save(position):
        if position:
            raise SystemError

    follower._bookmark.save = save


@pytest.mark.parametrize("kind", [HackerNewsSite, JetstreamSite, DiscourseSite])
def test_site_with_faults_and_a_crash_gives_exact_counts_and_titles_at_the_worker(rig, stack, kind):
    posts = simulated_site(400, first=1)
    site = kind(posts[:250], fault_rate=0.08)
    site.faults, site.drop_after = list(FAULTS[:2]), 90
    if kind is HackerNewsSite:
        site.unready.update({post.number: 2 for post in posts[::7]})
    url = stack.enter_context(site.serving())
    rig.worker("--titles")
    assert isinstance(follow(rig, site, url, crash_before_saving).failure(), SystemError)
    second = follow(rig, site, url)
    until(lambda: second.metric("follow_events_total", outcome="copied") and len(published(rig)) == 250)
    second.stop()
    site.add(posts[250:])
    third = follow(rig, site, url)
    until(lambda: len(published(rig)) == 400)
    third.stop()
    rig.wait_for(len(rig.records(rig.input)))
    assert (rig.counts(), rig.records(rig.dead)) == (true_counts(posts, site.name), [])
    assert third.metric("follow_events_total", outcome="copied") < 400  # it went on from the position
    assert all(b'"title":"Story ' in state and b'"link":"http' in state for state in rig.states().values())


def test_position_waits_for_kafka_and_the_site_is_not_asked_again_meanwhile(rig, stack):
    site, saved_meanwhile = DiscourseSite(simulated_site(20, first=1)), []

    def fail_twice(follower):
        publish = follower._sink.publish

        def failing(outgoing):
            if len(saved_meanwhile) < 2:
                saved_meanwhile.append((follower._bookmark.load(), len(site.asked)))
                raise Unavailable("kafka", "Kafka does not answer")
            publish(outgoing)

        follower._sink.publish = failing

    follow(rig, site, stack.enter_context(site.serving()), fail_twice)
    until(lambda: len(published(rig)) == 20)
    assert saved_meanwhile == [(None, 2), (None, 2)]  # for the posts, and for the likes


def test_dead_and_deleted_stories_leave_the_rankings_and_an_emptied_redis_loses_no_reply(rig, stack):
    posts = simulated_site(80, span=600, first=1)
    site = HackerNewsSite(posts[:40])
    running = follow(rig, site, stack.enter_context(site.serving()))
    until(lambda: len(published(rig)) == 40)
    rig.store.erase()
    site.add(posts[40:])
    until(lambda: len(published(rig)) == 80)
    rig.worker()
    until(lambda: rig.counts() == true_counts(posts))
    dead, deleted, *others = rig.scores()
    site.items[int(dead)]["dead"] = site.items[int(deleted)]["deleted"] = True
    until(lambda: rig.scores().keys() == set(others))
    assert (running.ready(), rig.records(rig.dead)) == (True, [])


def test_story_that_is_already_dead_stays_closed_although_its_comments_are_read_after_it(rig, stack, monkeypatch):
    monkeypatch.setattr("forecaster.services.ingest.feeds.hackernews.PAGE_ITEMS", 2)
    site = HackerNewsSite([Post(number, time.time() - 100 + number, 1, number - 1) for number in range(1, 7)])
    site.items[1] |= {"dead": True, "kids": [2]}
    follow(rig, site, stack.enter_context(site.serving()))
    rig.worker()
    until(lambda: rig.counts() == {"1": 5} and not rig.scores())


def test_comments_on_stories_from_before_since_are_skipped_and_wait_for_nothing(rig, stack):
    now = time.time()
    old = [Post(number, now - 2 * 86400, number) for number in range(1, 100)]
    replies = [Post(100, now, 1, 1), Post(101, now, 1, 100), Post(102, now, 99, 99), Post(103, now, 99, 102)]
    site = HackerNewsSite([*old, *replies, Post(104, now, 104), Post(105, now, 104, 104)])
    site.unready[100] = 3
    running = follow(rig, site, stack.enter_context(site.serving()))
    until(lambda: published(rig) and not site.unready[100] and not running.metric("follow_waiting_comments"))
    running.stop()
    assert (published(rig), rig.records(rig.dead)) == ({"104", "105"}, [])


def test_retry_after_is_kept_and_a_broken_message_is_a_dead_letter(rig, stack):
    site = JetstreamSite(simulated_site(5))
    site.messages.append((site.messages[-1][0], '{"did": "half a docu'))
    site.faults = [(429, b"", {"Retry-After": "1"})]
    began, running = time.monotonic(), follow(rig, site, stack.enter_context(site.serving()))
    until(lambda: len(site.asked) > 1)
    assert (time.monotonic() - began >= 1, running.metric("follow_server_errors_total", server="site")) == (True, 1)
    [letter] = until(lambda: rig.records(rig.dead))
    assert (dict(letter.headers)["reason"], dict(letter.headers)["topic"]) == (b"not_json", b"bluesky")


def test_second_follower_stands_by_and_takes_over_after_kill_9(rig, stack):
    posts = simulated_site(200)
    site, port = JetstreamSite(posts[:100]), free_port()
    url = stack.enter_context(site.serving())
    first = stack.enter_context(Process([*FORECASTER, *arguments(rig, site, url), "--http", f"{HOST}:{port}"], port))
    until(lambda: first.ready() and first.metric("follow_events_total", outcome="copied") == 100)
    second = follow(rig, site, url)
    until(lambda: second.metric("follow_standing_by") and second.ready())
    assert len(site.asked) == 1
    first.process.kill()
    first.process.wait()
    site.add(posts[100:])
    lock = rig.key("lock:bluesky", "parents")
    assert 0 < rig.redis.ttl(lock) <= bookmark.LOCK_SECONDS
    rig.redis.pexpire(lock, 1)  # rather than wait
    until(lambda: len(published(rig)) == 200)


def test_position_is_fenced_and_one_of_a_later_release_is_refused(rig):
    first, second = (Bookmark(rig.store.connection, rig.group, "feed") for _ in range(2))
    assert (first.lock(), second.lock()) == (True, False)
    first.save({"cursor": 1})
    with pytest.raises(bookmark.Fenced):
        second.save({"cursor": 2})
    assert second.load() == {"cursor": 1}
    rig.redis.set(rig.key("position:feed", "parents"), '{"version": 2}')
    with pytest.raises(InputError, match="version"):
        second.load()


@pytest.mark.parametrize(
    ("options", "message"), [(["--follow", "discourse"], "needs the forum's --url"), (["--since", "1h"], "--follow")]
)
def test_demo_refuses_what_it_cannot_follow_before_it_starts_anything(options, message):
    result = run("demo", *options)
    assert (result.returncode, message in result.stderr, result.stderr.count("\n")) == (1, True, 1)
