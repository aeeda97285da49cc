"""The demo's table of live forecasts, read back from the output topic."""

import sys
import time
from collections.abc import Sequence
from contextlib import closing
from http.client import HTTPConnection
from typing import Any, NamedTuple

import orjson
from prometheus_client.parser import text_string_to_metric_families

from forecaster.common.errors import InputError
from forecaster.common.utc import utc_datetime
from forecaster.kafka.consumer import Source
from forecaster.services.embedded import Server

ROWS, LONGEST_NAME = 10, 48
RECENT = 600  # the latest scored forecasts, over which the coverage is shown
FORECASTS = "forecasts", 0  # the topic and its one partition


class _Scores(NamedTuple):
    scored: float
    inside: float
    loss: float


class Screen:
    def __init__(self, source: Source, brokers: str, worker: Server, horizons: Sequence[str]) -> None:
        self._source, self._worker = source, worker
        self._events: int | None = None  # how many the stream has, unless it is a live one
        self._brokers, self._horizons = brokers, horizons
        self._latest: dict[str, dict[str, Any]] = {}
        self._scores = [_Scores(0, 0, 0)]  # so far, at each drawing
        self._received, self._drawn_at = 0, 0.0

    def wait_until_ready(self) -> None:
        while self._source.assigned is None:
            self._source.poll(0, 1)
        self._source.start(FORECASTS, 0)
        while not self._metric("forecaster_ready"):
            time.sleep(0.2)

    def expect(self, events: int) -> None:
        self._events = events

    def update(self, wait: float = 0) -> None:
        for record in self._source.poll(wait, 20_000).get(FORECASTS, ()):
            message = orjson.loads(record.value or b"")
            self._latest[message["thread_id"]] = message
            self._received += 1
            if self._events is None and message["retired"]:  # or an endless stream would fill the memory
                del self._latest[message["thread_id"]]
        if time.monotonic() - self._drawn_at > (0.5 if sys.stdout.isatty() else 5):
            self._draw()

    def finish(self) -> None:
        while self._metric("forecaster_events_total") < (self._events or 0):
            self.update(0.2)
        published = self._metric("forecaster_forecasts_total")
        while self._received < published:
            self.update(0.2)
        self._draw()
        totals = f"{self._events} events gave {self._received} forecasts for {len(self._latest)} threads"
        print(f"Done: {totals}.", flush=True)  # the demo may stay for hours after this

    def _draw(self) -> None:
        self._drawn_at = time.monotonic()
        if not self._latest:
            return
        messages = self._latest.values()
        now = utc_datetime(max(message["as_of"] for message in messages))
        total = "" if self._events is None else f" of {self._events}"
        lines = [
            f"{now:%Y-%m-%d %H:%M} UTC   {self._metric('forecaster_events_total'):.0f}{total} events   "
            f"{self._metric('forecaster_alerts_total'):.0f} alerts   http://{self._worker.address}/",
            f"To be sent the alerts: forecaster notify --brokers {self._brokers} --to URL",
            *self._learning(),
            "Threads rising now. Total comments: median [95% interval]",
            f"{'age':>8}{'so far':>7} " + " ".join(f"in {name}".rjust(17) for name in self._horizons) + "  thread",
        ]
        for message, name in self._rising():
            cells = (f"{part['median']} {part['intervals']['0.95']}".rjust(17) for part in message["horizons"])
            lines.append(
                f"{message['age'] / 3600:>7.1f}h{message['observed']:>7} {' '.join(cells)}  {_printable(name)}"
            )
        print("\x1b[H\x1b[J" if sys.stdout.isatty() else "\n", "\n".join(lines), sep="", flush=True)

    def _rising(self) -> list[tuple[dict[str, Any], str]]:
        """The page's threads, each with its latest forecast and its title or id."""
        ranked = orjson.loads(self._get(f"/top?n={ROWS}")).get("threads", [])
        known = (one for one in ranked if one["thread_id"] in self._latest)
        return [(self._latest[one["thread_id"]], one.get("title", one["thread_id"])) for one in known]

    def _learning(self) -> list[str]:
        """Where the model came from, and how its intervals at the first horizon have done of late."""
        state = orjson.loads(self._get("/models"))
        threads, learner = state["in_use"]["threads"], state["learner"]
        model = "Model: pinned by --model."
        if learner and threads:
            counts = "{adopted} adopted, {refused} refused".format_map({"refused": 0} | learner["candidates"])
            model = f"Model: learned from {threads} threads of this stream. Candidates: {counts}."
        elif learner:
            model = f"Model: built in. The learner has seen {learner['sampled']} threads."
        horizon = self._horizons[0]
        scored = self._metric("forecaster_scored_forecasts_total", horizon=horizon)
        inside = self._metric("forecaster_interval_outcomes_total", horizon=horizon, interval="0.95", outcome="inside")
        loss = self._metric("forecaster_pinball_loss_total", horizon=horizon)
        self._scores.append(_Scores(scored, inside, loss))
        since = next((past for past in reversed(self._scores) if past.scored <= scored - RECENT), self._scores[0])
        if not (count := scored - since.scored):
            return [model]
        score = f"{(inside - since.inside) / count:.0%} inside the 95% interval, loss {(loss - since.loss) / count:.2f}"
        return [model, f"The last {count:.0f} forecasts for {horizon} checked: {score}."]

    def _metric(self, name: str, **labels: str) -> float:
        samples = (one for family in text_string_to_metric_families(self._get("/metrics")) for one in family.samples)
        return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())

    def _get(self, path: str) -> str:
        with closing(HTTPConnection(self._worker.address, timeout=120)) as connection:
            try:
                connection.request("GET", path)
                return connection.getresponse().read().decode()
            except OSError:
                raise InputError(f"the worker stopped: {self._worker.last_line()}") from None


def _printable(name: str) -> str:
    """A stranger's text must not reach the terminal as control codes."""
    encoding = sys.stdout.encoding or "ascii"
    text = "".join(one if one.isprintable() else ascii(one)[1:-1] for one in name)
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    return text if len(text) <= LONGEST_NAME else f"{text[: LONGEST_NAME - 2]}.."
