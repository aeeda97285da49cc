"""TLS, and SASL/PLAIN for Kafka, in front of servers that were built without them."""

import select
import socket
import socketserver
import struct
import threading
from contextlib import contextmanager, suppress

from forecaster.stream.embedded import HOST

API_VERSIONS, SASL_HANDSHAKE, SASL_AUTHENTICATE, AUTHENTICATION_FAILED = 18, 17, 36, 58


def read_frame(connection):
    frame = b""
    while len(frame) < (size := 4 if len(frame) < 4 else 4 + int.from_bytes(frame[:4])):
        if not (chunk := connection.recv(size - len(frame))):
            raise ConnectionError
        frame += chunk
    return frame


def authenticate(client, server, password):
    while True:
        request = read_frame(client)
        api, version, correlation = struct.unpack_from(">hhi", request, 4)
        if api == API_VERSIONS:
            server.sendall(request)
            client.sendall(read_frame(server))
            continue
        accepted = b"\0" + password.encode() in request
        code = 0 if accepted else AUTHENTICATION_FAILED
        if api == SASL_HANDSHAKE:
            body = struct.pack(">hih5s", 0, 1, 5, b"PLAIN")
        elif api != SASL_AUTHENTICATE:
            raise ConnectionError
        elif version >= 2:
            body = struct.pack(">bhbbqb", 0, code, 0, 1, 0, 0)
        else:
            body = struct.pack(">hhi", code, -1, 0) + bytes(8 * version)
        client.sendall(struct.pack(">ii", 4 + len(body), correlation) + body)
        if api == SASL_AUTHENTICATE:
            return accepted


@contextmanager
def gateway(port, target, context, password=None):
    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as client,
                socket.create_connection((HOST, target)) as server,
            ):
                if password and not authenticate(client, server, password):
                    return
                while True:
                    for source in select.select([client, server], [], [])[0]:
                        if not (data := source.recv(1 << 20)):
                            return
                        (server if source is client else client).sendall(data)

    with socketserver.ThreadingTCPServer((HOST, port), Handler) as front:
        front.daemon_threads = True
        threading.Thread(target=front.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            front.shutdown()
