"""A feed's records taken through a worker's steps, with a dict in place of Redis, and what must hold afterwards."""

import json
import random
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

from forecaster.cli import build_parser
from forecaster.cli.serve import settings_from
from forecaster.cli.shared.inputs import decoder_from
from forecaster.engine.engine import Engine
from forecaster.engine.stored.codec import Codec
from forecaster.events import Rejected, encode
from forecaster.events.event import CONNECTS
from forecaster.events.rejection import REASONS
from forecaster.model.modelfile import load_model
from forecaster.redis.held import HeldBatch, HeldPartition
from forecaster.services.worker.intake import take_in
from tests.events.formats.schema_registry.registry import Routes
from tests.fuzz.feeds import PRESETS, THREADS, AvroFeed, JsonFeed, ProtobufFeed
from tests.fuzz.mutations import NOW
from tests.http_service import http_service

REGISTRY_FEEDS = {"avro": AvroFeed, "protobuf": ProtobufFeed}
TARGETS = ["standard", *PRESETS, *REGISTRY_FEEDS]
BATCH = 20
SERVE = ["serve", "--brokers", "unused:1", "--redis", "redis://unused", "--titles", "--sections", "author"]


class Record(NamedTuple):
    key: bytes | None
    value: bytes | None
    headers: list
    offset: int
    timestamp: int
    topic: str = "comments"
    partition: int = 0
    leader_epoch: int = 0


def fuzz(target, seed, batches):
    """Gives the count of each outcome. The same arguments give the same records."""
    rng = random.Random(f"{target} {seed}")
    with _feed(target) as (feed, options):
        stream = Stream(options)
        for _ in range(batches):
            stream.process((feed.record(rng) for _ in range(BATCH)), rng)
    return stream.outcomes


@contextmanager
def _feed(target):
    if target in REGISTRY_FEEDS:
        routes = Routes()
        routes.otherwise = 404, {"error_code": 40403}
        with http_service(routes) as url:
            yield REGISTRY_FEEDS[target](routes), ["--schema-registry", url]
    else:
        preset = target if target in PRESETS else None
        yield JsonFeed(preset), ["--preset", preset] if preset else []


class Stream:
    """A record goes to one worker as `repartition` would copy it, and to another as it is, if its preset allows."""

    def __init__(self, options):
        args = build_parser().parse_args([*SERVE, *options])
        self._copier = decoder_from(args, carry=True)
        self._workers = {"copy": Worker(build_parser().parse_args(SERVE))}
        if not self._copier.preset.follow_parents:
            self._workers["direct"] = Worker(args)
        self.outcomes, self._offset = Counter(), 0

    def process(self, messages, rng):
        keyed = rng.random() < 0.3
        for key, value, headers in messages:
            self._offset += 1
            record = Record(key, value, headers, self._offset, rng.choice([NOW * 1000] * 5 + [-1, 0, 2**63 - 1]))
            try:
                for copy in self._copies(record, rng):
                    self._offset += 1
                    self._workers["copy"].take(copy._replace(offset=self._offset), keyed=False)
                if "direct" in self._workers:
                    self._workers["direct"].take(record, keyed)
            except Exception as error:
                error.add_note(f"the record: {str(record)[:3000]}")
                raise
        for worker in self._workers.values():
            self.outcomes += worker.finish_batch()

    def _copies(self, record, rng):
        try:
            events = self._copier.decode(record.value, record.headers, record.topic)
        except Rejected as rejection:
            if rejection.__cause__:  # no reason was foreseen, and only the decoder's last guard caught it
                raise
            self.outcomes[rejection.reason] += 1
            return []
        found = [event._replace(thread_id=event.thread_id or rng.choice(THREADS)) for event in events]
        copies = [encode(event) for event in found if event.role != CONNECTS]
        return [record._replace(value=copy, headers=[]) for copy in copies]


class Worker:
    def __init__(self, args):
        self._settings, self._model = settings_from(args, ["author"]), load_model()
        self._settings.decoder.keep(["author", *self._settings.labels])
        self._engine, self._codec, self._states = Engine(self._settings, self._model), Codec(self._model), {}
        self._batch = HeldBatch(HeldPartition(number=0, owner="", writes=0, offset=None, last_record=None, source={}))

    def take(self, record, keyed):
        batch = self._batch
        events, letters, skipped = len(batch.events), len(batch.dead_letters), batch.outcomes["skipped"]
        take_in(batch, [record], self._engine, self._settings, keyed, NOW)
        grew = len(batch.events) > events, len(batch.dead_letters) > letters, batch.outcomes["skipped"] > skipped
        assert sum(grew) == 1, "a record must give events, be a dead letter or be skipped"
        for letter in batch.dead_letters[letters:]:
            notes = dict(letter.headers)
            assert letter.value == record.value
            assert notes["reason"].decode() in (*REASONS, "future", "wrong_key")
            assert 0 < len(notes["error"]) < 2000

    def finish_batch(self):
        batch, self._batch = self._batch, HeldBatch(self._batch.partition)
        batch.threads = {name: self._codec.unpack(self._states.get(name)) for name in batch.thread_ids()}
        try:
            for messages in self._engine.update([batch], NOW).forecasts():
                for message in messages:
                    _check_forecast(message)
            assert all(score == score for scores in batch.scores.values() for score in scores), "Redis takes no NaN"
            self._states |= {name: self._codec.pack(batch.threads[name]) for name in batch.changed}
        except Exception as error:
            error.add_note(f"the batch's events: {[str(event)[:300] for event in batch.events]}")
            raise
        return batch.outcomes


def _check_forecast(message):
    def refuse(word):
        raise AssertionError(f"a forecast holds {word}: {message.json}")

    forecast = json.loads(message.json, parse_constant=refuse)
    assert forecast["thread_id"] == message.thread_id
    assert forecast["observed"] >= 0
    assert all(one["mean"] is None or one["mean"] >= forecast["observed"] for one in forecast["horizons"]), forecast
