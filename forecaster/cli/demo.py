"""Start embedded servers and a worker, stream threads through them, and show it learn and forecast."""

import os
import random
import signal
import subprocess
import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, NoReturn

from forecaster.cli.follow import feed_of
from forecaster.cli.shared import daemon, inputs, options, progress
from forecaster.common.durations import DAY, format_duration
from forecaster.common.errors import InputError
from forecaster.events import Event
from forecaster.events.event import LINK, TITLE
from forecaster.services.ingest.feeds import DISCOURSE_KEY, DISCOURSE_USER, SITES

if TYPE_CHECKING:
    from forecaster.cli.shared.screen import Screen

FORECASTER = sys.executable, "-P", "-m", "forecaster"
SPAN = 2 * DAY  # of the simulated stream
FURTHER = DAY  # for which the simulated site goes on in real time, under --stay
THREADS_A_DAY = 250
SECONDS = 60  # that the stream lasts unless --speed says otherwise
SESSION_TIMEOUT = 10  # the embedded broker takes half of this to admit a consumer
BLUESKY_SINCE = 900  # a day of it would not fit in the embedded broker

# The simulated site is a forum about hobbies. A title is one of its section's subjects in one of the phrases.
SECTION = "section"
SUBJECTS = {
    "Cooking": "sourdough, cast iron, pressure cookers, fresh pasta, home-made kimchi, batch cooking, carbon steel "
    "knives, induction hobs, cold brew, pizza stones",
    "Cycling": "tubeless tyres, cargo bikes, winter commuting, waxed chains, steel frames, dynamo lights, hub gears, "
    "folding bikes, bike camping, leather saddles",
    "Gardening": "raised beds, no-dig plots, drip irrigation, worm bins, balcony tomatoes, wildflower lawns, cold "
    "frames, seed swaps, dwarf apple trees, rain barrels",
    "Workshop": "hand planes, pull saws, pocket screws, shellac, dust extractors, reclaimed oak, water stones, "
    "dovetail jigs, hide glue, track saws",
}
PHRASES = (
    "What do you wish you had known about {}?",
    "A year with {}: what worked and what did not",
    "Unpopular opinion: we talk too much about {}",
    "Why I gave up on {}",
    "Is there a cheap way to get started with {}?",
    "I was wrong about {}",
    "A beginner's questions about {}",
    "Show us your results with {}",
    "My neighbour swears by {}. Should I?",
    "The case against {}",
    "Three mistakes I made with {}",
    "Has anyone else had trouble with {}?",
    "Notes from a weekend course on {}",
    "Help me settle an argument about {}",
    "Back to {} after ten years",
    "What is the best book on {}?",
    "How much have you spent on {}?",
    "Finally had some luck with {}",
    "Talk me out of {}",
)


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser, "--events")
    parser.add_argument("--follow", choices=SITES, help="show a live site's threads, until Ctrl-C")
    parser.add_argument("--url", help="with --follow, the API's base (default: the site's own; Discourse needs one)")
    parser.add_argument("--since", type=options.age, help="with --follow (default: 1d, or 15m for Bluesky)")
    options.add_model(parser)
    options.add_features(parser)
    meaning = "also rank threads within each value of this field (default: a simulated or followed site's sections)"
    parser.add_argument("--sections", type=options.field, metavar="FIELD", help=meaning)
    options.add_horizons(parser)
    parser.add_argument("--alerts", metavar="FILE", help="TOML of alert rules (default: built in)")
    parser.add_argument("--speed", type=options.speed, help=f"times real time, or max (default: to last {SECONDS} s)")
    parser.add_argument("--http", type=options.address, metavar="HOST:PORT", help="default: a free port on loopback")
    parser.add_argument("--stay", action="store_true", help="keep the page up after the stream ends, until Ctrl-C")


def run(args: Namespace) -> None:
    if args.follow:
        if args.events or args.speed:
            raise InputError("--follow shows a live site, and so takes neither --events nor --speed")
        feed_of(args.follow, args.url)  # a wrong URL or a missing extra is reported before anything is started
    elif args.url or args.since is not None:
        raise InputError("--url and --since need --follow")
    _settle_names(args)
    for number in daemon.STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    try:
        _show(args)
    except KeyboardInterrupt:
        print("\nStopped.", file=sys.stderr)


def _settle_names(args: Namespace) -> None:
    """Leave the options holding the names of the features, the signals and the sections' field."""
    from forecaster.events.sources.preset import load_preset, named_features, named_signals

    preset = args.follow or args.preset
    if args.follow and args.follow != "bluesky" and not args.model:
        args.signals = args.signals or ["preset"]
    args.features, args.signals = named_features(args.features, preset), named_signals(args.signals, preset)
    has_sections = SECTION in load_preset(preset).names if preset else not args.events
    args.sections = args.sections or (SECTION if has_sections else None)


def _events(args: Namespace) -> list[Event]:
    from forecaster.model.fitted.site import SiteModel
    from forecaster.model.modelfile import load_model
    from forecaster.model.simulate import simulate
    from forecaster.services.ingest.replay import in_order

    model = load_model(args.model)
    if args.follow:
        return []
    if args.events:
        return in_order(inputs.events_from(args))
    if not args.model and isinstance(model, SiteModel):
        # The site is busier than the built-in model expects, which leaves something to learn.
        classes = model.classes
        busier = replace(classes, mass=12 * classes.mass**0.4, mass_shape=classes.mass_shape + 1.5)
        model = SiteModel(busier, [])
    span = SPAN + FURTHER
    events = simulate(model, threads=round(THREADS_A_DAY * span / DAY), seed=1, span=span, max_age=SPAN)
    return _with_titles([event for event in events if event.ts <= events[0].ts + span], args.sections)


def _with_titles(events: list[Event], section_field: str) -> list[Event]:
    """Give each post an invented title and section, and a link that leads nowhere."""
    labels = [
        {TITLE: phrase.format(subject), section_field: section}
        for section, subjects in SUBJECTS.items()
        for subject in subjects.split(", ")
        for phrase in PHRASES
    ]
    random.Random(1).shuffle(labels)
    unused = cycle(labels)
    return [
        event._replace(other=next(unused) | {LINK: f"https://forum.example/t/{event.thread_id}"})
        if event.event_id == event.thread_id
        else event
        for event in events
    ]


def _split_at_present(events: list[Event], speed: float) -> tuple[list[Event], list[Event]]:
    """Move the simulated site in time, so that its stream ends at the present. Also gives the events after that."""
    end = events[0].ts + SPAN
    shift = time.time() + min(SPAN / speed, SPAN) - end
    moved = [event._replace(ts=event.ts + shift) for event in events]
    streamed = sum(event.ts <= end for event in events)
    return moved[:streamed], moved[streamed:]


def _worker_options(args: Namespace) -> list[str]:
    values = {
        "--horizons": ",".join(map(format_duration, args.horizons)),
        "--alerts": args.alerts or "default",
        "--model": args.model,
        "--sections": args.sections,
        "--features": ",".join(args.features),
        "--signals": ",".join(args.signals),
        "--shared-names": ",".join(args.shared_names),
        "--session-timeout": SESSION_TIMEOUT,
        "--score-sample": 0.5,
    }
    return ["--titles", *(f"{name}={value}" for name, value in values.items() if value)]


def _ask_to_end(worker: "subprocess.Popen[bytes]") -> None:
    """Before it is killed, so that it ends its learner first."""
    worker.terminate()
    with suppress(subprocess.TimeoutExpired):
        worker.wait(3)


def _follow(args: Namespace, servers: list[str], screen: "Screen") -> NoReturn:
    """The follower's warnings go straight to the terminal."""
    command = [*FORECASTER, "follow", args.follow, *servers]
    if args.since is not None:
        command += ["--since", f"{args.since:.0f}"]
    elif args.follow == "bluesky":
        command += ["--since", str(BLUESKY_SINCE)]
    command += ["--url", args.url] if args.url else []
    command += ["--signals", ",".join(args.signals)] if args.follow == "bluesky" and args.signals else []
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as follower:
        try:
            while follower.poll() is None:
                screen.update(0.2)
        finally:
            follower.kill()  # its position goes with the demo's Redis, so there is nothing to save
    raise InputError("the follower has stopped")


def _show(args: Namespace) -> None:
    print("Starting a broker, Valkey and a worker. The first run compiles for about a minute.", file=sys.stderr)
    from forecaster.alerts.rulefile import load_rules
    from forecaster.cli.shared.screen import Screen
    from forecaster.kafka.broker import Broker
    from forecaster.kafka.consumer import Source
    from forecaster.kafka.producer import Sink
    from forecaster.learning.online.contest import FEWEST_THREADS
    from forecaster.services.embedded import HOST, Server, free_port, kafka_server, redis_server
    from forecaster.services.ingest.replay import replay
    from forecaster.services.worker.warmup import warm_up_learner

    load_rules(args.alerts, args.sections)  # before anything is started
    events, horizons = _events(args), list(map(format_duration, args.horizons))
    for name in {name for name in os.environ if name.startswith("FORECASTER_")} - {DISCOURSE_KEY, DISCOURSE_USER}:
        del os.environ[name]  # settings meant for a real deployment must not reach the demo's worker
    with ExitStack() as stack:
        kafka, redis = stack.enter_context(kafka_server()), stack.enter_context(redis_server())
        host, port = args.http or (HOST, free_port())
        servers = ["--brokers", kafka.address, "--partitions", "1", "--redis", f"redis://{redis.address}"]
        command = [*FORECASTER, "serve", *servers, "--http", f"{host}:{port}", *_worker_options(args)]
        worker = stack.enter_context(Server(command, port, patience=300))
        stack.callback(_ask_to_end, worker.process)
        print(f"The page is at http://{worker.address}/", file=sys.stderr)

        if not args.model and len({event.thread_id for event in events}) > FEWEST_THREADS:
            warm_up_learner()  # or it would still be compiling when the stream ends
        broker = Broker(kafka.address)
        sink = stack.enter_context(closing(Sink(broker)))
        source = stack.enter_context(closing(Source(broker, ["forecasts"], "demo", SESSION_TIMEOUT)))
        screen = Screen(source, kafka.address, worker, horizons)
        screen.wait_until_ready()
        progress.end()
        if args.follow:
            _follow(args, servers, screen)
        speed = args.speed or max((events[-1].ts - events[0].ts if args.events else SPAN) / SECONDS, 1)
        events, further = (events, []) if args.events else _split_at_present(events, speed)
        screen.expect(len(events))
        for _ in replay(events, sink, "comments", speed):
            screen.update()
        screen.finish()
        if args.stay:
            for _ in replay(further, sink, "comments", speed=1):
                time.sleep(1)
        while args.stay:
            time.sleep(1)
