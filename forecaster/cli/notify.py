"""Deliver the alerts topic to webhooks, and through Apprise to chat channels, mail and more."""

import re
from argparse import Action, ArgumentParser, Namespace
from contextlib import closing
from typing import Any

from forecaster.cli.shared import daemon, options
from forecaster.common.errors import InputError

_BETWEEN_URLS = re.compile(r"[\s,]+(?=(?:[\w-]+=)?\w+://)")


class _Extend(Action):
    """As argparse's `extend`, but the command line replaces what the environment gave."""

    def __call__(self, parser: ArgumentParser, namespace: Namespace, values: Any, option: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        setattr(namespace, self.dest, values if earlier is self.default else [*earlier, *values])


def add_receivers(parser: ArgumentParser, required: bool) -> None:
    parser.add_argument(
        "--to",
        action=_Extend,
        type=lambda text: _BETWEEN_URLS.split(text.strip()),
        required=required,
        metavar="[NAME=]URL",
        help="http or https for a webhook, or one of Apprise's such as slack://A/B/C; give it once for each receiver",
    )
    meaning = "deliver only these rules' alerts (default: all)"
    parser.add_argument("--rules", type=options.several(str.strip), metavar="NAME,...", help=meaning)


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    options.add_brokers(parser)
    add_receivers(parser, required=True)
    add("--topic", type=options.topic, default="alerts", help="default: %(default)s")
    add("--group", default="forecaster-notify", help="begins each receiver's consumer group (default: %(default)s)")
    add("--session-timeout", type=options.duration, default="10s", help="default: %(default)s")
    options.add_http(parser)
    options.add_log_format(parser)
    options.read_environment(parser)


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    from forecaster.kafka import topics
    from forecaster.kafka.broker import Broker
    from forecaster.services.notifier.notifier import from_topic, open_receivers
    from forecaster.services.notifier.topic_courier import Subscription

    for name, value in vars(args).items():
        if name != "to" and "://" in str(value):  # a later message would quote it
            raise InputError(f"--{name.replace('_', '-')} takes no URL")
    if args.rules and not all(args.rules):
        raise InputError("--rules has an empty name")
    receivers = open_receivers(args.to)
    with closing(Broker(args.brokers, args.kafka_config)) as broker:
        topics.ensure(broker, args.topic)
    notifier = from_topic(receivers, broker, Subscription(args.topic, args.group, args.session_timeout, args.rules))
    daemon.run_until_stopped(notifier, args)
