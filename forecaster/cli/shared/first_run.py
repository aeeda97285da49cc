"""Shortening the first run after installing, when numba has to compile.

numba compiles on one core. So while a command compiles what it needs first, a second process compiles what the command
will need last, into numba's cache. The command never waits for it: what is not in the cache in time, it compiles too.
Running this module with `python -m` is that second process.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
from numba.core import event

from forecaster.theory.numerics import cauchy
from forecaster.theory.numerics.collocation import march
from forecaster.theory.numerics.inversion import Inverter, Mixture

EXPLAIN_AFTER = 3.0  # seconds


class _FirstRun(event.Listener):  # type: ignore[misc]
    def __init__(self) -> None:
        self.helper: subprocess.Popen[bytes] | None = None
        self._began: float | None = None
        self._explained = sys.stderr.isatty()  # where the progress line says it

    def on_start(self, _: object) -> None:
        if self._began is None:
            self._began, self.helper = time.monotonic(), _start_helper()
        elif not self._explained and time.monotonic() - self._began > EXPLAIN_AFTER:
            self._explained = True
            print("compiling for this machine, which only a first run has to do", file=sys.stderr)

    def on_end(self, _: object) -> None:
        """numba requires this of a listener."""


@contextmanager
def compiling_on_two_cores() -> Iterator[None]:
    """This costs nothing unless something has to be compiled."""
    first_run = _FirstRun()
    try:
        with event.install_listener("numba:compile", first_run):
            yield
    finally:
        if first_run.helper:
            first_run.helper.kill()  # numba replaces a cache file in one step, so none is left half written
            first_run.helper.communicate()


def _start_helper() -> "subprocess.Popen[bytes] | None":
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    has_cache = march.stats.cache_path is not None  # type: ignore[attr-defined]
    if cores > 1 and has_cache:
        same_imports, nothing = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}, subprocess.DEVNULL
        command = [sys.executable, "-P", "-m", __name__]
        with suppress(OSError):
            return subprocess.Popen(command, env=same_imports, stdin=subprocess.PIPE, stdout=nothing, stderr=nothing)
    return None


def _compile_the_last_steps() -> None:
    """By using each on the smallest input that it takes."""
    ones = np.ones((1, 1))
    childless = Inverter(lambda table, level, block: np.expm1(cauchy.nodes(level, block))[None], ones, ones)
    childless.quantiles(Mixture(np.zeros(1), ones, ones, ones[None]), np.array([0.5]))
    march(np.zeros((2, 2)), 1, 0.5, cauchy.nodes(0, 0))


def _end_with_the_command() -> None:
    """A signal ends the command with no time to tidy up, but its end of the pipe closes however it ends."""
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    _compile_the_last_steps()
