"""The options that say where events are and how they are written, shared by the commands that read them."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from forecaster.cli.shared import options, progress
from forecaster.common.errors import InputError
from forecaster.events import DATE_ORDERS, Event
from forecaster.events.sources import BUILT_IN

if TYPE_CHECKING:
    from forecaster.events import Decoder
    from forecaster.model.base import Model
    from forecaster.threads.corpus import Corpus


def add_field_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--fields",
        metavar="OURS=THEIRS,...",
        help="other names for an event's fields, as in a preset, such as thread_id=link.id,ts=sent|created",
    )
    parser.add_argument("--preset", metavar="NAME", help=f"read a site's raw records: {', '.join(BUILT_IN)}, or a file")
    meaning = "authors' names that stand for many people, as Guest does"
    parser.add_argument("--shared-names", type=options.several(str.strip), default=[], metavar="NAME,...", help=meaning)


def add_topic_options(parser: ArgumentParser) -> None:
    add_field_options(parser)
    add_registry(parser)


def add_registry(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--schema-registry",
        metavar="URL",
        default=os.environ.get("FORECASTER_SCHEMA_REGISTRY"),
        help="for Avro and Protobuf (default: FORECASTER_SCHEMA_REGISTRY)",
    )


def add_joining_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--posts",
        type=options.several(str.strip),
        default=[],
        metavar="NAME,...",
        help="the tables, topics or files that hold the posts, whose ids may overlap the comments'",
    )
    parser.add_argument("--follow-parents", action="store_true", help="comments may name only their parent")


def add_file_options(parser: ArgumentParser, name: str = "events", count: str = "+") -> None:
    formats = "files or folders of CSV, TSV, JSON, JSON Lines or Parquet, plain or compressed; - is standard input"
    parser.add_argument(name, metavar="EVENTS", nargs=count, action="extend", help=formats)
    add_field_options(parser)
    add_joining_options(parser)
    parser.add_argument("--first-is-post", action="store_true", help="each thread's earliest row is its post")
    parser.add_argument("--encoding", help="of files with no byte-order mark, such as cp1252 (default: utf-8)")
    parser.add_argument("--date-order", choices=DATE_ORDERS, help="how to read a date like 01/02/2024")
    parser.add_argument("--bad-rows", choices=["stop", "skip"], default="stop", help="default: %(default)s")
    parser.add_argument("--keep-outliers", action="store_true", help="keep past rows dated far from all the others")


def decoder_from(
    args: Namespace, features: Sequence[str] = (), carry: bool = False, signals: Sequence[str] = ()
) -> "Decoder":
    """From those of the options that the command has. It reads these `signals` beside those of --signals."""
    from forecaster.events.decoder import Decoder, parse_fields
    from forecaster.files.first_posts import ONLY_FOR_FILES

    names = "date_order", "posts", "follow_parents", "first_is_post", "schema_registry", "shared_names"
    given = {name: value for name, value in vars(args).items() if name in names}
    given["signals"] = list(dict.fromkeys([*signals_from(args), *signals]))
    decoder = Decoder(parse_fields(args.fields or ""), args.preset, features=features, carry=carry, **given)
    if decoder.preset.first_is_post and not vars(args).get("events"):
        raise InputError(ONLY_FOR_FILES)
    return decoder


def features_from(args: Namespace) -> list[str]:
    from forecaster.events.sources.preset import named_features

    return named_features(args.features, args.preset)


def signals_from(args: Namespace) -> list[str]:
    from forecaster.events.sources.preset import named_signals

    return named_signals(vars(args).get("signals", ()), args.preset)


def events_from(args: Namespace, decoder: "Decoder | None" = None, latest: float | None = None) -> Iterator[Event]:
    """By default with the posts' other fields, to pass them on. `latest` is the last time that is forecast from."""
    from forecaster.files.audit.outliers import Trusted
    from forecaster.files.formats.files import read_events

    decoder = decoder or decoder_from(args, carry=True)
    trusted = Trusted(args.keep_outliers, latest)
    return read_events(args.events, decoder, args.encoding, args.bad_rows == "skip", progress.detail, trusted)


def threads_from(
    args: Namespace, model: "Model | None" = None, as_of: float | None = None, latest: float | None = None
) -> "Corpus":
    """With the values of --features and --signals, which are left holding their names, and of a model's."""
    from forecaster.threads.gather import checked_corpus

    typed = [*args.features, *args.signals]
    args.features, args.signals = features_from(args), signals_from(args)
    names = list(dict.fromkeys([*args.features, *(model.features if model else ())]))
    decoder = decoder_from(args, names, signals=model.signals if model else ())
    return checked_corpus(events_from(args, decoder, latest), names, decoder.signals, typed, as_of)
