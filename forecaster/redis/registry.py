"""Where a group's learner and its workers meet: the lock, what the workers offer, and the models."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from forecaster.common.faults import Fenced
from forecaster.learning.online.status import Entry, Status
from forecaster.redis.script import Script
from forecaster.redis.store import Store
from forecaster.redis.version import newer_version

VERSION = 3  # of the status. Version 2 lacks some fields of the progress
LOCK_SECONDS = 20
_LOCK, _PUBLISH = Script("lock"), Script("publish")


@dataclass(frozen=True)
class Offer:
    """What the workers tell a learner that runs apart from them."""

    partitions: int
    features: list[str]
    max_age: float
    signals: list[str] = field(default_factory=list)


class Registry:
    def __init__(self, store: Store) -> None:
        self._run = store.connection.run
        self._keys = {name: [store.keys.of("learner", name)] for name in ("lock", "offer", "status", "models")}

    def lock(self, token: str, seconds: float = LOCK_SECONDS) -> bool:
        """Take or keep the lock, or with no seconds give it up."""
        arguments: dict[str, list[Any]] = {"token": [token], "milliseconds": [int(1000 * seconds)]}
        return bool(self._run([_LOCK.command(self._keys, arguments)])[0])

    def holder(self) -> str | None:
        token = self._get("lock")
        return token.decode() if token else None

    def make_offer(self, offer: Offer) -> None:
        self._run([("SET", *self._keys["offer"], json.dumps(_plain(offer)))])

    def offer(self) -> Offer | None:
        stored = self._get("offer")
        return Offer(**json.loads(stored)) if stored else None

    def status(self) -> Status:
        if not (stored := self._get("status")):
            return Status()
        content = json.loads(stored)
        if (version := content.pop("version")) not in (2, VERSION):
            raise newer_version("the learner's status", version, VERSION)
        return Status.of(content | {"stored": stored})

    def model(self, model_id: str) -> bytes | None:
        text: bytes | None = self._run([("HGET", *self._keys["models"], model_id)])[0]
        return text

    def publish(self, token: str, status: Status, entry: Entry | None = None, text: bytes = b"") -> None:
        """Write the status, with a new model at its head if there is an entry."""
        dropped = status.put_first(entry) if entry else ()
        after = json.dumps({"version": VERSION, **_plain(status)}).encode()
        arguments: dict[str, list[Any]] = {"token": [token], "before": [status.stored], "after": [after]}
        arguments["model"] = [entry["id"], text] if entry else []
        arguments["dropped"] = list(dropped)
        if not self._run([_PUBLISH.command(self._keys, arguments)])[0]:
            raise Fenced("another learner has taken over, or Redis has lost this one's state")
        status.stored = after

    def _get(self, name: str) -> bytes | None:
        value: bytes | None = self._run([("GET", *self._keys[name])])[0]
        return value


def _plain(message: Offer | Status) -> dict[str, Any]:
    """Release 0.3.0 cannot read `signals`, and may be running beside this one while there are none."""
    left_out = ("stored",) if message.signals else ("stored", "signals")
    return {name: value for name, value in asdict(message).items() if name not in left_out}
