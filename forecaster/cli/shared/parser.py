"""The parser of the whole command line, whose complaints are one line and never quote a URL."""

import re
import sys
from argparse import ArgumentParser, Namespace, _SubParsersAction
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any, NoReturn

from forecaster import __version__

COMMANDS = (
    *("demo", "run", "serve", "learn", "notify", "replay", "repartition", "follow", "reset"),
    *("inspect", "predict", "fit", "backtest", "describe", "simulate"),
)
# A word with a scheme, a host and a path, or a login. It may hold a secret, wherever it was typed by mistake.
_URL = re.compile(r"\S*(?::/|\w\.\w+(?::\d+)?/|:\S*@)\S*")


class _Parser(ArgumentParser):
    _arguments: Sequence[str] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> tuple[Namespace, list[str]]:  # type: ignore[override]
        self._arguments = list(sys.argv[1:] if args is None else args)
        known, rest = super().parse_known_args(self._arguments, namespace)
        if rest:
            words = ["<URL>" if _URL.search(word) else word for word in rest]
            self.error(f"unrecognized arguments: {' '.join(words)}")
        return known, rest

    def error(self, message: str) -> NoReturn:
        """A mistyped word is the cause of whatever else the parser would complain of."""
        if any(isinstance(action, _SubParsersAction) for action in self._actions):
            typed, known = self._arguments[:1], [*COMMANDS, "--version", "--help"]
        else:
            typed = [word.partition("=")[0] for word in self._arguments if word.startswith("--")]
            known = list(self._option_string_actions)
        complaint = _URL.sub("<URL>", _suggestion(typed, known) or message)
        self.exit(2, f"{self.prog}: {complaint} (see --help)\n")


def parser_of_commands() -> ArgumentParser:
    parser = _Parser("forecaster", description="Forecasts of how large discussion threads will grow, with intervals.")
    parser.add_argument("--version", action="version", version=f"forecaster {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"forecaster.cli.{name}")
        # An abbreviation that works today would break when a later release adds an option.
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(run=module.run)
    return parser


def _suggestion(typed: Iterable[str], known: Sequence[str]) -> str | None:
    for word in typed:
        close = [one for one in known if one.startswith(word)] or get_close_matches(word, known, 1)
        if close and word not in known:
            return f"{word} is unknown; did you mean {close[0]}?"
    return None
