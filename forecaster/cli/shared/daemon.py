"""Logging and signals for the commands that run until stopped."""

import json
import logging
import signal
import sys
import threading
from argparse import Namespace
from contextlib import nullcontext
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from forecaster.cli.shared import progress

if TYPE_CHECKING:
    from forecaster.services.loop import Loop

# Windows has no SIGHUP, and under `nohup` it is to be ignored.
_HANGUP = [number for number in [getattr(signal, "SIGHUP", 0)] if number and signal.getsignal(number) != signal.SIG_IGN]
STOP_SIGNALS = [signal.SIGTERM, signal.SIGINT, *_HANGUP]


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname, "logger": record.name, "message": super().format(record)}
        return json.dumps(entry) if self._as_json else " ".join(entry.values())


def run_until_stopped(loop: "Loop", args: Namespace) -> None:
    """With the logs and health checks that --log-format and --http ask for."""
    from forecaster.web.server import serving

    with serving(args.http, loop) if args.http else nullcontext():
        start_logging(args.log_format)
        stop_on_signals(loop.stopping)
        loop.run()


def start_logging(form: str) -> None:
    """Call once the servers have answered, so that a failure to start stays one line."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form == "json"))
    # Below WARNING kafka-python logs its settings, passwords included.
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("forecaster").setLevel(logging.INFO)
    # kafka-python takes any pause of a tenth of a second, which a busy machine often causes, for a fault of its own.
    logging.getLogger("kafka.net.selector").addFilter(lambda record: "blocking the event loop" not in str(record.msg))
    logging.getLogger("kafka.net.transport").addFilter(lambda record: not _is_read_after_close(record))
    logging.captureWarnings(True)


def _is_read_after_close(record: logging.LogRecord) -> bool:
    """kafka-python can close a socket while its own thread reads from it, and then logs the missing socket."""
    error = record.exc_info[1] if record.exc_info else None
    return isinstance(error, AttributeError) and error.name == "recv"


def exit_on_signals() -> None:
    """While there is no work to finish, a request to stop is met at once."""
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))


def stop_on_signals(stopping: threading.Event) -> None:
    """The first signal lets the current batch finish; a second ends the process."""
    progress.end()

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Setting an event takes its lock, which the interrupted thread may hold.
        threading.Thread(target=stopping.set).start()

    for number in STOP_SIGNALS:
        signal.signal(number, stop)
