"""Copy topics to one of standard events, keyed by thread, for feeds that are keyed or shaped otherwise."""

import os
from argparse import ArgumentParser, Namespace

from forecaster.cli.shared import daemon, inputs, options
from forecaster.common.errors import InputError


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_signals(parser)
    options.add_kafka(parser)
    sources = options.several(options.topic)
    add("--from", dest="sources", metavar="TOPIC,...", type=sources, required=True, help="the topics as they are")
    add("--to", dest="target", type=options.topic, default="comments", help="default: %(default)s")
    add("--group", default="forecaster-repartition", help="default: %(default)s")
    options.add_consumer(parser)
    inputs.add_topic_options(parser)
    inputs.add_joining_options(parser)
    add("--redis", metavar="URL", help="where ids are remembered, to follow parents (default: FORECASTER_REDIS)")
    options.add_parents(parser)
    options.add_http(parser)


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    from forecaster.kafka import topics
    from forecaster.kafka.broker import Broker
    from forecaster.redis.ancestry import Ancestry
    from forecaster.services.ingest.repartition import Repartitioner, Route

    dead_letters = args.dead_letter_topic or f"{args.sources[0]}-dead-letter"
    options.distinct_topics(*args.sources, args.target, dead_letters)
    decoder, ancestry = inputs.decoder_from(args, carry=True), None
    if decoder.preset.follow_parents:
        if not (url := args.redis or os.environ.get("FORECASTER_REDIS")):
            raise InputError("these comments name only their parent, and following parents needs --redis")
        ancestry = Ancestry(url, args.group, args.keep_ids, args.wait_for_parent)
    broker = Broker(args.brokers, args.kafka_config)
    found = topics.require(broker, args.sources)
    partitions = args.partitions or max(topic.partitions for topic in found)
    topics.ensure(broker, args.target, partitions, args.replication_factor)
    topics.ensure(broker, dead_letters, None, args.replication_factor)
    route = Route(args.sources, args.target, dead_letters, args.group, args.session_timeout)
    daemon.run_until_stopped(Repartitioner(broker, decoder, route, ancestry), args)
