"""From a partition's records to events and dead letters."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

from forecaster.common.faults import OutOfRange
from forecaster.engine.engine import Engine
from forecaster.engine.time.clock import WITNESSES
from forecaster.engine.time.dating import refuse_if_future
from forecaster.events import Decoder, Event, Rejected
from forecaster.events.event import CLOSES, DELETES
from forecaster.kafka.records import HISTORY, Record, dead_letter
from forecaster.redis.held import HeldBatch
from forecaster.services.worker.settings import WorkerSettings


def take_in(
    batch: HeldBatch, records: Sequence[Record], engine: Engine, settings: WorkerSettings, keyed: bool, wall: float
) -> None:
    """Decode the records for the engine. `keyed` says that the topic has partitions to scatter a thread over."""
    partition, decoder = batch.partition, settings.decoder
    if records and partition.last_record and records[0].offset == partition.last_record[0]:
        # A newly taken partition is read from the last record that its state has counted.
        if _checksum(records[0]) != partition.last_record:
            raise OutOfRange(settings.input_topic, partition.number, replaced=True)
        records = records[1:]
    first_events = partial(_first_events, records, decoder)
    for record in records:
        if record.value is None:
            batch.outcomes["tombstone"] += 1
            continue
        try:
            events = decoder.decode(record.value, record.headers, record.topic, record.timestamp / 1000)
            for event in events:
                refuse_if_future(event, max(wall, partition.clock.now) + settings.max_future)
            if keyed:
                events = [event for event in events if _belongs_here(event, record, decoder)]
        except Rejected as rejection:
            batch.outcomes["rejected"] += 1
            batch.dead_letters.append(dead_letter(record, rejection))
            continue
        if not events:
            batch.outcomes["skipped"] += 1
        is_history = bool(record.headers) and any(name == HISTORY for name, _ in record.headers)
        for event in events:
            engine.admit(batch, record.offset, event, record.timestamp / 1000, wall, first_events, is_history)
    if records:
        partition.last_record, partition.leader_epoch = _checksum(records[-1]), records[-1].leader_epoch


def _belongs_here(event: Event, record: Record, decoder: Decoder) -> bool:
    if decoder.names_thread(record.key, event.thread_id, record.headers):
        return True
    # A site's own record of a deleted reply looks like that of a post, and is rightly keyed by another thread.
    may_be_reply = event.role == DELETES and bool(decoder.preset.rules["delete"])
    is_by_rule = event.is_note and bool(decoder.preset.rules["snapshot"])
    if event.role == CLOSES or may_be_reply or is_by_rule:  # it is not lost, but means nothing in this partition
        return False
    raise Rejected(
        "wrong_key",
        "the record's key is not its thread_id, which scatters a thread over partitions; "
        "key records by thread_id, or put `forecaster repartition` in front",
    )


def _first_events(records: Sequence[Record], decoder: Decoder) -> Iterator[Event]:
    for record in records[:WITNESSES]:
        with suppress(Rejected):
            yield from decoder.decode(record.value, record.headers, record.topic)


def _checksum(record: Record) -> tuple[int, int]:
    return record.offset, zlib.crc32(record.value or b"")
