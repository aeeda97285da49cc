"""Reaching a Redis server, a cluster or Sentinel's primary, with every failure turned into `Unavailable`."""

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.exceptions import AskError, ClusterError, MovedError, RedisClusterException, TryAgainError
from redis.retry import Retry
from redis.sentinel import Sentinel

from forecaster.common.errors import InputError, Unavailable

TIMEOUT = 5.0
SENTINEL_PORT = 26379
NODES_TRIED = 3  # besides the given address, in one attempt to find a cluster again
_FAULTS = redis.RedisError, RedisClusterException, OSError
MOVING = object()  # in place of a reply
Command = Sequence[Any]


class Connection:
    def __init__(self, url: str) -> None:
        # The worker does its own retrying, from the committed state.
        options = {"socket_timeout": TIMEOUT, "socket_connect_timeout": TIMEOUT, "retry": Retry(NoBackoff(), 0)}
        options["protocol"] = 2
        try:
            parts = urlsplit(url)
            by_sentinel = parts.scheme in ("redis+sentinel", "rediss+sentinel")
            self._redis: Any = _primary(url, options) if by_sentinel else redis.Redis.from_url(url, **options)
            self._redis.connection_pool.make_connection()  # which checks the options
            self._redis.connection_pool.reset()  # or that one would count towards max_connections for ever
        except (ValueError, TypeError, redis.RedisError):
            # The cause could quote a password.
            raise InputError(
                "--redis takes a URL like redis://HOST:6379/0, rediss://USER:PASSWORD@HOST:6379, unix:///PATH or "
                "redis+sentinel://HOST:26379,HOST:26379/SERVICE, with special characters percent-encoded and only "
                "redis-py's options after a ?"
            ) from None
        if fixed := {"protocol", "decode_responses", "encoding"} & parse_qs(parts.query).keys():
            raise InputError(f"--redis may not set {min(fixed)}, which would change how the state is read")
        self._address = parts.netloc.rpartition("@")[2] or parts.path
        self._url, self._options = url, options
        self._nodes: list[tuple[str, int]] = []  # of a cluster, as last known
        self._outdated = False  # the client of a cluster has failed, so a new one must take over
        with self._answering():
            self._info = self._redis.info()
            if self._info.get("cluster_enabled"):
                self._join_cluster(url)

    def warnings(self) -> Iterator[str]:
        policy = self._info.get("maxmemory_policy", "noeviction")
        if self._info.get("maxmemory") and policy != "noeviction":
            which = "live" if policy.startswith("allkeys") else "retired"
            yield (
                f"under {policy} Redis may evict {which} threads, whose counts would start again; "
                "set maxmemory-policy noeviction"
            )

    def scan(self, pattern: str) -> list[bytes]:
        with self._answering():
            return list(self._redis.scan_iter(pattern, 1000))

    def run(self, commands: Sequence[Command], *, allow_moving: bool = False) -> list[Any]:
        """In one round trip. A command with several keys cannot run while a cluster moves their slot."""
        if not commands:
            return []
        with self._answering():
            pipeline = self._redis.pipeline(transaction=False)
            for command in commands:
                pipeline.execute_command(*command)
            replies: list[Any] = pipeline.execute(raise_on_error=False)
            for index, reply in enumerate(replies):
                if isinstance(reply, Exception):
                    # redis-py gives up with a bare ClusterError.
                    if not (allow_moving and type(reply) in (ClusterError, TryAgainError)):
                        raise reply
                    replies[index] = MOVING
            return replies

    def moving(self, absent_key: str) -> bool:
        """Whether that key's slot is being moved. Its node is asked directly, as the client would follow the move."""
        if self._info.get("cluster_enabled"):
            with self._answering():
                try:
                    self._redis.get_redis_connection(self._redis.get_node_from_key(absent_key)).exists(absent_key)
                except AskError as error:
                    return not isinstance(error, MovedError)
        return False

    def _join_cluster(self, url: str) -> None:
        # With dynamic startup nodes, their addresses would replace the given name, which is needed once they move.
        self._redis = redis.RedisCluster.from_url(url, dynamic_startup_nodes=False, **self._options)
        self._nodes = _nodes_of(self._redis)

    def _find_cluster_again(self) -> None:
        """After a failover, redis-py can go on asking the dead primary for ever. So a new client learns the slots,
        from the given address or, since that may be the node that died, from another."""
        self._outdated, old = False, self._redis
        self._nodes = list({*self._nodes, *_nodes_of(old)})
        for node in old.get_nodes():
            if client := node.redis_connection:
                client.connection_pool.disconnect(inuse_connections=False)  # another thread may be using one
        others = random.sample(self._nodes, min(NODES_TRIED, len(self._nodes)))
        *urls, last = self._url, *(_at_node(self._url, *node) for node in others)
        for url in urls:
            with suppress(*_FAULTS):
                return self._join_cluster(url)
        return self._join_cluster(last)

    @contextmanager
    def _answering(self) -> Iterator[None]:
        try:
            if self._outdated:
                self._find_cluster_again()
            yield
        except _FAULTS as error:
            self._outdated = isinstance(self._redis, redis.RedisCluster)
            if isinstance(error, redis.ReadOnlyError) and isinstance(self._redis, redis.Redis):
                self._redis.connection_pool.disconnect()  # after a failover, the address leads to the new primary
            cause = str(error)
            if isinstance(error, redis.sentinel.MasterNotFoundError):
                cause = "no sentinel names a primary; check their addresses and password, and the service's name"
            raise Unavailable("redis", f"cannot use Redis at {self._address}: {cause}") from None


def _nodes_of(cluster: Any) -> list[tuple[str, int]]:
    return [(node.host, node.port) for node in cluster.get_nodes()]


def _at_node(url: str, host: str, port: int) -> str:
    """The same login and options, at another address."""
    parts = urlsplit(url)
    login, at, _ = parts.netloc.rpartition("@")
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    return parts._replace(netloc=login + at + address).geturl()


def _primary(url: str, options: dict[str, Any]) -> Any:
    """From redis+sentinel://USER:PASSWORD@HOST:PORT,HOST:PORT/SERVICE/DB?sentinel_password=…"""
    parts = urlsplit(url)
    login, _, hosts = parts.netloc.rpartition("@")
    service, _, database = parts.path.strip("/").partition("/")
    addresses = [urlsplit(f"//{host}") for host in hosts.split(",")]
    sentinels = [(address.hostname or "", address.port or SENTINEL_PORT) for address in addresses]
    if not service or not all(host for host, _ in sentinels):
        raise ValueError
    settings = options | parse_url(f"redis://{login}@unused/{int(database or 0)}?{parts.query}")  # type: ignore[no-untyped-call]
    del settings["host"]
    if parts.scheme.startswith("rediss"):
        settings["ssl"] = True
    own = {name: value for name, value in settings.items() if name.startswith(("socket_", "ssl", "retry", "protocol"))}
    own |= {name: settings.pop(f"sentinel_{name}", None) for name in ("username", "password")}
    return Sentinel(sentinels, sentinel_kwargs=own).master_for(unquote(service), **settings)
