"""Copy a live site to a topic of standard events: Hacker News, Bluesky, a Discourse forum, or any JSON listing."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING

from forecaster.cli.shared import daemon, inputs, options
from forecaster.common.durations import parse_duration
from forecaster.common.errors import InputError
from forecaster.services.ingest.feeds import DISCOURSE_KEY, POLL, SITES

if TYPE_CHECKING:
    from forecaster.services.ingest.feeds.feed import Feed
    from forecaster.services.ingest.follow import SiteFollower


def add_site_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--url", help=f"the API's base or a listing (default: the site's own; Discourse may have {DISCOURSE_KEY})")
    add("--since", type=options.age, default="1d", help="how far back a first start begins (default: %(default)s)")
    every = options.checked(parse_duration, "a duration from 1s up, like 30s or 5m", lambda time: 1 <= time < 1e9)
    add("--every", type=every, default="5m", help="with poll, the time between two readings (default: %(default)s)")


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", choices=[*SITES, POLL])
    add_site_options(parser)
    inputs.add_field_options(parser)
    options.add_signals(parser)
    options.add_kafka(parser)
    add("--redis", metavar="URL", required=True, help="where the position is kept")
    add("--topic", type=options.topic, default="comments", help="default: %(default)s")
    add("--group", help="names its state in Redis (default: follow-SOURCE-TOPIC)")
    add("--dead-letter-topic", type=options.topic, help="default: SOURCE-dead-letter")
    options.add_parents(parser)
    options.add_log_format(parser)
    options.add_http(parser)
    options.read_environment(parser)


def feed_of(source: str, url: str | None, signals: Sequence[str] = ()) -> "Feed":
    """Of one of the `SITES`. Its signals are sent anyway, unless they are as many as Bluesky's likes."""
    from forecaster.events.sources.preset import load_preset, named_signals
    from forecaster.services.ingest.feeds.bluesky import Bluesky
    from forecaster.services.ingest.feeds.discourse import Discourse
    from forecaster.services.ingest.feeds.hackernews import HackerNews

    known = load_preset(source).signals
    if unknown := set(named_signals(signals, source)) - set(known):
        raise InputError(f"{source} has no signal {min(unknown)}, only {', '.join(known)}")
    if source == Bluesky.name:
        return Bluesky(url, likes=bool(signals))
    return HackerNews(url) if source == HackerNews.name else Discourse(url)


def feed_from(source: str, args: Namespace) -> "Feed":
    from forecaster.events.decoder import Decoder, parse_fields
    from forecaster.events.event import SNAPSHOT_TS
    from forecaster.services.ingest.feeds.poll import READ_AT, Poll

    if source != POLL:
        return feed_of(source, args.url, args.signals)
    fields = {SNAPSHOT_TS: f"$header.{READ_AT}", **parse_fields(args.fields or "")}
    # Any name may be mapped, since the fields are passed on to a worker that says which it wants.
    decoder = Decoder(fields, args.preset, features=list(fields), carry=True, signals=inputs.signals_from(args))
    decoder.keep((), signals=decoder.signals)
    return Poll(args.url, args.every, decoder)


def follower_from(args: Namespace) -> "SiteFollower":
    """Creates the topics that are missing."""
    from forecaster.events.sources.preset import load_preset
    from forecaster.kafka import topics
    from forecaster.kafka.broker import Broker
    from forecaster.redis.ancestry import Ancestry
    from forecaster.redis.bookmark import Bookmark
    from forecaster.redis.connection import Connection
    from forecaster.services.ingest.follow import SiteFollower

    if args.shared_names:
        raise InputError("--shared-names is for the worker that reads the copy; give it to `serve`")
    feed, group = feed_from(args.source, args), args.group or f"follow-{args.source}-{args.topic}"
    dead_letters = args.dead_letter_topic or f"{args.source}-dead-letter"
    options.distinct_topics(args.topic, dead_letters)
    connection, ancestry = Connection(args.redis), None
    if args.source != POLL and load_preset(args.source).follow_parents:
        ancestry = Ancestry(args.redis, group, args.keep_ids, args.wait_for_parent)
    broker = Broker(args.brokers, args.kafka_config)
    topics.ensure(broker, args.topic, args.partitions, args.replication_factor)
    topics.ensure(broker, dead_letters, None, args.replication_factor)
    bookmark = Bookmark(connection, group, str(feed))
    return SiteFollower(feed, args.since, broker, (args.topic, dead_letters), bookmark, ancestry)


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    daemon.run_until_stopped(follower_from(args), args)
