"""Read events from Kafka, keep state in Redis, and publish forecasts and alerts."""

import gc
import logging
import math
import sys
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from typing import TYPE_CHECKING

from forecaster.cli.shared import daemon, inputs, options
from forecaster.common.durations import parse_share
from forecaster.common.errors import InputError
from forecaster.events.event import LINK, TITLE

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
    options.add_model(parser)
    add(
        "--learn", action=BooleanOptionalAction, help="run the group's learner when none runs (default: unless --model)"
    )
    options.add_features(parser)
    add("--sections", type=options.field, metavar="FIELD", help="also rank threads within each value of this field")
    add(
        "--titles", action=BooleanOptionalAction, help="keep each post's title and link (default: if --fields maps one)"
    )
    options.add_layout(parser)
    add("--alerts", metavar="FILE", help="TOML of alert rules, or `default` for the built-in ones")
    add(
        "--max-alert-age", type=options.duration, default=math.inf, help="drop alerts older than this by the wall clock"
    )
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
        ("--max-skew", "1m", "how far ahead of its arrival, before that time is used instead"),
    ):
        add(name, type=options.duration, default=default, help=f"{meaning} (default: %(default)s)")
    share = options.checked(parse_share, "a share from 0 to 1", lambda value: 0 <= value <= 1)
    add(
        "--min-change",
        type=share,
        default="0",
        help="publish a tick only if it moves the expected new comments by this much, such as 35%% (default: all)",
    )
    add("--every-tick", action=BooleanOptionalAction, default=False, help="give a backlog the ticks of a live stream")
    add("--score-sample", type=share, default="0.02", help="share of forecasts scored live (default: %(default)s)")
    options.read_environment(parser)


def settings_from(args: Namespace, remembered: Sequence[str] = ()) -> "WorkerSettings":
    from forecaster.alerts.rulefile import load_rules
    from forecaster.events.decoder import parse_fields
    from forecaster.services.worker.settings import WorkerSettings

    dead_letter_topic = args.dead_letter_topic or f"{args.input_topic}-dead-letter"
    options.distinct_topics(args.input_topic, args.output_topic, args.alerts_topic, dead_letter_topic)
    features, fields = inputs.features_from(args), parse_fields(args.fields or "")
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
        horizons=tuple(args.horizons),
        intervals=tuple(args.intervals),
        rank_quantiles=tuple(args.rank_quantiles),
        conflate=args.conflate,
        every_tick=args.every_tick,
        min_change=args.min_change,
        first_tick=args.first_tick,
        retire_after=args.retire_after,
        keep_retired=args.keep_retired,
        max_future=args.max_future,
        max_skew=args.max_skew,
        score_sample=args.score_sample,
        max_alert_age=args.max_alert_age,
        sections=args.sections,
        titles=bool(fields.keys() & {TITLE, LINK}) if args.titles is None else args.titles,
        features=tuple(features),
        signals=tuple(inputs.signals_from(args)),
        learns=bool(args.learn or not args.model),
        rules=load_rules(args.alerts),
        decoder=decoder,
    )


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    # Collections would otherwise walk numba's many objects, and each batch's many times over.
    gc.set_threshold(100_000)
    from forecaster.kafka.broker import Broker
    from forecaster.kafka.topics import describe
    from forecaster.model.modelfile import load_model
    from forecaster.redis.store import Store
    from forecaster.services.worker.worker import Worker
    from forecaster.web.routes import route
    from forecaster.web.server import serving
    from forecaster.web.views import Views

    model = load_model(args.model)
    settings, store = settings_from(args, [*model.features, *model.signals]), Store(args.redis, args.group)
    settings.check_features(model)
    broker = Broker(args.brokers, args.kafka_config)
    describe(broker, args.input_topic)  # an unreachable server is reported before the first run's long compilation
    worker = Worker(settings, model, broker, store)
    views = Views(settings, Store(args.redis, args.group), worker)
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
