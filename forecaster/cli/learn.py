"""Learn a group's models apart from its workers, which then need --no-learn."""

import os
import secrets
import signal
from argparse import ArgumentParser, Namespace

from forecaster.cli.shared import daemon, options, progress


def configure(parser: ArgumentParser) -> None:
    options.add_redis(parser)
    parser.add_argument("--model", metavar="FILE", help="start again from this model (default: go on from the group's)")
    options.add_features(parser)
    parser.add_argument("--max-age", type=options.duration, help="follow each thread to this age (default: 7d)")
    options.add_log_format(parser)
    options.read_environment(parser)
    parser.epilog = "Every option is also an environment variable: --redis is FORECASTER_REDIS."


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    from forecaster.events.signals import checked_signals
    from forecaster.model.modelfile import load_model
    from forecaster.redis.store import Store
    from forecaster.services.learner.service import LearnerService
    from forecaster.services.learner.supervisor import TOKEN_VARIABLE, give_way_to_parent

    token = os.environ.get(TOKEN_VARIABLE)  # set if a worker has started this learner
    start = load_model(args.model) if args.model else None
    service = LearnerService(
        Store(args.redis, args.group),
        token or secrets.token_hex(8),
        start,
        args.features,
        checked_signals(args.signals),
        args.max_age,
    )

    def end(*_: object) -> None:
        """At once, since a fit that is under way holds nothing that must be saved."""
        service.release()
        os._exit(0)

    for number in daemon.STOP_SIGNALS:
        signal.signal(number, end)
    if token:
        give_way_to_parent(end)
    progress.end()
    daemon.start_logging(args.log_format)
    try:
        service.run()
    finally:
        service.release()
