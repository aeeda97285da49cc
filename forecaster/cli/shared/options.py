"""Options that several commands share, and the parsers of their values."""

import math
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from typing import TypeVar

from forecaster.common.durations import HIGHEST_LEVEL, parse_duration, parse_horizon, parse_level, parse_share
from forecaster.common.errors import InputError
from forecaster.events.event import FIELDS
from forecaster.events.features import MOST_FEATURES

Value = TypeVar("Value")
_LONGEST = 1e12  # seconds; in milliseconds, as Kafka and Redis take them, sums of these still fit 64 bits
_TOPIC = re.compile(r"[\w.-]{1,249}", re.ASCII)
_SWITCH = {"1": True, "true": True, "yes": True, "on": True, "0": False, "false": False, "no": False, "off": False}


def checked(parse: Callable[[str], Value], wanted: str, valid: Callable[[Value], object]) -> Callable[[str], Value]:
    """An argparse type whose error says what was wanted."""

    def convert(text: str) -> Value:
        try:
            if valid(value := parse(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"{text!r} is not {wanted}")

    return convert


def several(convert: Callable[[str], Value]) -> Callable[[str], list[Value]]:
    return lambda text: list(dict.fromkeys(map(convert, text.split(","))))


def _split_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    return host.strip("[]") or "127.0.0.1", int(port)


age = checked(parse_duration, "a duration like 90, 90s, 15m, 1h30m, 7d or 1w", lambda seconds: seconds < _LONGEST)
duration = checked(
    parse_duration, "a positive duration like 90, 90s, 15m, 1h30m, 7d or 1w", lambda seconds: 0 < seconds < _LONGEST
)
horizon = checked(parse_horizon, "a positive duration like 90, 90s, 15m, 1h30m, 7d or 1w, or final", bool)
level = checked(parse_level, f"a probability above 0 and up to {HIGHEST_LEVEL}, like 0.95 or 95%", bool)
share = checked(parse_share, "a share from 0 to 1", lambda value: 0 <= value <= 1)
count = checked(int, "a whole number from 1 to 10,000,000", lambda value: 0 < value <= 10_000_000)
speed = checked(lambda text: math.inf if text == "max" else float(text), "a positive number or max", lambda x: x > 0)
address = checked(_split_address, "an address like 127.0.0.1:9464", lambda pair: 0 <= pair[1] < 65536)
field = checked(
    str.strip,
    f"the name of a field other than {', '.join(FIELDS)}",
    lambda name: name.isprintable() and name not in ("", *FIELDS),
)
features = checked(several(field), f"a list of up to {MOST_FEATURES} fields", lambda names: len(names) <= MOST_FEATURES)
topic = checked(
    str,
    "a topic name: up to 249 letters, digits, dots, dashes and underscores",
    lambda name: _TOPIC.fullmatch(name) and name.strip("._-"),
)


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--model", metavar="FILE", help="from `fit`, fixed parameters, or `default` for the built-in model"
    )


def add_horizons(parser: ArgumentParser) -> None:
    parser.add_argument("--horizons", type=several(horizon), default="1h,6h,24h", help="default: %(default)s")


def add_layout(parser: ArgumentParser) -> None:
    add_horizons(parser)
    parser.add_argument("--intervals", type=several(level), default="0.5,0.8,0.95", help="default: %(default)s")


def add_max_age(parser: ArgumentParser) -> None:
    parser.add_argument("--max-age", type=duration, default=math.inf, help="each thread was watched only to this age")


def add_keep_incidents(parser: ArgumentParser) -> None:
    meaning = "learn also from implausible stretches, such as an outage or a wave of spam"
    parser.add_argument("--keep-incidents", action="store_true", help=meaning)


def add_learn(parser: ArgumentParser) -> None:
    parser.add_argument("--learn", action="store_true", help="learn as the events go by, as `serve` does")


def add_features(parser: ArgumentParser) -> None:
    meaning = "other fields of a post to learn from, such as author,section; or preset, for those that it names"
    parser.add_argument("--features", type=features, default=[], metavar="NAME,...", help=meaning)
    add_signals(parser)


def add_signals(parser: ArgumentParser) -> None:
    meaning = "running totals to heed, such as votes,views; or preset, for those that it names"
    parser.add_argument("--signals", type=several(str.strip), default=[], metavar="NAME,...", help=meaning)


def add_log_format(parser: ArgumentParser) -> None:
    parser.add_argument("--log-format", choices=["text", "json"], default="text")


def add_http(parser: ArgumentParser) -> None:
    meaning = "for /healthz, /readyz and /metrics (default: none)"
    parser.add_argument("--http", type=address, metavar="HOST:PORT", help=meaning)


def add_brokers(parser: ArgumentParser, required: bool = True) -> None:
    parser.add_argument("--brokers", metavar="HOST:PORT,...", required=required, help="Kafka's bootstrap servers")
    parser.add_argument("--kafka-config", metavar="FILE", help="TOML of kafka-python settings, such as TLS and SASL")


def add_kafka(parser: ArgumentParser) -> None:
    add_brokers(parser)
    parser.add_argument("--partitions", type=count, help="of a topic that has to be created (default: the broker's)")
    parser.add_argument("--replication-factor", type=count, help="likewise")


def add_redis(parser: ArgumentParser) -> None:
    parser.add_argument("--redis", metavar="URL", required=True, help="a server, or any node of a cluster")
    parser.add_argument("--group", default="forecaster", help="names the consumer group and its state in Redis")


def add_consumer(parser: ArgumentParser) -> None:
    parser.add_argument("--dead-letter-topic", type=topic, help="default: the input topic's name and -dead-letter")
    parser.add_argument("--session-timeout", type=duration, default="45s", help="default: %(default)s")
    add_log_format(parser)


def add_parents(parser: ArgumentParser) -> None:
    for name, default, meaning in (
        ("--keep-ids", "14d", "how long an id is remembered after its last reply"),
        ("--wait-for-parent", "1h", "how long a comment waits before it is a dead letter"),
    ):
        parser.add_argument(name, type=duration, default=default, help=f"{meaning} (default: %(default)s)")


def distinct_topics(*names: str) -> None:
    if len(set(names)) < len(names):
        raise InputError(f"each topic needs a name of its own, but they are {', '.join(names)}")


def read_environment(parser: ArgumentParser) -> None:
    """Let FORECASTER_SOME_OPTION stand in for each --some-option that the command line leaves out."""
    parser.epilog = "Every option is also an environment variable: --brokers is FORECASTER_BROKERS."
    for action in parser._actions:
        name = f"FORECASTER_{action.dest.upper()}"
        if action.dest == "help" or not (text := os.environ.get(name)):
            continue
        action.default, action.required = text, False  # argparse passes a default that is text through `type`
        if isinstance(action, BooleanOptionalAction):
            wanted = f"true or false ({name})"
            action.type = checked(lambda word: _SWITCH.get(word.lower()), wanted, lambda on: on is not None)
        elif action.nargs == "+":
            action.default = text.split(os.pathsep)
        elif action.choices:
            action.type = checked(str, f"one of {', '.join(action.choices)}", set(action.choices).__contains__)
