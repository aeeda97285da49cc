import json
import random
import time

import pytest

from forecaster.common.faults import StateLost
from forecaster.events import Decoder, Event
from forecaster.events.event import DELETES
from forecaster.kafka.records import Message
from forecaster.kafka.topics import ensure
from forecaster.redis.ancestry import Ancestry
from forecaster.services.embedded import redis_server
from tests.events.sources.feeds import EXPECTED, SAMPLES, options
from tests.rig import T0, restart, run, until


def raw_topic(rig, name, records, partitions=1):
    topic = ensure(rig.broker, f"{rig.group}-{name}", partitions).name
    send(rig, topic, records)
    return topic


def send(rig, topic, records):
    values = (one if isinstance(one, bytes) else json.dumps(one).encode() for one in records)
    rig.sink.publish({topic: [Message(str(random.random()).encode(), value) for value in values]})


def item(number, parent=None, **rest):
    return {"id": number, "type": "comment" if parent else "story", "parent": parent, "time": T0 + number, **rest}


@pytest.mark.parametrize("preset", EXPECTED)
def test_sample_gives_its_counts_through_a_topic(make_rig, preset):
    rig, lines = make_rig(partitions=2), (SAMPLES / f"{preset}.jsonl").read_bytes().splitlines()
    copier = rig.repartition(raw_topic(rig, "raw", lines, 3), rig.input, *options(preset), "--redis", rig.redis_url)
    rig.worker()
    until(lambda: copier.metric("repartition_events_total") == len(lines))
    rig.wait_for(len(rig.records(rig.input)))
    assert {name: (one["observed"], one["origin"]) for name, one in rig.newest().items()} == {
        name: (count, "post") for name, count in EXPECTED[preset].items()
    }
    assert (rig.records(rig.dead), copier.ready(), copier.get("/healthz")[0]) == ([], True, 200)


def test_worker_reads_a_preset_itself_and_counts_what_it_skips(rig):
    send(rig, rig.input, (SAMPLES / "bluesky.jsonl").read_bytes().splitlines())
    worker = rig.worker("--preset", "bluesky")
    until(lambda: worker.metric("events_total", outcome="counted") == 4)
    counts = {name: message["observed"] for name, message in rig.newest().items()}
    assert (counts, worker.metric("events_total", outcome="skipped")) == (EXPECTED["bluesky"], 3)
    refused = run(*rig.arguments("--preset", "hackernews"))
    assert (refused.returncode, "forecaster repartition" in refused.stderr) == (1, True)


def test_posts_and_comments_from_two_topics_join_in_time_order_with_their_titles(rig):
    posts = [{"id": n, "at": T0 + 100 * n, "headline": f"No. {n}", "board": "b"} for n in range(3000)]
    comments = [{"id": n, "post_id": n, "at": T0 + 100 * n + 50} for n in range(3000)]
    topics = raw_topic(rig, "posts", posts), raw_topic(rig, "comments", comments)
    fields = "thread_id=post_id,event_id=id,ts=at,title=headline"
    rig.repartition(",".join(topics), rig.input, "--posts", topics[0], "--fields", fields)
    until(lambda: len(rig.records(rig.input)) == 6000)
    copied = [json.loads(record.value) for record in rig.records(rig.input)]
    assert [one["ts"] for one in copied] == [T0 + 50 * n for n in range(6000)]
    assert copied[14:16] == [
        {"thread_id": "7", "ts": T0 + 700, "event_id": "7", "headline": "No. 7", "board": "b", "title": "No. 7"},
        {"thread_id": "7", "ts": T0 + 750, "event_id": "comment:7"},
    ]


def test_authors_and_deletions_are_copied_also_for_comments_that_waited(rig):
    raw = raw_topic(rig, "raw", [item(2, 1, by="ann"), item(1), item(3, 1, by="bo"), item(1, deleted=True)])
    rig.repartition(raw, rig.input, "--preset", "hackernews", "--redis", rig.redis_url)
    until(lambda: len(rig.records(rig.input)) == 4)
    copied = [event for record in rig.records(rig.input) for event in Decoder().decode(record.value)]
    assert {event.event_id: event.author for event in copied if event.author} == {"2": "ann", "3": "bo"}
    assert copied[-1] == Event("1", 0.0, role=DELETES)


def test_comment_whose_parent_never_comes_is_a_dead_letter_and_a_deleted_one_still_connects(rig):
    orphan = item(9, 8)
    raw = raw_topic(rig, "raw", [item(3, 2), orphan, item(2, 1, deleted=True), item(1)])
    waits = "--wait-for-parent", "1s", "--keep-ids", "1h"
    copier = rig.repartition(raw, rig.input, "--preset", "hackernews", "--redis", rig.redis_url, *waits)
    until(lambda: copier.metric("repartition_dead_letters_total", reason="no_thread"))
    [letter] = rig.records(rig.dead)
    assert (json.loads(letter.value), dict(letter.headers)["offset"]) == (orphan, b"1")
    assert [json.loads(record.value)["event_id"] for record in rig.records(rig.input)] == ["1", "3"]
    lives = {key.decode().partition("}:")[2]: rig.redis.ttl(key) for key in rig.redis.keys(f"*{rig.group}-copy*")}
    assert lives == {"meta": -1, **{f"id:{number}": pytest.approx(3600, abs=100) for number in (1, 2, 3)}}


def test_counts_are_exact_with_several_copies_that_are_killed_and_a_redis_that_goes_back(make_rig, stack, tmp_path):
    redis = stack.enter_context(redis_server("--dir", str(tmp_path)))
    rig, rng, threads = make_rig(), random.Random(0), {number: number for number in range(1, 31)}
    items = list(map(item, threads))
    for number in range(31, 3001):
        items.append(item(number, parent := rng.randrange(max(number - 200, 1), number)))
        threads[number] = threads[parent]
    rng.shuffle(items)
    raw = raw_topic(rig, "raw", [], 4)

    def start():
        return rig.repartition(raw, rig.input, "--preset", "hackernews", "--redis", f"redis://{redis.address}")

    def settled():
        held = [len(copy.values("repartition_lag_records")) for copy in copies]
        return held == [2, 2] and all(copy.ready() for copy in copies)

    copies = [start(), start()]
    for stage in range(3):
        until(settled)  # Tansu never recovers if a group's leader dies during a rebalance
        send(rig, raw, items[1000 * stage : 1000 * (stage + 1)])
        time.sleep(0.1)
        if stage == 1:
            restart(redis)  # from its last snapshot
        else:
            Ancestry(f"redis://{redis.address}", "", 1, 1).connection.run([("SAVE",)])
            copies.pop(0).process.kill()
            copies.append(start())

    def copied():
        events = (event for record in rig.records(rig.input) for event in Decoder().decode(record.value))
        return {(int(event.event_id), int(event.thread_id)) for event in events}

    until(lambda: len(copied()) >= 3000)
    assert (copied(), rig.records(rig.dead)) == (set(threads.items()), [])
    until(lambda: [copy.metric("repartition_waiting_comments") for copy in copies] == [0, 0])


def test_comment_that_a_dead_copy_had_found_is_published_by_another_and_not_given_up(rig):
    class Record:
        topic, partition, offset, key, value, headers = "raw", 0, 0, None, b"{}", ()

    first, second = (Ancestry(rig.redis_url, rig.group, 60, 0.001) for _ in range(2))
    first.take(("raw", 0))
    second.take(("raw", 1))
    assert second.resolve([(Event("", 2.0, "b", "a"), Record)], give_up=False) == ([], [])
    assert second.commit({("raw", 1): 1}) == 1
    assert len(first.resolve([(Event("a", 1.0, "a"), Record)], give_up=False)[0]) == 2  # and it dies
    assert until(lambda: [part for part in second.resolve([], give_up=True) if part]) == [[Event("a", 2.0, "b", "a")]]
    assert second.take(("raw", 0)) is None
    with pytest.raises(StateLost):
        first.commit({("raw", 0): 1})
