"""`forecaster run` on a folder of its own, with the methods of a `Rig` that both can have."""

import json
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

from forecaster.events import encode
from forecaster.services.embedded import HOST, free_port
from tests.rig import FORECASTER, Process, until

SECRET = "an-invented-secret"
BEARER = {"Authorization": f"Bearer {SECRET}"}


def post(address, path, body, headers=None):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    try:
        answer = build_opener(ProxyHandler({})).open(Request(f"http://{address}{path}", data, headers or {}))
    except HTTPError as error:
        answer = error
    with answer:
        text = answer.read()
        return answer.status, json.loads(text) if text.startswith(b"{") else text


class FolderRig:
    def __init__(self, folder):
        self.folder, self.workers = folder, []

    def command(self, *options, secret=SECRET):
        return ["env", f"FORECASTER_SECRET={secret}", *FORECASTER, "run", "--data", *map(str, (self.folder, *options))]

    def start(self, *options, secret=SECRET):
        """With its own defaults. It may not be ready yet."""
        port = free_port()
        process = Process(self.command("--http", f"{HOST}:{port}", *options, secret=secret), port, patience=300)
        process.start()
        self.workers.append(process)
        return process

    def process(self, *options):
        """Ready, and with the defaults of a rig's `serve`."""
        process = self.start("--no-learn", "--no-titles", "--alerts", "none", "--keep-retired", "7d", *options)
        until(process.ready, 300)
        return process

    def send(self, events):
        for first in range(0, len(events), 2000):
            body = b"\n".join(map(encode, events[first : first + 2000]))
            answer = post(self.workers[-1].address, "/events", body, BEARER)
            assert answer[0] == 200, answer

    def wait_for(self, records):
        """What `send` has sent is counted already."""

    def kill(self):
        self.workers[-1].process.kill()
        self.workers[-1].process.wait()

    def counts(self, names):
        names, found = list(names), []
        for first in range(0, len(names), 1000):
            found += post(self.workers[-1].address, "/threads", {"ids": names[first : first + 1000]})[1]["threads"]
        return {name: one and one["observed"] for name, one in zip(names, found, strict=True)}

    def close(self):
        for worker in self.workers:
            worker.stop()
