"""Read events from Kafka, keep state in Redis, and publish forecasts and alerts."""

import gc
import logging
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING

from forecaster.cli.shared import daemon, inputs, options

if TYPE_CHECKING:
    from forecaster.stream.settings import Settings


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_kafka(parser)
    options.add_redis(parser)
    add("--input-topic", type=options.topic, default="comments", help="default: %(default)s")
    add("--output-topic", type=options.topic, default="forecasts", help="default: %(default)s")
    add("--alerts-topic", type=options.topic, default="alerts", help="default: %(default)s")
    options.add_consumer(parser)
    inputs.add_field_options(parser)
    options.add_model(parser)
    options.add_layout(parser)
    add("--alerts", metavar="FILE", help="TOML of alert rules")
    add(
        "--rank-quantiles",
        type=lambda text: [] if text == "none" else options.several(options.level)(text),
        default="0.9",
        help="quantiles to rank threads by, beside the mean, or none (default: %(default)s)",
    )
    add("--http", type=options.address, default="127.0.0.1:9464", metavar="HOST:PORT", help="default: %(default)s")
    add("--conflate", action=BooleanOptionalAction, default=False, help="one forecast per thread per batch")
    for name, default, meaning in (
        ("--first-tick", "2m", "silence before a thread's first tick; each later tick doubles it"),
        ("--retire-after", "2d", "silence before a thread's last forecast"),
        ("--keep-retired", "7d", "how long a retired thread's state stays, in case it wakes"),
        ("--max-future", "1d", "how far ahead of now an event may be dated"),
    ):
        add(name, type=options.duration, default=default, help=f"{meaning} (default: %(default)s)")
    share = options.checked(float, "a share from 0 to 1", lambda value: 0 <= value <= 1)
    add("--score-sample", type=share, default="0.02", help="share of forecasts scored live (default: %(default)s)")
    options.read_environment(parser)


def settings_from(args: Namespace) -> "Settings":
    from forecaster.alerts.rulefile import load_rules
    from forecaster.messages import Layout
    from forecaster.stream.settings import Settings

    dead_letter_topic = args.dead_letter_topic or f"{args.input_topic}-dead-letter"
    options.distinct_topics(args.input_topic, args.output_topic, args.alerts_topic, dead_letter_topic)
    return Settings(
        input_topic=args.input_topic,
        output_topic=args.output_topic,
        alerts_topic=args.alerts_topic,
        dead_letter_topic=dead_letter_topic,
        partitions=args.partitions,
        group=args.group,
        session_timeout=args.session_timeout,
        layout=Layout(args.horizons, args.intervals, args.rank_quantiles),
        rank_quantiles=tuple(args.rank_quantiles),
        conflate=args.conflate,
        first_tick=args.first_tick,
        retire_after=args.retire_after,
        keep_retired=args.keep_retired,
        max_future=args.max_future,
        score_sample=args.score_sample,
        rules=load_rules(args.alerts),
        decoder=inputs.decoder_from(args),
    )


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    from forecaster.model.modelfile import load_model
    from forecaster.stream.kafka.broker import Broker
    from forecaster.stream.redis.store import Store
    from forecaster.stream.worker import Worker
    from forecaster.web.server import serving
    from forecaster.web.views import Views

    settings, store = settings_from(args), Store(args.redis, args.group)
    broker = Broker(args.brokers, args.kafka_config)
    broker.describe(args.input_topic)  # an unreachable server is reported before the first run's long compilation
    worker = Worker(settings, load_model(args.model), broker, store)
    # Requests get a model of their own, so that they never hold a lock that the stream needs.
    views = Views(settings, load_model(args.model), store, worker.topic.partitions)
    with serving(args.http, worker, views) as url:
        daemon.start_logging(args.log_format)
        logging.getLogger(__name__).info("serving %s; a first run compiles for about half a minute", url)
        worker.prepare()
        # Collections would otherwise walk numba's many objects, and each batch's many times over.
        gc.freeze()
        gc.set_threshold(100_000)
        daemon.stop_on_signals(worker.stopping)
        worker.run()
