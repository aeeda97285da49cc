"""The file commands and the Python API, as far as Linux can play Windows: python -m tests.cli.as_on_windows FOLDER

What only POSIX has is taken away, and the habits of Windows that break programs are put in.
"""

import datetime
import io
import os
import signal
import sys
import tempfile
import warnings

import numba  # noqa: F401  (libraries may ask for POSIX, having seen that this is Linux)
import pandas
import pyarrow.parquet  # noqa: F401
import scipy.stats  # noqa: F401

POSIX_SIGNALS = "SIGHUP SIGPIPE SIGKILL SIGQUIT SIGALRM SIGCHLD SIGUSR1 SIGUSR2 SIGWINCH alarm setitimer pthread_kill"
POSIX_CALLS = "pread pwrite nice fork killpg setsid getuid geteuid chown mkfifo sysconf uname sched_getaffinity"
POSIX_MODULES = "fcntl termios resource pwd grp pty tty"


class Datetime(datetime.datetime):
    @classmethod
    def fromtimestamp(cls, seconds, tz=None):
        if not -43200 <= seconds <= 32536850399:
            raise OSError(22, "Invalid argument")
        return super().fromtimestamp(seconds, tz)


class Pipe(io.BufferedReader):
    def seekable(self):
        return True


def play_windows():
    for module, names in ((signal, POSIX_SIGNALS), (os, POSIX_CALLS)):
        for name in names.split():
            delattr(module, name)
    sys.modules |= dict.fromkeys(POSIX_MODULES.split())
    sys.stdin = io.TextIOWrapper(Pipe(io.FileIO(0)), "cp1252")
    sys.stdout.reconfigure(encoding="cp1252")
    del tempfile.NamedTemporaryFile  # which cannot be opened by its name while it is open
    warnings.filterwarnings("error", category=EncodingWarning, module="forecaster")


def main(folder):
    """Standard input is a Parquet file of events, and the folder has the same as `events.jsonl`."""
    os.chdir(folder)
    play_windows()
    import forecaster
    from forecaster import cli

    for name in ("cli.inspect", "api.backtests", "api.models", "files.formats.files"):
        __import__(f"forecaster.{name}")
    for name, module in list(sys.modules.items()):
        if name.startswith("forecaster.") and getattr(module, "datetime", None) is datetime.datetime:
            module.datetime = Datetime if "fromtimestamp(" in module.__loader__.get_source(name) else module.datetime

    cli.main(["predict", "-", "--out", "forecasts.jsonl"])
    with open("events.jsonl", encoding="utf-8") as sys.stdin:
        cli.main(["inspect", "-"])
    cli.main(["fit", "events.jsonl", "--out", "model.json"])
    cli.main(["describe", "model.json"])
    cli.main(["backtest", "events.jsonl", "--model", "model.json", "--report", "report.html"])
    cli.main(["simulate", "--threads", "2"])
    frame = pandas.read_json("events.jsonl", lines=True)
    forecaster.load("model.json").predict(frame, age="1h").to_csv("table.csv")

    from forecaster.cli.shared import daemon

    daemon.exit_on_signals()


if __name__ == "__main__":
    main(sys.argv[1])
