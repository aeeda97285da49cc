"""The demo's table of live forecasts, read back from the output topic."""

import heapq
import sys
import time
from datetime import UTC, datetime
from http.client import HTTPConnection
from typing import Any

import orjson
from prometheus_client.parser import text_string_to_metric_families

from forecaster.errors import InputError
from forecaster.stream.embedded import Server
from forecaster.stream.kafka.consumer import Source

ROWS = 10


class Screen:
    def __init__(self, source: Source, worker: Server, events: int) -> None:
        self._source, self._worker, self._events = source, worker, events
        self._latest: dict[str, dict[str, Any]] = {}
        self._received, self._drawn_at = 0, 0.0

    def wait_until_ready(self) -> None:
        while self._source.assigned is None:
            self._source.poll(0, 1)
        self._source.start(0, 0)
        while not self._metric("forecaster_ready"):
            time.sleep(0.2)

    def update(self, wait: float = 0) -> None:
        for record in self._source.poll(wait, 20_000).get(0, ()):
            message = orjson.loads(record.value or b"")
            self._latest[message["thread_id"]] = message
            self._received += 1
        if time.monotonic() - self._drawn_at > (0.5 if sys.stdout.isatty() else 5):
            self._draw()

    def finish(self) -> None:
        while self._metric("forecaster_events_total") < self._events:
            self.update(0.2)
        published = self._metric("forecaster_forecasts_total")
        while self._received < published:
            self.update(0.2)
        self._draw()
        print(f"Done: {self._events} events gave {self._received} forecasts for {len(self._latest)} threads.")

    def _draw(self) -> None:
        self._drawn_at = time.monotonic()
        if not self._latest:
            return
        messages = self._latest.values()
        now = datetime.fromtimestamp(max(message["as_of"] for message in messages), UTC)
        lines = [
            f"{now:%Y-%m-%d %H:%M} UTC   {self._metric('forecaster_events_total'):.0f} of {self._events} events   "
            f"{self._metric('forecaster_alerts_total'):.0f} alerts   http://{self._worker.address}/",
            "Threads rising now. Total comments: median [95% interval]",
            f"{'thread':<12}{'age':>6}{'so far':>7} {'in 1 h':>17} {'in 6 h':>17} {'in 24 h':>17}",
        ]
        for message in heapq.nlargest(ROWS, messages, key=lambda m: (m["horizons"][0]["mean"] or 0) - m["observed"]):
            name = ascii(message["thread_id"])[1:-1]  # an id must not reach the terminal as control codes
            cells = (f"{part['median']} {part['intervals']['0.95']}".rjust(17) for part in message["horizons"])
            name = name if len(name) < 12 else name[:9] + ".."
            lines.append(f"{name:<12}{message['age'] / 3600:>5.1f}h{message['observed']:>7} {' '.join(cells)}")
        print("\x1b[H\x1b[J" if sys.stdout.isatty() else "\n", "\n".join(lines), sep="", flush=True)

    def _metric(self, name: str) -> float:
        connection = HTTPConnection(self._worker.address, timeout=120)
        try:
            connection.request("GET", "/metrics")
            families = text_string_to_metric_families(connection.getresponse().read().decode())
        except OSError:
            raise InputError(f"the worker stopped: {self._worker.last_words()}") from None
        finally:
            connection.close()
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)
