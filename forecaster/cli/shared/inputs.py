"""The options that say where events are and how they are written, shared by the commands that read them."""

import logging
import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from forecaster.errors import InputError
from forecaster.events import DATE_ORDERS, PRESETS, Decoder, Event, read_events

if TYPE_CHECKING:
    from forecaster.model.corpus import Corpus

log = logging.getLogger(__name__)


def add_field_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--fields",
        metavar="OURS=THEIRS,...",
        help="other names for an event's fields, dotted where nested, such as thread_id=link.id,ts=created",
    )
    parser.add_argument("--preset", choices=list(PRESETS), help="read a site's raw records")


def add_file_options(parser: ArgumentParser, name: str = "events") -> None:
    parser.add_argument(
        name, metavar="EVENTS", nargs="+", help="CSV, TSV or JSON Lines, plain, .gz or .zst; - is standard input"
    )
    add_field_options(parser)
    parser.add_argument("--encoding", help="of files with no byte-order mark, such as cp1252 (default: utf-8)")
    parser.add_argument("--date-order", choices=DATE_ORDERS, help="how to read a date like 01/02/2024")


def decoder_from(args: Namespace, features: Sequence[str] = (), carry: bool = False) -> Decoder:
    # Only the commands that read files have --date-order.
    return Decoder(_parse_fields(args.fields or ""), args.preset, getattr(args, "date_order", None), features, carry)


def events_from(args: Namespace) -> Iterator[Event]:
    """With the posts' other fields, to pass them on."""
    return read_events(args.events, decoder_from(args, carry=True), args.encoding)


def threads_from(args: Namespace, remembered: Sequence[str] = ()) -> "Corpus":
    """With the values of --features, and of those that a model remembers."""
    from forecaster.model.gather import gather

    names = list(dict.fromkeys([*args.features, *remembered]))
    corpus = gather(read_events(args.events, decoder_from(args, names), args.encoding), names)
    for name in names:
        if all(map(math.isnan, corpus.column(name))):
            if name in args.features:
                raise InputError(f"no post has a value for the feature {name}; correct or drop it in --features")
            log.warning("no post has a value for %s, a feature of the model, so it is taken as unknown", name)
    return corpus


def _parse_fields(text: str) -> dict[str, str]:
    fields: dict[str, str] = {}
    for pair in filter(str.strip, text.split(",")):
        ours, _, theirs = map(str.strip, pair.partition("="))
        if not ours or not theirs:
            raise InputError(f"--fields takes pairs like thread_id=link.id,ts=created, not {pair!r}")
        if ours in fields:
            raise InputError(f"--fields names {ours} twice")
        fields[ours] = theirs
    return fields
