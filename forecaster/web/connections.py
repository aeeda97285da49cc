"""Waitress, set up so that no crowd of clients can keep a health check waiting.

As it comes, waitress stops accepting at its connection limit and puts all requests in one queue. Here a new connection
displaces the idlest one, and health checks, scrapes, events and queries each have threads of their own.
"""

import logging
import socket
import sys
import threading
import time
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.adjustments import Adjustments
from waitress.channel import HTTPChannel
from waitress.server import TcpWSGIServer
from waitress.task import ThreadedTaskDispatcher, WSGITask

MOST_CONNECTIONS = 400  # within the 512 of select() on Windows, and well within the usual limit of 1,024 open files
IDLE_TIMEOUT = 10.0  # seconds, with a client that neither sends nor reads
CROWDED_IDLE_TIMEOUT = 0.25  # over MOST_CONNECTIONS; one that has only just connected still gets to send its request
STOP_TIMEOUT = 1.0  # for answers that are under way
QUERY_THREADS = 4
MOST_QUERIES, MOST_SCRAPES, MOST_DELIVERIES = (
    250,
    20,
    100,
)  # waiting; together under MOST_CONNECTIONS, as they cannot be displaced
MOST_HEADER_BYTES, MOST_BODY_BYTES = 2**16, 2**22
BUSY = "X_FORECASTER_BUSY"  # a header that marks a request to be refused


class _SingleAnswer(WSGITask):  # type: ignore[misc]
    """One answer to a connection. A client that asked for many and read none would hold a thread for ever."""

    def start(self) -> None:
        super().start()
        self.set_close_on_finish()


class _Channel(HTTPChannel):  # type: ignore[misc]
    task_class = _SingleAnswer

    def writable(self) -> bool:
        """Not until the answer is whole. While its thread holds the buffer, the loop would spin on this connection,
        and could keep that thread from running for seconds. So a body must come in one piece: waitress makes a thread
        wait for the loop before it adds a piece to a full buffer."""
        return not self.requests and bool(super().writable())


class Listener(TcpWSGIServer):  # type: ignore[misc]
    """One thread reads and writes all connections, and hands on only requests that have arrived whole."""

    channel_class = _Channel

    def __init__(self, application: WSGIApplication, address: tuple[str, int]) -> None:
        bound = _bind(address)
        self._sockets: dict[int, Any] = {}
        self._health, self._scrapes, self._queries = _pool(1), _pool(1), _pool(QUERY_THREADS)
        self._events = _pool(1)  # they wait for the engine, which takes one request's at a time
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="http", daemon=True)
        adjustments = Adjustments(
            ident="forecaster",
            listen="",  # it is given a socket, and would otherwise look up an address of its own
            connection_limit=MOST_CONNECTIONS + 50,
            max_request_header_size=MOST_HEADER_BYTES,
            max_request_body_size=MOST_BODY_BYTES,
            log_socket_errors=False,
        )
        super().__init__(
            application,
            self._sockets,
            _sock=bound,
            dispatcher=self._queries,
            adj=adjustments,
            sockinfo=(bound.family, bound.type, bound.proto, address),
            bind_socket=False,
        )
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every request that has to wait
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join()
        for pool in (self._health, self._scrapes, self._events, self._queries):
            pool.shutdown(timeout=STOP_TIMEOUT)  # first, as a thread that ends an answer writes to one of the sockets
        wasyncore.close_all(self._sockets)

    def add_task(self, channel: Any) -> None:
        """Waitress calls this with a connection whose request is complete."""
        request = channel.requests[0]
        if request.error or request.path in ("/healthz", "/readyz"):
            self._health.add_task(channel)
            return
        own = {"/metrics": (self._scrapes, MOST_SCRAPES), "/events": (self._events, MOST_DELIVERIES)}
        pool, most = own.get(request.path, (self._queries, MOST_QUERIES))
        if len(pool.queue) >= most:
            request.headers[BUSY] = "1"
            pool = self._health
        pool.add_task(channel)

    def _serve(self) -> None:
        while not self._stopping.is_set():
            # Unlike select(), poll() takes a file descriptor of any number.
            wasyncore.loop(timeout=0.2, use_poll=True, map=self._sockets, count=1)
            self._close_idle()

    def _close_idle(self) -> None:
        """Those that wait for their client: all that have waited too long, and any more that are over the limit."""
        idle = [channel for channel in self.active_channels.values() if not channel.requests]
        now = time.time()
        for channel in sorted(idle, key=lambda channel: channel.last_activity):
            is_crowded = len(self.active_channels) > MOST_CONNECTIONS
            if now - channel.last_activity < (CROWDED_IDLE_TIMEOUT if is_crowded else IDLE_TIMEOUT):
                break
            channel.handle_close()


def _bind(address: tuple[str, int]) -> socket.socket:
    """Waitress's own socket would take no IPv4 clients on `::`."""
    bound = socket.socket(socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
    try:
        if sys.platform != "win32":  # where it would let two processes have one port
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(address)
        bound.listen()
    except OSError:
        bound.close()
        raise
    return bound


def _pool(threads: int) -> Any:
    pool = ThreadedTaskDispatcher()
    pool.set_thread_count(threads)
    return pool
