import json
import subprocess
from collections import Counter
from itertools import pairwise

import pytest
from kafka import TopicPartition

from forecaster.events import Event, encode
from forecaster.model.asked import at_ages
from forecaster.model.messages import Layout
from forecaster.model.modelfile import load_model
from forecaster.model.predict import always, predict
from forecaster.model.simulate import simulate
from forecaster.threads.gather import gather
from tests.rig import FORECASTER, T0, run, thread, until, write_events

KERNELS = [
    None,
    {"family": "exponential", "rate": 0.001},
    {"family": "power_law", "beta": 0.6, "c": 300},
    {"family": "lognormal", "median": 900, "sigma": 1.2},
    {"family": "weibull", "shape": 0.7, "scale": 900},
    {"family": "gamma", "shape": 2, "scale": 600},
]


def comparable(message):
    return {name: value for name, value in message.items() if name not in ("trigger", "sequence", "retired")}


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel["family"] if kernel else "learned")
def test_streamed_forecasts_equal_predicts_for_events_and_ticks(rig, tmp_path, kernel):
    path = tmp_path / "model.json"
    path.write_text(json.dumps({"background": {"family": "constant", "rate": 0.0005}, "kernel": kernel, "xi": 0.5}))
    model = load_model(path if kernel else None)
    events = simulate(model, 6, 3, 3600, 7200)
    rig.send(events)
    rig.worker(*(["--model", path] if kernel else []))
    assert len(rig.forecasts("event", len(events))) == len(events)
    assert rig.forecasts("tick", 3)
    layout = Layout([3600.0, 21600.0, 86400.0], [0.5, 0.8, 0.95])
    for message in rig.forecasts():
        corpus = gather(event for event in events if event.thread_id == message["thread_id"])
        [offline] = predict(always(model), at_ages(corpus, [message["age"]]), layout)
        assert comparable(json.loads(offline)) == comparable(message)


def test_quiet_thread_gets_spaced_ticks_with_falling_growth_then_retires_and_expires(rig):
    pace = [Event("pace", T0 + 3600 * hour) for hour in range(1, 60)]
    rig.send(thread("quiet", [10, 40, 70, 100]) + pace)
    rig.worker("--keep-retired", "3s")
    until(lambda: rig.newest().get("quiet", {}).get("retired"))
    ticks = [message for message in rig.forecasts("tick") if message["thread_id"] == "quiet"]
    assert [tick["age"] - 100 for tick in ticks] == [120 * 2**step for step in range(11)] + [2 * 86400]
    assert [tick["retired"] for tick in ticks] == [False] * 11 + [True]
    assert all(a["horizons"][0]["mean"] > b["horizons"][0]["mean"] >= 4 for a, b in pairwise(ticks))
    until(lambda: rig.states().keys() == {"pace"})
    assert rig.redis.zrange(rig.key("top:1h:mean"), 0, -1) == [b"pace"]


def test_caught_up_partition_ticks_by_elapsed_time_and_does_not_jump_to_now(rig):
    rig.send(thread("old", [5]))
    rig.worker("--first-tick", "1s")
    assert [tick["age"] for tick in rig.forecasts("tick", 2)[:2]] == [6, 7]
    assert not rig.newest()["old"]["retired"]


def test_comment_on_a_retired_thread_revives_it_with_its_count(rig):
    rig.send([*thread("a", [10, 20]), Event("pace", T0 + 1000), Event("pace", T0 + 1001)])
    rig.worker("--retire-after", "5m")
    until(lambda: rig.newest().get("a", {}).get("retired") and rig.redis.ttl(rig.key("thread:a")) > 0)
    rig.send([Event("a", T0 + 1002, "late")])
    rig.wait_for(6)
    assert (rig.newest()["a"]["observed"], rig.newest()["a"]["retired"]) == (3, False)
    assert rig.redis.ttl(rig.key("thread:a")) == -1


def test_backlog_and_live_stream_give_the_same_event_forecasts(make_rig):
    events = simulate(load_model(), 8, 5, 3600, 86400)[:60]
    events[20], events[25] = events[25], events[20]
    live = make_rig()
    live.worker()
    for count, event in enumerate(events, 1):
        live.send([event])
        live.wait_for(count)
    backlog = make_rig(input_topic=live.input)
    backlog.worker()
    assert backlog.forecasts("event", len(events)) == live.forecasts("event")


def test_conflation_counts_every_event_and_publishes_once_per_thread(rig):
    rig.send(thread("a", range(1, 301)) + thread("b", range(1, 201)))
    rig.worker("--conflate")
    rig.wait_for(502)
    assert [(message["thread_id"], message["observed"]) for message in rig.forecasts("event")] == [
        ("a", 300),
        ("b", 200),
    ]


def test_bad_records_become_dead_letters_and_the_worker_goes_on(rig):
    post, comment = thread("a", [5])
    bad = {b"\xff\x00": "not_json", b'{"ts": 1}': "missing_field", b'{"thread_id": "a", "ts": 4102444800}': "future"}
    bad[b'{"thread_id": "a", "ts": 1, "thread_ts": 4102444800}'] = "future"
    values = [encode(post), *bad, None, encode(post), encode(comment)]
    rig.send_raw((b"a", value) for value in values)
    worker = rig.worker()
    assert [message["observed"] for message in rig.forecasts(at_least=2)] == [0, 1]
    letters = rig.records(rig.dead)
    assert {letter.value: dict(letter.headers)["reason"].decode() for letter in letters} == bad
    assert [dict(letter.headers)["offset"] for letter in letters] == [b"1", b"2", b"3", b"4"]
    outcomes = {"counted": 2, "rejected": 4, "tombstone": 1, "duplicate": 1}
    until(lambda: outcomes == {name: worker.metric("events_total", outcome=name) for name in outcomes})
    assert worker.metric("event_time_seconds", partition="0") < T0 + 3600


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_compressed_batches_of_raw_reddit_records_are_read(rig, codec):
    raw = [{"id": "ab", "created_utc": T0}]
    raw += [{"id": f"c{i}", "link_id": "t3_ab", "parent_id": "t3_ab", "created_utc": str(T0 + i)} for i in range(30)]
    with rig.broker.client("producer", compression_type=codec, linger_ms=1000) as producer:
        for record in raw:
            producer.send(rig.input, json.dumps(record).encode(), b"ab")
    rig.worker("--preset", "reddit")
    assert rig.forecasts("event", 31)[-1]["observed"] == 30


def test_unkeyed_records_are_refused_with_the_cure_which_gives_true_counts(make_rig):
    raw, keyed = make_rig(partitions=3), make_rig(partitions=3)
    events = [event._replace(event_id=None) if event.parent_id else event for event in thread("a", range(1, 30))]
    with raw.broker.client("producer") as producer:
        for index, event in enumerate(events):
            producer.send(raw.input, encode(event), partition=index % 3)
    raw.worker()
    until(lambda: len(raw.records(raw.dead)) == 30)
    assert b"forecaster repartition" in dict(raw.records(raw.dead)[0].headers)["error"]
    assert not raw.forecasts()

    keyed.worker()
    for copies in (1, 2):  # the second copy stands for a crash before the first had committed
        topics = "--from", raw.input, "--to", keyed.input, "--group", f"{raw.group}-{copies}", "--session-timeout", "6"
        with subprocess.Popen([*FORECASTER, "repartition", *keyed.kafka_options, *topics]) as copier:
            try:
                keyed.wait_for(30 * copies)
            finally:
                copier.terminate()
        assert copier.returncode == 0
        assert keyed.counts() == {"a": 29}


def test_thread_that_producers_hash_differently_is_reported(make_rig):
    rig = make_rig(partitions=2)
    with rig.broker.client("producer") as producer:
        for index, event in enumerate(thread("a", [1])):
            producer.send(rig.input, encode(event), b"a", partition=index)
            producer.flush()
            if not index:
                worker = rig.worker()
                rig.wait_for(1)
    until(lambda: worker.metric("state_faults_total", fault="thread_scattered"))


def test_replay_and_serve_create_topics_count_truly_and_stop_on_sigterm(make_rig, tmp_path):
    rig = make_rig(partitions=2)
    rig.input, rig.output = f"{rig.input}-new", f"{rig.output}-new"
    events = simulate(load_model(), 40, 2, 86400, 86400)
    path = write_events(tmp_path / "events.jsonl", reversed(events))
    assert run("replay", path, *rig.kafka_options, "--topic", rig.input, "--partitions", 2).returncode == 0
    worker = rig.process("--partitions", 1, "--log-format", "json")
    until(worker.ready)
    rig.wait_for(len(events))
    assert worker.get("/healthz")[0] == 200
    assert worker.terminate() == 0
    truth = {name: count - 1 for name, count in Counter(event.thread_id for event in events).items()}
    assert {message["thread_id"]: message["observed"] for message in rig.forecasts()} == truth
    assert [line for line in worker.output().splitlines() if json.loads(line)["level"] != "INFO"] == []
    with rig.broker.client("consumer", group_id=rig.group, enable_auto_commit=False) as consumer:
        assert sum(consumer.committed(TopicPartition(rig.input, number)) for number in (0, 1)) == len(events)
