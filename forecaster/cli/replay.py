"""Send the events in files to a Kafka topic, in time order."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing

from forecaster.cli.shared import inputs, options, progress


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser)
    options.add_signals(parser)
    options.add_kafka(parser)
    parser.add_argument("--topic", type=options.topic, default="comments", help="default: %(default)s")
    parser.add_argument("--speed", type=options.speed, default="max", help="times real time, or max (the default)")


def run(args: Namespace) -> None:
    from forecaster.kafka.broker import Broker
    from forecaster.kafka.producer import Sink
    from forecaster.kafka.topics import ensure
    from forecaster.services.ingest.replay import in_order, replay

    events = in_order(inputs.events_from(args))
    with closing(Broker(args.brokers, args.kafka_config)) as broker, closing(Sink(broker)) as sink:
        ensure(broker, args.topic, args.partitions, args.replication_factor)
        for sent in replay(events, sink, args.topic, args.speed):
            progress.detail(f"sent {sent:,} of {len(events):,} events")
    print(f"sent {len(events)} events to {args.topic}", file=sys.stderr)
