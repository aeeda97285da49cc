"""A worker starts the group's learner as a child process whenever there is none. Nothing here can stop the worker."""

import logging
import math
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from forecaster.common.errors import Unavailable
from forecaster.redis.registry import LOCK_SECONDS, Registry

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "FORECASTER_LEARNER_TOKEN"  # tells `learn` that a worker started it, and has taken the lock for it
MEMORY_NEEDED = 1100e6  # bytes for a worker and a learner together, as docs/operations.md sizes them
MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
LONGEST_BACKOFF, LONG_LIFE = 600.0, 600.0


class Supervisor:
    """`options` are those of `learn`. They travel in the environment, where a password is not in the process list."""

    def __init__(self, registry: Registry, options: Mapping[str, str]) -> None:
        self._registry, self._options = registry, options
        self._child: subprocess.Popen[bytes] | None = None
        self._token, self._failures = "", 0
        self._started_at = self._held_at = self._next_try = -math.inf

    def tend(self) -> None:
        """Call every second or so."""
        now = time.monotonic()
        if self._child is None:
            if now >= self._next_try and self._registry.lock(token := secrets.token_hex(8)):
                self._start(token)
        elif self._child.poll() is not None:
            self._failed(f"the learner ended with status {self._child.returncode}")
        elif (holder := self._registry.holder()) == self._token:
            self._held_at = now
        elif holder or now - self._held_at > 3 * LOCK_SECONDS:
            self._failed("the learner has lost its lock, so it is ended")

    def stop(self) -> None:
        """End the child, and free the lock for the next at once."""
        child, self._child = self._child, None
        if child:
            with child:
                child.kill()
        with suppress(Unavailable):
            if self._token:
                self._registry.lock(self._token, 0)
        self._token = ""

    def _start(self, token: str) -> None:
        self._token, self._started_at, self._held_at = token, time.monotonic(), time.monotonic()
        if (limit := _memory_limit()) < MEMORY_NEEDED:
            self._failed(f"a memory limit of {limit / 1e6:.0f} MB leaves no room for the learner beside this worker")
            self._next_try = math.inf
            return
        environment = {name: value for name, value in os.environ.items() if not name.startswith("FORECASTER_")}
        environment |= {f"FORECASTER_{name.upper()}": value for name, value in self._options.items()}
        try:
            # The child ends when its standard input does, so it cannot outlive a worker that is killed.
            # -P keeps the working directory off its path, where a user's own forecaster.py would run in our place.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "forecaster", "learn"],
                stdin=subprocess.PIPE,
                env=environment | {TOKEN_VARIABLE: token},
            )
        except OSError as error:
            self._failed(f"cannot start the learner: {error}")

    def _failed(self, cause: str) -> None:
        self.stop()
        self._failures = 1 if time.monotonic() - self._started_at > LONG_LIFE else self._failures + 1
        self._next_try = time.monotonic() + min(2.0 ** min(self._failures, 20), LONGEST_BACKOFF)
        log.warning("%s. Forecasts go on; another worker, or `forecaster learn`, can do the learning", cause)


def give_way_to_parent(end: Callable[[], None]) -> None:
    """Take the processor after it, be the first to go when memory runs out, and end when it does."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(10)
            Path("/proc/self/oom_score_adj").write_text("1000")

    def wait_for_its_end() -> None:
        os.read(sys.stdin.fileno(), 1)  # a pipe from the parent, which closes when that ends
        end()

    threading.Thread(target=wait_for_its_end, daemon=True).start()


def _memory_limit() -> float:
    """Of this container. Going over it could take the worker down with the learner."""
    for path in MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            return float(Path(path).read_text())
    return math.inf
