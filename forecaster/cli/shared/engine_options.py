"""The options that `serve` and `run` share, which become the engine's settings."""

import math
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from typing import Any

from forecaster.cli.shared import options
from forecaster.events.event import LINK, TITLE


def add_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_model(parser)
    add("--learn", action=BooleanOptionalAction, help="learn the site as its events go by (default: unless --model)")
    options.add_features(parser)
    add("--sections", type=options.field, metavar="FIELD", help="also rank threads within each value of this field")
    meaning = "keep each post's title and link (default: in `run`, or if --fields maps one)"
    add("--titles", action=BooleanOptionalAction, help=meaning)
    options.add_layout(parser)
    add("--alerts", metavar="FILE", help="TOML of alert rules, or `default` for the built-in ones")
    meaning = "drop alerts older than this by the wall clock"
    add("--max-alert-age", type=options.duration, default=math.inf, help=meaning)
    add(
        "--rank-quantiles",
        type=lambda text: [] if text == "none" else options.several(options.level)(text),
        default="0.9",
        help="quantiles to rank threads by, beside the mean, or none (default: %(default)s)",
    )
    add("--http", type=options.address, default="127.0.0.1:9464", metavar="HOST:PORT", help="default: %(default)s")
    for name, default, meaning in (
        ("--first-tick", "2m", "silence before a thread's first tick; each later tick doubles it"),
        ("--retire-after", "2d", "silence before a thread's last forecast"),
        ("--keep-retired", "7d", "how long a retired thread's state stays, in case it wakes"),
        ("--max-future", "1d", "how far ahead of now an event may be dated"),
        ("--max-skew", "1m", "how far ahead of its arrival, before that time is used instead"),
    ):
        add(name, type=options.duration, default=default, help=f"{meaning} (default: %(default)s)")
    meaning = "share of forecasts scored live (default: %(default)s)"
    add("--score-sample", type=options.share, default="0.02", help=meaning)


def keywords(args: Namespace, features: Sequence[str], signals: Sequence[str]) -> dict[str, Any]:
    """For `Settings`."""
    from forecaster.alerts.rulefile import load_rules, with_section
    from forecaster.events.decoder import parse_fields
    from forecaster.model.modelfile import load_model

    as_given = (
        *("conflate", "every_tick", "min_change", "first_tick", "retire_after", "keep_retired", "max_future"),
        *("max_skew", "score_sample", "max_alert_age", "sections"),
    )
    maps_a_title = bool(parse_fields(args.fields or "").keys() & {TITLE, LINK})
    learns = bool(args.learn or not args.model)
    start = load_model(args.model) if args.model and learns and args.sections else None
    return {
        **{name: vars(args)[name] for name in as_given},
        **{name: tuple(vars(args)[name]) for name in ("horizons", "intervals", "rank_quantiles")},
        "titles": maps_a_title if args.titles is None else args.titles,
        "features": tuple(with_section(features, args.sections, start) if learns else features),
        "signals": tuple(signals),
        "learns": learns,
        "rules": load_rules(args.alerts, args.sections),
    }
