"""Read events from Kafka, keep state in Redis, and publish forecasts and alerts."""

import gc
import logging
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from forecaster.cli.shared import daemon, engine_options, inputs, options
from forecaster.common.errors import InputError

if TYPE_CHECKING:
    from forecaster.redis.store import Store
    from forecaster.services.learner.follower import Follower
    from forecaster.services.worker.settings import WorkerSettings
    from forecaster.services.worker.worker import Worker


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_kafka(parser)
    options.add_redis(parser)
    add("--input-topic", type=options.topic, default="comments", help="default: %(default)s")
    add("--output-topic", type=options.topic, default="forecasts", help="default: %(default)s")
    add("--alerts-topic", type=options.topic, default="alerts", help="default: %(default)s")
    options.add_consumer(parser)
    inputs.add_topic_options(parser)
    engine_options.add_options(parser)
    add("--conflate", action=BooleanOptionalAction, default=False, help="one forecast per thread per batch")
    add(
        "--min-change",
        type=options.share,
        default="0",
        help="publish a tick only if it moves the expected new comments by this much, such as 35%% (default: all)",
    )
    add("--every-tick", action=BooleanOptionalAction, default=False, help="give a backlog the ticks of a live stream")
    options.read_environment(parser)


def settings_from(args: Namespace, remembered: Sequence[str] = ()) -> "WorkerSettings":
    from forecaster.services.worker.settings import WorkerSettings

    dead_letter_topic = args.dead_letter_topic or f"{args.input_topic}-dead-letter"
    options.distinct_topics(args.input_topic, args.output_topic, args.alerts_topic, dead_letter_topic)
    features = inputs.features_from(args)
    decoder = inputs.decoder_from(args, [*features, *remembered, *filter(None, [args.sections])])
    if decoder.preset.follow_parents:
        raise InputError(
            "these comments name only their parent; copy them with `forecaster repartition --preset ... --redis ...`, "
            "and serve the copy with no preset"
        )
    return WorkerSettings(
        input_topic=args.input_topic,
        output_topic=args.output_topic,
        alerts_topic=args.alerts_topic,
        dead_letter_topic=dead_letter_topic,
        partitions=args.partitions,
        replication=args.replication_factor,
        group=args.group,
        session_timeout=args.session_timeout,
        decoder=decoder,
        **engine_options.keywords(args, features, inputs.signals_from(args)),
    )


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    # Collections would otherwise walk numba's many objects, and each batch's many times over.
    gc.set_threshold(100_000)
    from forecaster.kafka.broker import Broker
    from forecaster.kafka.topics import describe
    from forecaster.model.modelfile import load_model
    from forecaster.redis.reader import RedisReader
    from forecaster.redis.registry import Registry
    from forecaster.redis.store import Store
    from forecaster.services.worker.worker import Worker
    from forecaster.web.routes import route
    from forecaster.web.server import serving
    from forecaster.web.views import Views

    model = load_model(args.model)
    settings, store = settings_from(args, [*model.features, *model.signals]), Store(args.redis, args.group)
    settings.check_model(model)
    broker = Broker(args.brokers, args.kafka_config)
    describe(broker, args.input_topic)  # an unreachable server is reported before the first run's long compilation
    worker = Worker(settings, model, broker, store)
    for_requests = Store(args.redis, args.group)  # or they could use up the connections that the stream needs
    views = Views(settings, worker, RedisReader(for_requests, worker.topic.partitions), Registry(for_requests))
    with serving(args.http, worker, partial(route, views)) as url:
        daemon.start_logging(args.log_format)
        logging.getLogger(__name__).info("serving %s; a first run compiles for about half a minute", url)
        worker.prepare()
        gc.freeze()
        # The threads that invert need the interpreter for a moment between searches, and must not wait long for it.
        sys.setswitchinterval(0.0005)
        daemon.stop_on_signals(worker.stopping)
        with closing(_follow(args, settings, store, worker)) if settings.learns else nullcontext():
            worker.run()


def _follow(args: Namespace, settings: "WorkerSettings", store: "Store", worker: "Worker") -> "Follower":
    from forecaster.redis.registry import Registry
    from forecaster.services.learner.follower import Follower
    from forecaster.services.learner.supervisor import Supervisor

    passed_on = {name: vars(args)[name] or "" for name in ("redis", "group", "model", "log_format")}
    supervisor = None if args.learn is False else Supervisor(Registry(store), passed_on)
    follower = Follower(settings, store, worker, worker.model.id if args.model else None, supervisor)
    follower.follow()  # so that a restarted worker's first forecast is already by the group's model
    follower.start()
    return follower
