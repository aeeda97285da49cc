"""Show how the first records of files or topics are read, what is wrong, and what would mend it."""

import tempfile
import textwrap
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TYPE_CHECKING

from forecaster.cli.shared import inputs, options, progress
from forecaster.common.durations import DAY
from forecaster.common.errors import InputError
from forecaster.events import Rejected

if TYPE_CHECKING:
    from forecaster.events import Decoder
    from forecaster.files.inspection.readings import Inspected, Sample
    from forecaster.kafka.records import Record

WIDTH = 110  # characters in a line of prose
RETIRE_AFTER = 2 * DAY  # the default of `serve`, for which a topic should keep its records
_NOT_COMPARED = (
    "Nothing looks wrong in these first records. Missing comments show only when all are read, so raise --records, "
    "or heed the warnings of `predict`."
)


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser, count="*")
    options.add_brokers(parser, required=False)
    parser.add_argument("--topic", type=options.several(options.topic), default="comments", help="default: %(default)s")
    inputs.add_registry(parser)
    parser.add_argument("--records", type=options.count, default=2000, help="of each input (default: %(default)s)")


def run(args: Namespace) -> None:
    from forecaster.files.inspection import summary

    if bool(args.events) == bool(args.brokers):
        raise InputError("give either files, or --brokers and --topic")
    decoder = inputs.decoder_from(args, carry=True)
    sample, findings = _of_topics(args, decoder) if args.brokers else _of_files(args, decoder)
    progress.end()
    print(*summary.examples(sample.records), "", *summary.totals(sample), *summary.relative_links(sample), sep="\n")
    if decoder.preset.safe_features:
        print(f"Safe to learn from: --features {','.join(decoder.preset.safe_features)}")
    for text in findings or ["Nothing looks wrong."]:
        prose, *verbatim = text.split("\n")
        print("", textwrap.fill(prose, WIDTH, break_on_hyphens=False, break_long_words=False), *verbatim, sep="\n")


def _of_files(args: Namespace, decoder: "Decoder") -> tuple["Sample", list[str]]:
    from forecaster.files.inspection.first_rows import FirstRows
    from forecaster.files.inspection.readings import Sample

    with tempfile.TemporaryDirectory() as scratch:
        rows = FirstRows(args.events, args.encoding, args.records, scratch)
        sample = Sample(decoder, rows.read)
        is_whole = rows.is_whole
        warnings = [*sample.audit.warnings(is_whole and not sample.bad), *rows.warnings]
        findings = _findings(args, sample, rows.read, warnings)
    return sample, findings if findings or is_whole else [_NOT_COMPARED]


def _of_topics(args: Namespace, decoder: "Decoder") -> tuple["Sample", list[str]]:
    from forecaster.files.inspection.readings import Sample
    from forecaster.kafka import topic_warnings, topics
    from forecaster.kafka.broker import Broker
    from forecaster.kafka.peek import first_records

    with closing(Broker(args.brokers, args.kafka_config)) as broker:
        found = topics.require(broker, args.topic)
        records = [record for topic in found for record in first_records(broker, topic, args.records)]
        of_settings = [text for name in args.topic for text in topic_warnings.about_input(broker, name, RETIRE_AFTER)]
    if not records:
        raise InputError(f"there are no records in {', '.join(args.topic)}")

    def read(decoder: "Decoder") -> list["Inspected"]:
        return [_inspected(record, decoder) for record in records]

    sample = Sample(decoder, read)
    warnings = [*sample.audit.warnings(whole=False), *of_settings]
    return sample, _findings(args, sample, read, warnings, max(topic.partitions for topic in found))


def _inspected(record: "Record", decoder: "Decoder") -> "Inspected":
    from forecaster.files.inspection.readings import Inspected

    where = f"{record.topic}, partition {record.partition}, offset {record.offset}"
    try:
        events = [] if record.value is None else decoder.decode(record.value, record.headers, record.topic)
    except Rejected as rejection:
        return Inspected(where, record.topic, record.value, rejection)
    right_key = all(decoder.names_thread(record.key, event.thread_id, record.headers) for event in events)
    on_topic = record.partition, right_key, record.key, record.timestamp / 1000
    return Inspected(where, record.topic, record.value, events, *on_topic)


def _findings(
    args: Namespace,
    sample: "Sample",
    read: Callable[["Decoder"], list["Inspected"]],
    warnings: Sequence[str],
    partitions: int = 0,
) -> list[str]:
    """Paragraphs: what is wrong, and then the options that make more sense."""
    from forecaster.files.inspection.advice import advice
    from forecaster.files.inspection.guess import Guess
    from forecaster.files.inspection.problems import problems
    from forecaster.files.inspection.suggestions import Search, Tried

    asked = Guess(
        fields=sample.decoder.fields,
        preset=args.preset,
        posts=tuple(args.posts),
        follow_parents=args.follow_parents,
        first_is_post=args.first_is_post,
        date_order=args.date_order,
    )
    given, are_files = Tried(asked, sample), bool(args.events)
    search = Search(given, read, are_files, args.schema_registry)
    return [
        *problems(sample, partitions, time.time()),
        *(f"{warning[0].upper()}{warning[1:]}." for warning in warnings),
        *advice(given, search, are_files, args.encoding),
    ]
