"""Copy a topic to another, keyed by thread, for producers that key by something else."""

from argparse import ArgumentParser, Namespace
from contextlib import closing

from forecaster.cli.shared import daemon, inputs, options
from forecaster.errors import InputError


def configure(parser: ArgumentParser) -> None:
    options.add_kafka(parser)
    parser.add_argument("--from", dest="source", type=options.topic, required=True, help="the topic as it is")
    parser.add_argument("--to", dest="target", type=options.topic, default="comments", help="default: %(default)s")
    parser.add_argument("--group", default="forecaster-repartition", help="default: %(default)s")
    options.add_consumer(parser)
    inputs.add_field_options(parser)


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    from forecaster.stream.feeds.repartition import Repartitioner
    from forecaster.stream.kafka.broker import Broker
    from forecaster.stream.kafka.topics import describe, ensure

    dead_letters, decoder = (
        args.dead_letter_topic or f"{args.source}-dead-letter",
        inputs.decoder_from(args, carry=True),
    )
    options.distinct_topics(args.source, args.target, dead_letters)
    with closing(Broker(args.brokers, args.kafka_config)) as broker:
        source = describe(broker, args.source)
        if source is None:
            raise InputError(f"there is no topic {args.source}")
        ensure(broker, args.target, args.partitions or source.partitions, args.replication_factor)
        ensure(broker, dead_letters, None, args.replication_factor)
    copier = Repartitioner(broker, decoder, args.source, args.target, dead_letters)
    daemon.start_logging(args.log_format)
    daemon.stop_on_signals(copier.stopping)
    copier.run(args.group, args.session_timeout)
