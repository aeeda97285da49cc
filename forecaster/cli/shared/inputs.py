"""The options that say where events are and how they are written, shared by the commands that read them."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from forecaster.errors import InputError
from forecaster.events import DATE_ORDERS, PRESETS, Decoder, Event, read_events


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


def decoder_from(args: Namespace) -> Decoder:
    # Only the commands that read files have --date-order.
    return Decoder(_parse_fields(args.fields or ""), args.preset, getattr(args, "date_order", None))


def events_from(args: Namespace) -> Iterator[Event]:
    return read_events(args.events, decoder_from(args), args.encoding)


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
