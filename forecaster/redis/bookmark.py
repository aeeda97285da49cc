"""How far `follow` has read a site, and the lock that lets one process read it at a time."""

import secrets
from typing import Any

import orjson

from forecaster.common.faults import Fenced
from forecaster.redis.connection import Connection
from forecaster.redis.keys import Keys
from forecaster.redis.script import Script
from forecaster.redis.version import newer_version

VERSION = 1
LOCK_SECONDS = 10.0
_LOCK, _SAVE = Script("lock"), Script("bookmark")


class Bookmark:
    """Its keys share a slot with the memory of parents, so that any copy of Redis has both as of one moment."""

    def __init__(self, connection: Connection, group: str, feed: str) -> None:
        self.connection, self._run = connection, connection.run
        self._keys = {name: [Keys(group).of("parents", f"{name}:{feed}")] for name in ("lock", "position")}
        self._token = secrets.token_hex(8)

    def lock(self) -> bool:
        """Take or keep the lock, unless another process has it."""
        return self._lock_for(LOCK_SECONDS)

    def unlock(self) -> None:
        self._lock_for(0)

    def load(self) -> dict[str, Any] | None:
        [stored] = self._run([("GET", *self._keys["position"])])
        if stored is None:
            return None
        position: dict[str, Any] = orjson.loads(stored)
        if (version := position.pop("version")) != VERSION:
            raise newer_version("the position of `follow`", version, VERSION)
        return position

    def save(self, position: dict[str, Any] | None) -> None:
        """With no position it only makes sure that the lock is still ours."""
        stored = [] if position is None else [orjson.dumps({"version": VERSION, **position})]
        if not self._run([_SAVE.command(self._keys, {"token": [self._token], "position": stored})])[0]:
            raise Fenced("this follower's lock has run out, or another has taken over")

    def _lock_for(self, seconds: float) -> bool:
        arguments: dict[str, list[Any]] = {"token": [self._token], "milliseconds": [int(1000 * seconds)]}
        return bool(self._run([_LOCK.command({"lock": self._keys["lock"]}, arguments)])[0])
