"""Follow a site, learn it, rank, alert and serve the page, in one process that needs nothing but a folder."""

import gc
import logging
import os
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from forecaster.cli import follow, notify
from forecaster.cli.shared import daemon, engine_options, inputs, options
from forecaster.common.errors import InputError
from forecaster.events.event import COUNTS
from forecaster.services.ingest.feeds import POLL, SITES

if TYPE_CHECKING:
    from forecaster.engine.settings import Settings
    from forecaster.events import Decoder, Event
    from forecaster.services.standalone.durable import DurableEngine

log = logging.getLogger(__name__)

NONE = "none"
SHORTEST_SECRET = 12  # as Discourse demands


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", metavar="FOLDER", required=True, help="where everything is kept; it is made if need be")
    add("--follow", choices=[*SITES, POLL], help="a live site to read")
    follow.add_site_options(parser)
    inputs.add_file_options(parser, "--events")
    notify.add_receivers(parser, required=False)
    engine_options.add_options(parser)
    meaning = "a second address, which serves POST /events alone (default: none)"
    add("--events-http", type=options.address, metavar="HOST:PORT", help=meaning)
    options.add_log_format(parser)
    parser.set_defaults(alerts="default", titles=True, keep_retired="3650d", score_sample="0.25")
    parser.set_defaults(conflate=False, every_tick=False, min_change=0.0)  # they only thin out a topic of forecasts
    options.read_environment(parser)
    parser.epilog = "Every option is also an environment variable: --data is FORECASTER_DATA."


def settings_from(args: Namespace) -> "Settings":
    """Unless the user says otherwise, a learner has all that the site's preset names, and its sections are ranked."""
    from forecaster.engine.settings import Settings
    from forecaster.events.sources.preset import load_preset, named_features, named_signals

    preset = args.preset or (args.follow if args.follow in SITES else None)
    by_default = ["preset"] if preset and (args.learn or not args.model) else []
    features, signals = ([] if names == [NONE] else names or by_default for names in (args.features, args.signals))
    if args.sections is None and preset and "section" in load_preset(preset).names:
        args.sections = "section"
    args.sections, args.alerts = (None if value == NONE else value for value in (args.sections, args.alerts))
    return Settings(**engine_options.keywords(args, named_features(features, preset), named_signals(signals, preset)))


def decoders_from(args: Namespace, engine: "DurableEngine") -> tuple["Decoder", "Decoder", "Decoder | None"]:
    """For our own form of an event, for what the options describe, and for a built-in preset's site.

    A site's records cannot be taken for ours, so where there is such a site, both kinds are read.
    """
    from forecaster.events.decoder import Decoder
    from forecaster.events.sources import BUILT_IN

    labels = engine.settings.labels
    standard = Decoder(date_order=args.date_order, shared_names=args.shared_names)
    described = inputs.decoder_from(args, [*engine.features, *labels], signals=engine.signals)
    site = described if args.follow == POLL or (args.preset in BUILT_IN and not args.fields) else None
    if args.follow in SITES and not (args.preset or args.fields):
        site = Decoder(preset=args.follow, shared_names=args.shared_names)
    for decoder in filter(None, (standard, described, site)):
        decoder.keep(engine.features, labels, engine.signals)
    return standard, described, site


def run(args: Namespace) -> None:
    daemon.exit_on_signals()
    gc.set_threshold(100_000)  # collections would otherwise walk numba's many objects again and again
    from forecaster.folder.contents import Models
    from forecaster.folder.folder import Folder
    from forecaster.folder.reader import FolderReader
    from forecaster.model.modelfile import load_model
    from forecaster.monitoring.learner_metrics import LearnerView
    from forecaster.monitoring.metrics import Metrics
    from forecaster.services.notifier.notifier import Notifier, open_receivers
    from forecaster.services.standalone.courier import FolderCourier
    from forecaster.services.standalone.durable import DurableEngine
    from forecaster.services.standalone.follower import FolderFollower
    from forecaster.services.standalone.intake import Intake
    from forecaster.services.standalone.learning import Learning, model_to_resume
    from forecaster.services.standalone.standalone import Standalone
    from forecaster.web.routes import route
    from forecaster.web.server import serving
    from forecaster.web.views import Views
    from forecaster.web.webhook import SECRET, with_events

    secret, asked_for_signals = os.environ.get(SECRET), bool(args.signals)
    settings, model = settings_from(args), load_model(args.model)
    args.signals = list(settings.signals)
    _check(args, settings, secret)
    settings.check_model(model)
    feed, receivers = args.follow and follow.feed_from(args.follow, args), open_receivers(args.to or [])
    with ExitStack() as stack:
        folder = Folder(Path(args.data).expanduser())
        stack.callback(folder.close)
        model, since = model_to_resume(folder, model if args.model else None) if settings.learns else (model, None)
        metrics = Metrics(settings.layout, [rule.name for rule in settings.rules], model)
        metrics.learner.view = LearnerView() if settings.learns else None
        metrics.learner.since = since or metrics.learner.since
        engine = DurableEngine(folder, settings, model, metrics)
        standard, described, site = decoders_from(args, engine)
        intake = Intake(engine, standard if site is described else described, site)
        main = Standalone(
            engine,
            FolderFollower(feed, args.since, engine, intake, standard) if feed else None,
            Notifier(receivers, partial(FolderCourier, folder=folder, rules=args.rules)) if receivers else None,
            Learning(engine, model) if settings.learns and args.learn is not False else None,
        )
        views = Views(
            settings, main, FolderReader(folder.reader, settings, lambda: engine.pulse), Models(folder.reader)
        )
        url = stack.enter_context(serving(args.http, main, with_events(intake, secret, partial(route, views))))
        if args.events_http:
            stack.enter_context(serving(args.events_http, None, with_events(intake, secret, None), "--events-http"))
        daemon.start_logging(args.log_format)
        log.info("the page is at %s; a first run compiles for about half a minute", url)
        if secret and len(secret) < SHORTEST_SECRET:
            log.warning("%s has under %d characters, and could be guessed", SECRET, SHORTEST_SECRET)
        if not (secret or feed):
            log.warning("no new event can come in: give --follow, or set %s to open POST /events", SECRET)
        main.prepare()
        gc.freeze()
        daemon.stop_on_signals(main.stopping)
        if args.events:
            decoders = [described, *([standard if site is described else site] if site else [])]
            follows_parents = any(decoder.preset.follow_parents for decoder in decoders)
            main.import_history(partial(_past_events, args, decoders, asked_for_signals), follows_parents)
        main.run()


def _check(args: Namespace, settings: "Settings", secret: str | None) -> None:
    if args.url and not args.follow:
        raise InputError("--url needs --follow, which says what kind of site it is")
    if args.events_http and not secret:
        raise InputError("--events-http serves POST /events, which is off unless FORECASTER_SECRET is set")
    if unknown := set(args.rules or ()) - {rule.name for rule in settings.rules}:
        raise InputError(f"--rules names {min(unknown)!r}, which is not among the rules of --alerts")


def _past_events(args: Namespace, decoders: Sequence["Decoder"], asked_for_signals: bool) -> list["Event"]:
    """An export has a post's final score beside its time, which would teach too much. It is used only if asked for."""
    from forecaster.services.ingest.replay import in_order

    failures = []
    for decoder in decoders:
        try:
            events = inputs.events_from(args, decoder)
            return in_order(
                one if asked_for_signals or one.role != COUNTS else one._replace(totals=None) for one in events
            )
        except InputError as error:
            failures.append(error)
    raise failures[0]
