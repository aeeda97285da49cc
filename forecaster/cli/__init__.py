"""The command line. Commands import what is heavy inside `run`, so that `--help` stays quick."""

import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from forecaster.errors import InputError
from forecaster.stream.faults import Unavailable

COMMANDS = ("demo", "serve", "learn", "replay", "predict", "fit", "backtest", "simulate", "repartition", "reset")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see --help)\n")


def build_parser() -> ArgumentParser:
    parser = _Parser("forecaster", description="Forecasts of how large discussion threads will grow, with intervals.")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"forecaster.cli.{name}")
        # An abbreviation that works today would break when a later release adds an option.
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    # The matrices here are small: more threads only cost time, and would make a fit depend on the number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        args = build_parser().parse_args(arguments)
        args.run(args)
        sys.stdout.flush()
    except (InputError, Unavailable) as error:
        sys.exit(f"forecaster: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # the reader, such as `head`, has what it wants
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
