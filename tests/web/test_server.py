import math
import select
import socket
import threading
from contextlib import closing
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from waitress.channel import HTTPChannel

from forecaster.common.errors import InputError
from forecaster.monitoring.loop_metrics import RepartitionMetrics
from forecaster.services.embedded import HOST
from forecaster.web import connections
from forecaster.web.server import POLICY, TEXT, serving
from tests.rig import until

PATIENCE = 90  # seconds; it only keeps a broken run from hanging


@pytest.fixture
def server(stack, monkeypatch):
    """Its route /slow waits to be let go, and /large is more than a socket's buffers hold.

    Idle clients never time out, so no test can pass by outwaiting them.
    """
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", math.inf)
    let_go = threading.Event()
    loop = SimpleNamespace(stuck=False, unready=None, metrics=RepartitionMetrics())

    def routes(request):
        if request.path == "/slow":
            let_go.wait()
        return TEXT, bytes(20_000_000) if request.path == "/large" else request.path.encode()

    address = HOST, urlsplit(stack.enter_context(serving((HOST, 0), loop, routes))).port
    stack.callback(let_go.set)

    def connect(sent=b""):
        client = stack.enter_context(socket.create_connection(address, PATIENCE))
        client.sendall(sent)
        return client

    def ask(path, method="GET", **headers):
        with closing(HTTPConnection(*address, timeout=PATIENCE)) as connection:
            connection.request(method, path, headers=headers)
            answer = connection.getresponse()
            return answer.status, answer.read(), answer.headers

    return SimpleNamespace(address=address, loop=loop, let_go=let_go, connect=connect, ask=ask)


@pytest.mark.parametrize(
    "sent", [b"", b"GET /hea", b"POST /threads HTTP/1.1\r\nContent-Length: 99\r\n\r\n{"], ids=["idle", "head", "body"]
)
def test_clients_that_never_finish_asking_give_way_to_one_that_does(server, sent):
    clients = [server.connect(sent) for _ in range(connections.MOST_CONNECTIONS + 100)]
    assert server.ask("/healthz")[:2] == (200, b"ok\n")
    assert server.ask("/query")[:2] == (200, b"/query")
    assert clients[0].recv(1) == b""


def test_flood_of_slow_queries_is_refused_in_part_while_health_and_metrics_answer(server):
    flood = [server.connect(b"GET /slow HTTP/1.1\r\n\r\n") for _ in range(connections.MOST_CONNECTIONS + 100)]
    assert [server.ask(path)[0] for path in ("/healthz", "/readyz", "/metrics", "/query")] == [200, 200, 200, 503]
    server.let_go.set()
    statuses = [client.recv(12)[-3:] for client in flood]
    assert set(statuses) == {b"200", b"503"}
    assert statuses.count(b"200") >= connections.MOST_QUERIES
    assert server.ask("/query")[0] == 200


def test_loop_does_not_spin_on_an_answer_that_is_being_written(server, monkeypatch):
    flush, write = HTTPChannel._flush_some, HTTPChannel.handle_write
    held, turns = [], []

    def flush_slowly(channel, **options):
        if channel.requests and channel.requests[0].path == "/query":
            held.append(channel)
            server.let_go.wait()
        return flush(channel, **options)

    monkeypatch.setattr(HTTPChannel, "_flush_some", flush_slowly)
    monkeypatch.setattr(HTTPChannel, "handle_write", lambda channel: (turns.append(channel), write(channel)))
    client = server.connect(b"GET /query HTTP/1.1\r\n\r\n")
    until(lambda: held)
    assert server.ask("/healthz")[0] == 200
    assert held[0] not in turns
    server.let_go.set()
    assert client.recv(12).endswith(b"200")


def is_dropped(client):
    """Found out by writing, since a client that read would no longer be idle."""
    try:
        client.send(b" ")
    except ConnectionError:
        return True
    return False


def test_clients_that_never_read_hold_no_thread_and_are_dropped(server, monkeypatch):
    deaf = [server.connect(b"GET /large HTTP/1.1\r\n\r\n" * 3) for _ in range(connections.QUERY_THREADS)]
    assert server.ask("/query")[0] == 200
    until(lambda: len(select.select(deaf, [], [], 0)[0]) == len(deaf))
    monkeypatch.setattr(connections, "IDLE_TIMEOUT", 0.1)
    until(lambda: all(map(is_dropped, deaf)))


def test_methods_headers_and_paths(server):
    status, body, headers = server.ask("/healthz", "HEAD")
    assert (status, body, headers["Content-Length"], headers["Content-Security-Policy"]) == (200, b"", "3", POLICY)
    assert server.ask("/a/%2F%252F%C3%A9+//b")[1].decode() == "/a//%2Fé+//b"
    assert server.ask("/metrics", Accept="application/openmetrics-text")[1].endswith(b"# EOF\n")
    assert server.ask("/query", "DELETE")[0] == 501
    assert server.ask("/query", "POST", **{"Content-Length": str(connections.MOST_BODY_BYTES + 1)})[0] == 413
    assert b" 400 " in server.connect(b"nonsense\r\n\r\n").recv(20)
    server.loop.stuck, server.loop.unready = True, "joining"
    assert (server.ask("/healthz")[0], server.ask("/readyz")[:2]) == (503, (503, b"joining\n"))
    with pytest.raises(InputError, match="choose another --http"), serving(server.address, server.loop):
        pass
