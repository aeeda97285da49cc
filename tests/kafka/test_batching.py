"""Messages that share one of the client's batches, and so one future."""

from types import SimpleNamespace

import pytest
from kafka import TopicPartition
from kafka.record import MemoryRecordsBuilder

from forecaster.kafka.batching import send_all
from forecaster.kafka.producer import partition_for
from forecaster.kafka.records import Message

MESSAGES = [Message(b"k%d" % (number % 7), b"%0100d" % number) for number in range(300)]


def contents(records):
    return [(record.key, record.value, record.headers or None) for record in records]


@pytest.mark.parametrize(("batch_size", "futures"), [(1_000_000, 4), (4000, 12), (1, 300)])
def test_messages_arrive_whole_and_in_order_however_many_batches_they_need(rig, batch_size, futures):
    messages = [*MESSAGES[:-3], Message(None, b"no key"), Message(b"no value", None), Message(b"", b"", [("a", b"b")])]
    with rig.broker.client("producer", batch_size=batch_size, linger_ms=60_000) as producer:
        sent = list(send_all(producer, TopicPartition(rig.input, 0), messages))
        producer.flush(60)
    assert [message for one in sent for message in one.messages] == messages
    assert len(sent) == futures
    assert all(one.future.succeeded() and not one.was_split for one in sent)
    assert contents(rig.records(rig.input)) == [message[:3] for message in messages]


@pytest.mark.parametrize("compression", [None, "lz4"])
def test_a_batch_holds_the_very_bytes_that_the_client_would_have_written(rig, compression):
    messages = [Message(b"k" * (size % 70), b"v" * size) for size in (*range(200), 8200, 70_000)]
    place = TopicPartition(rig.input, 0)
    with rig.broker.client(
        "producer", batch_size=1_000_000, linger_ms=60_000, compression_type=compression
    ) as producer:
        producer.send(rig.input, b"earlier", partition=0, timestamp_ms=1_700_000_000_000)
        [sent] = send_all(producer, place, messages)
        producer.flush(60)
    now = rig.records(rig.input)[1].timestamp
    ours = sent.batch.records
    theirs = MemoryRecordsBuilder(2, producer.config["compression_attrs"], 1_000_000)
    theirs.append(1_700_000_000_000, None, b"earlier")
    for key, value, *_ in messages:
        theirs.append(now, key, value)
    theirs.set_producer_state(ours.producer_id, ours.producer_epoch, ours.base_sequence, False)
    theirs.close()
    assert ours.buffer() == theirs.buffer()


def test_client_of_another_layout_gets_every_message_through_send(rig, caplog):
    with rig.broker.client("producer", linger_ms=60_000) as producer:
        sent = list(send_all(SimpleNamespace(send=producer.send), TopicPartition(rig.input, 0), MESSAGES))
        producer.flush(60)
    assert (len(sent), contents(rig.records(rig.input))) == (len(MESSAGES), [message[:3] for message in MESSAGES])
    assert caplog.text.count("publishing takes the slower way") == 1


def test_each_partition_gets_its_own_keys_in_order(make_rig):
    rig = make_rig(partitions=3)
    rig.sink.begin({rig.input: MESSAGES[:100]})
    rig.sink.publish({rig.input: MESSAGES[100:]})
    records = rig.records(rig.input)
    for number in range(3):
        own = [message[:3] for message in MESSAGES if partition_for(message.key, 3) == number]
        assert contents(record for record in records if record.partition == number) == own
