"""A host in memory, as bytes from which it resumes exactly.

A checkpoint is `MAGIC`, the version (u16, little-endian), the SHA-256 of the rest, and the rest: a JSON object,
compressed by zlib. Its numbers may be `Infinity`, and its threads are in their stored form, in base64.
"""

import hashlib
import json
import struct
import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from forecaster.alerts.rulefile import KINDS
from forecaster.common.errors import InputError
from forecaster.common.keyed_heap import KeyedHeap
from forecaster.engine.batch import Partition
from forecaster.engine.memory.host import MemoryHost, Position
from forecaster.engine.memory.store import MemoryStore
from forecaster.engine.settings import Settings
from forecaster.engine.ticks.plan import Plan
from forecaster.engine.time.clock import Clock
from forecaster.learning.online.learner import progress_from
from forecaster.learning.online.sample import Sample
from forecaster.model.modelfile import model_text, parse_model

MAGIC, VERSION = b"forecaster stream\n", 1
_HEAD = struct.Struct(f"<{len(MAGIC)}sH32s")


def dumps(host: MemoryHost, reading: dict[str, Any]) -> bytes:
    """`reading` is plain data of the caller's, on how records become events."""
    content = {
        "settings": _plain_settings(host.store.settings),
        "reading": reading,
        "model": model_text(host.learner.model).decode(),
        "progress": asdict(host.learner.progress),
        "position": asdict(host.position),
        "drift": host.engine.drift.memory(),
        "store": _plain_store(host.store),
    }
    body = zlib.compress(json.dumps(content, separators=(",", ":")).encode(), 1)
    return _HEAD.pack(MAGIC, VERSION, hashlib.sha256(body).digest()) + body


def loads(checkpoint: bytes) -> tuple[MemoryHost, dict[str, Any]]:
    """The host, and what was given as `reading`."""
    body = _checked_body(checkpoint)
    try:
        content = json.loads(zlib.decompress(body))
        store = _store_from(content["store"], _settings_from(content["settings"]))
        model, progress = parse_model(content["model"].encode()), progress_from(content["progress"])
        host = MemoryHost(store, model, progress, Position(**content["position"]))
        host.engine.recall_drift(content["drift"])
        return host, content["reading"]
    except (zlib.error, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the checkpoint cannot be read, though its checksum is right: {error}") from None


def _checked_body(checkpoint: bytes) -> bytes:
    if not checkpoint.startswith(MAGIC[: len(checkpoint)]):
        raise InputError("this is not a checkpoint of a Stream; give the bytes that dumps() gave")
    if len(checkpoint) < _HEAD.size:
        raise InputError("the checkpoint is damaged: it has been cut short")
    _, version, checksum = _HEAD.unpack_from(checkpoint)
    if version > VERSION:
        raise InputError(
            f"the checkpoint has version {version} and this release reads up to {VERSION}; upgrade forecaster"
        )
    if not version or hashlib.sha256(body := checkpoint[_HEAD.size :]).digest() != checksum:
        raise InputError("the checkpoint is damaged: it has been cut short or changed")
    return body


def _plain_settings(settings: Settings) -> dict[str, Any]:
    kinds = {kind: name for name, kind in KINDS.items()}
    rules = [[kinds[type(rule)], asdict(rule)] for rule in settings.rules]
    return {one.name: getattr(settings, one.name) for one in fields(Settings)} | {"rules": rules}


def _settings_from(plain: dict[str, Any]) -> Settings:
    plain["rules"] = [KINDS[kind](**rule | {"section": tuple(rule["section"])}) for kind, rule in plain["rules"]]
    options: dict[str, Any] = {name: tuple(one) if isinstance(one, list) else one for name, one in plain.items()}
    return Settings(**options)


def _plain_store(store: MemoryStore) -> dict[str, Any]:
    partition = store.partition
    return {
        "clock": partition.clock.memory(),
        "section_names": sorted(partition.sections),
        "plan": partition.plan,
        "filled": partition.filled,
        "states": _as_text(store.states),
        "buckets": {name: _as_text(buckets) for name, buckets in store.buckets.items()},
        "timers": store.timers.scores,
        "last_timers": store.last_timers.scores,
        "expiry": store.expiry.scores,
        "scores": store.scores,
        "sections": store.sections,
        "sample": store.sample.times,
        "copies": _as_text(store.copies),
    }


def _store_from(plain: dict[str, Any], settings: Settings) -> MemoryStore:
    clock, names = Clock.recall(plain["clock"]), set(plain["section_names"])
    buckets = {name: _as_bytes(own) for name, own in plain["buckets"].items()}
    return MemoryStore(
        settings,
        Partition(clock=clock, sections=names, plan=Plan(*plain["plan"]), filled=plain["filled"]),
        states=_as_bytes(plain["states"]),
        buckets={name: {int(number): ids for number, ids in own.items()} for name, own in buckets.items()},
        timers=KeyedHeap(plain["timers"].items()),
        last_timers=KeyedHeap(plain["last_timers"].items()),
        expiry=KeyedHeap(plain["expiry"].items()),
        scores=plain["scores"],
        sections=plain["sections"],
        sample=Sample(by_time=KeyedHeap(plain["sample"].items())),
        copies=_as_bytes(plain["copies"]),
    )


def _as_text(values: Mapping[Any, bytes]) -> dict[Any, str]:
    return {name: b64encode(value).decode() for name, value in values.items()}


def _as_bytes(values: dict[str, str]) -> dict[str, bytes]:
    return {name: b64decode(value) for name, value in values.items()}
