"""What only Apache Kafka does: transactions, compaction, retention, and refusals of its own."""

import json
import re
import time
import uuid

import pytest
from kafka import TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType

from forecaster.common.errors import InputError, Unavailable
from forecaster.events import encode
from forecaster.kafka.records import Message
from forecaster.kafka.topics import configs, ensure
from forecaster.services.embedded import free_port
from forecaster.services.worker.publishing import publish
from tests.apache_kafka.cluster import HERE, RELEASE, apache_kafka, java
from tests.gateway import gateway
from tests.rig import run, thread, until, without_ids

EVENTS = without_ids(thread("a", range(1, 21)))


def topic(rig, partitions=1, **settings):
    settings = {name.replace("_", "."): str(value) for name, value in settings.items()}
    return ensure(rig.broker, f"test-{uuid.uuid4().hex[:10]}", partitions, None, settings).name


def configure(rig, name, settings):
    rig.admin("alter_configs", [ConfigResource(ConfigResourceType.TOPIC, name, settings)])


def lines(events):
    return "".join(f"{event.thread_id} {encode(event).decode()}\n" for event in events)


def test_java_producers_aborted_transactions_do_not_count_and_java_tools_read_the_result(make_rig, rig):
    rig = make_rig(partitions=3, output_topic=topic(rig, 5))
    threads = [without_ids(thread(f"t{number}", range(1, 11))) for number in range(12)]
    script = "".join(f"{lines(one[:6])}commit\n{lines(one[6:])}abort\n{lines(one[6:9])}commit\n" for one in threads)
    java(
        HERE / "Clients.java",
        "produce",
        rig.brokers,
        rig.input,
        "string",
        input=f"{script}{lines(threads[0][9:])}abort\n",
    )
    worker = rig.worker()
    records = 12 * (14 + 3) + 3  # with the markers
    rig.wait_for(records)
    assert rig.counts() == {f"t{number}": 8 for number in range(12)}
    read = map(json.loads, java(HERE / "Clients.java", "consume", rig.brokers, rig.output).splitlines())
    assert {message["thread_id"]: message["observed"] for message in read} == rig.counts()

    worker.stop()
    rig.send(threads[0][9:])
    tool = ("kafka.admin" if RELEASE < (3, 8) else "org.apache.kafka.tools.consumer.group") + ".ConsumerGroupCommand"
    header, *rows = (
        java(tool, "--bootstrap-server", rig.brokers, "--describe", "--group", rig.group)
        .partition("GROUP")[2]
        .strip()
        .splitlines()
    )
    assert sorted(int(row.split()[1 + header.split().index("LAG")]) for row in rows) == [0, 0, 2]
    rig.worker()
    rig.wait_for(records + 2)
    assert rig.counts()["t0"] == 10


def test_javas_long_keys_name_their_threads(make_rig):
    rig = make_rig(partitions=3)
    events = [event for number in (7, 2**40) for event in thread(str(number), [1, 2])]
    java(HERE / "Clients.java", "produce", rig.brokers, rig.input, "long", input=f"{lines(events)}commit\n")
    rig.worker()
    until(lambda: rig.counts() == {"7": 2, str(2**40): 2})
    assert rig.records(rig.dead) == []


def test_open_transaction_holds_the_clock_until_it_ends(rig):
    rig.send(EVENTS[:5])
    worker = rig.worker()
    rig.wait_for(5)
    with rig.broker.client("producer", transactional_id=rig.group) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(rig.input, encode(EVENTS[5]), b"a").get(30)
        until(lambda: worker.metric("lag_records", partition="0"))
        held = rig.store.clocks(1)
        time.sleep(2.5)
        assert (rig.store.clocks(1)[0], rig.counts()) == (pytest.approx(held[0], abs=1), {"a": 4})
        producer.commit_transaction()
    rig.wait_for(7)
    assert rig.counts() == {"a": 5}


@pytest.mark.parametrize("limit_is_known", [True, False])
def test_dead_letter_that_the_broker_refuses_is_named_and_blocks_nothing(make_rig, rig, monkeypatch, limit_is_known):
    if not limit_is_known:  # as without the right to describe configs
        monkeypatch.setattr("forecaster.kafka.topics.configs", lambda _, names: {name: {} for name in names})
    rig = make_rig(output_topic=topic(rig, max_message_bytes=5000))
    rig.dead = topic(rig, max_message_bytes=5000)
    sizes = [10, 9000, 20, 4950, 30, 9000]
    rig.send_raw((b"a", b"x" * size) for size in sizes)
    rig.send(without_ids(thread("a", range(1, 1001))))
    worker = rig.worker()
    rig.wait_for(1007)
    letters = {int(dict(one.headers)["offset"]): one for one in rig.records(rig.dead)}
    assert [len(letters[offset].value) for offset in range(6)] == [10, 0, 20, 0, 30, 0]
    assert "omitted" in dict(letters[1].headers)
    assert {message["observed"] for message in rig.forecasts("event")} == set(range(1001))
    assert (worker.metric("server_errors_total", server="kafka") == 0) == limit_is_known


@pytest.mark.parametrize("split_before_the_flush", [True, False])
def test_batch_that_is_split_is_not_taken_for_published_when_only_its_first_half_fits(
    rig, monkeypatch, split_before_the_flush
):
    monkeypatch.setattr("forecaster.kafka.topics.configs", lambda _, names: {name: {} for name in names})
    name = topic(rig, max_message_bytes=5000)
    rig.sink.begin({name: [Message(b"k", b"fits"), Message(b"k", b"x" * 9000)]})
    if split_before_the_flush:
        until(lambda: rig.records(name))
    with pytest.raises(Unavailable, match="too large"):
        rig.sink.publish({})


def test_dead_letter_that_is_refused_for_its_headers_takes_no_later_one_with_it(rig, monkeypatch):
    monkeypatch.setattr("forecaster.kafka.topics.configs", lambda _, names: {name: {} for name in names})
    rig.dead = topic(rig, max_message_bytes=5000)
    rig.sink.publish({rig.input: [Message(b"k", b"{}", [("trace", b"x" * 9000)])]})
    rig.worker()
    rig.wait_for(1)
    rig.send_raw([(b"k", b"no JSON at all")])
    rig.wait_for(2)
    assert [letter.value for letter in rig.records(rig.dead)] == [b"", b"no JSON at all"]


def test_deleted_dead_letter_topic_freezes_the_partition_that_needs_it_until_it_is_back(rig):
    worker = rig.worker()
    until(worker.ready)
    rig.admin("delete_topics", [rig.dead])
    until(lambda: worker.worker._assignment.source.health.unwritable)
    rig.send_raw([(b"k", b"no JSON at all")])
    rig.send(EVENTS)
    until(lambda: worker.metric("frozen_partitions", cause="output") and not worker.ready())
    assert rig.forecasts() == []
    assert f"topic {rig.dead}, which does not exist" in worker.worker.unready
    ensure(rig.broker, rig.dead, 1)
    rig.wait_for(22)
    assert (len(rig.forecasts("event")), len(rig.records(rig.dead))) == (21, 1)
    until(worker.ready)


def test_compaction_leaves_each_threads_last_forecast(make_rig):
    rig = make_rig()
    rig.output += "-made-by-the-worker"
    rig.worker("--retire-after", "3d", "--keep-retired", "1d")
    settings = configs(rig.broker, [rig.output])[rig.output]
    assert (settings["cleanup.policy"], settings["retention.ms"]) == ("compact,delete", str(4 * 86400_000))
    configure(rig, rig.output, {"segment.ms": "200", "min.cleanable.dirty.ratio": "0.01"})
    rig.send(event for number in range(10) for event in thread(f"t{number}", range(1, number + 5)))
    rig.wait_for(95)

    def compacted():
        rig.sink.publish({rig.output: [Message(b"filler", b'{"trigger": "none"}')]})  # closes a segment
        rig.forget_records()
        return len(rig.forecasts("event")) == 10

    until(compacted)
    assert [message["observed"] for message in rig.forecasts("event")] == list(range(4, 14))


def test_compacted_or_short_lived_input_is_warned_of(make_rig, rig, caplog):
    make_rig(input_topic=topic(rig, cleanup_policy="compact", retention_ms=3600_000)).worker()
    assert "is compacted" in caplog.text
    assert "keeps events for 60m" in caplog.text
    caplog.clear()
    rig.worker()
    assert [one for one in caplog.records if one.name == "forecaster.services.worker.worker"] == []


def test_refused_topic_is_explained_in_the_brokers_words(rig):
    result = run(*rig.arguments("--output-topic", f"{rig.output}-new", "--replication-factor", 3))
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert re.search(r"only 1 broker\(s\) are registered|larger than available brokers: 1", result.stderr)


def test_events_that_retention_took_unread_stop_the_worker_until_a_reset(make_rig, rig):
    rig = make_rig(input_topic=topic(rig, retention_ms=600_000))
    rig.send(EVENTS[:10])
    worker = rig.worker()
    rig.wait_for(10)
    worker.stop()
    rig.send(EVENTS[10:15])
    for kept in (100, 600_000):
        configure(rig, rig.input, {"retention.ms": str(kept)})
        until(lambda: not rig.forget_records() and not rig.records(rig.input))
    rig.send(EVENTS[15:])
    with pytest.raises(InputError, match=r"offsets 10 to 14 .* expired before they were read.*forecaster reset"):
        raise rig.worker().failure()
    assert run("reset", "--redis", rig.redis_url, "--group", rig.group).returncode == 0
    worker = rig.worker()
    rig.wait_for(21)
    assert (rig.counts(), worker.metric("state_faults_total", fault="history_expired")) == ({"a": 6}, 1)


def test_records_that_expire_after_they_were_read_change_nothing(rig):
    rig.send(EVENTS[:10])
    worker = rig.worker()
    rig.wait_for(10)
    worker.stop()
    rig.admin("delete_records", {TopicPartition(rig.input, 0): 10})
    rig.send(EVENTS[10:])
    rig.worker()
    rig.wait_for(21)
    assert rig.counts() == {"a": 20}


def test_truncation_is_reported_once_though_the_batches_after_it_cannot_be_published(rig, monkeypatch):
    rig.send(EVENTS[:10])
    worker = rig.worker()
    rig.wait_for(10)
    worker.stop()
    # As if it had read five more records, which the log then lost.
    _, _, source = json.loads(rig.redis.hget(rig.key("meta"), "position"))
    rig.redis.hset(rig.key("meta"), "position", json.dumps([15, [14, 0], source]))
    refused = []

    def refuse_thrice_after_the_report(*arguments):
        if len(refused) < 3 and rig.workers[-1].metric("state_faults_total", fault="truncated"):
            refused.append(arguments)
            raise Unavailable("kafka", "too few replicas are in sync")
        return publish(*arguments)

    monkeypatch.setattr("forecaster.services.worker.worker.publish", refuse_thrice_after_the_report)
    worker = rig.worker()
    until(lambda: len(refused) == 3 and rig.offset() == 10)
    rig.send(EVENTS[10:])
    rig.wait_for(21)
    assert (rig.counts(), worker.metric("state_faults_total", fault="truncated")) == ({"a": 20}, 1)


def test_added_partition_stops_the_worker_with_the_cure(rig):
    rig.send(EVENTS)
    worker = rig.worker()
    rig.wait_for(21)
    rig.admin("create_partitions", {rig.input: 2})
    with pytest.raises(InputError, match=r"number of partitions.*forecaster repartition"):
        raise worker.failure()


def test_broker_that_dies_before_a_publish_and_comes_back_elsewhere_loses_nothing(make_rig, stack):
    [node] = stack.enter_context(apache_kafka()).brokers
    rig = make_rig(stack.enter_context(gateway(node)))

    def cut_off(step):
        if step == "forecast" and worker.worker._assignment.partitions[0].offset == 21:
            worker.worker._after_step = lambda step: None
            node.stop()

    rig.send(EVENTS[:10])
    worker = rig.worker()
    rig.wait_for(10)
    worker.worker._after_step = cut_off
    rig.send(EVENTS[10:])
    until(lambda: not worker.ready())
    assert (rig.offset(), rig.counts()) == (10, {"a": 9})
    node.listen_at(free_port())
    node.start()
    rig.wait_for(21)
    rig.broker.close()
    assert rig.counts() == {"a": 20}
    assert {message["observed"] for message in rig.forecasts("event")} == set(range(21))
