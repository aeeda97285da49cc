"""Reaching a Redis server or cluster, with every failure turned into `Unavailable`."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import parse_qs, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.exceptions import RedisClusterException
from redis.retry import Retry

from forecaster.errors import InputError
from forecaster.stream.faults import Unavailable

log = logging.getLogger(__name__)

TIMEOUT = 5.0
Command = Sequence[Any]


class Connection:
    def __init__(self, url: str) -> None:
        # The worker does its own retrying, from the committed state.
        options = {"socket_timeout": TIMEOUT, "socket_connect_timeout": TIMEOUT, "retry": Retry(NoBackoff(), 0)}
        try:
            parts = urlsplit(url)
            self._redis: Any = redis.Redis.from_url(url, protocol=2, **options)
            self._redis.connection_pool.make_connection()
        except (ValueError, TypeError, redis.RedisError):
            # The cause could quote a password.
            raise InputError(
                "--redis takes a URL like redis://HOST:6379/0, rediss://USER:PASSWORD@HOST:6379 or unix:///PATH, "
                "with special characters percent-encoded and only redis-py's options after a ?"
            ) from None
        if fixed := {"protocol", "decode_responses", "encoding"} & parse_qs(parts.query).keys():
            raise InputError(f"--redis may not set {min(fixed)}, which would change how the state is read")
        self._address = parts.netloc.rpartition("@")[2] or parts.path
        with self._answering():
            info = self._redis.info()
            if info.get("cluster_enabled"):
                self._redis = redis.RedisCluster.from_url(url, protocol=2, **options)
        self._evicts = info.get("maxmemory") and info.get("maxmemory_policy", "").startswith("allkeys")

    def warn_of_eviction(self) -> None:
        if self._evicts:
            log.warning("Redis may evict live threads, whose counts would start again; set maxmemory-policy noeviction")

    def scan(self, pattern: str) -> list[bytes]:
        with self._answering():
            return list(self._redis.scan_iter(pattern, 1000))

    def run(self, commands: Sequence[Command]) -> list[Any]:
        """In one round trip."""
        if not commands:
            return []
        with self._answering():
            pipeline = self._redis.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute(raise_on_error=False)
            for reply in replies:
                if isinstance(reply, Exception):
                    raise reply
            return replies

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            yield
        except (redis.RedisError, RedisClusterException, OSError) as error:
            if isinstance(error, redis.ReadOnlyError) and isinstance(self._redis, redis.Redis):
                self._redis.connection_pool.disconnect()  # after a failover, the address leads to the new primary
            raise Unavailable("redis", f"cannot use Redis at {self._address}: {error}") from None
