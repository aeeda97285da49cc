"""Print simulated threads as JSON Lines events, in time order."""

import sys
from argparse import ArgumentParser, Namespace

from forecaster.cli.shared import options, progress
from forecaster.events import encode


def configure(parser: ArgumentParser) -> None:
    options.add_model(parser)
    parser.add_argument("--threads", type=options.count, default=100, help="default: %(default)s")
    seed = options.checked(int, "a whole number, zero or more", lambda value: value >= 0)
    parser.add_argument("--seed", type=seed, default=0, help="default: %(default)s")
    parser.add_argument("--span", type=options.age, default="1d", help="over which posts appear (default: %(default)s)")
    parser.add_argument("--max-age", type=options.duration, default="1d", help="of a thread (default: %(default)s)")


def run(args: Namespace) -> None:
    from forecaster.model.modelfile import load_model
    from forecaster.model.simulate import simulate

    events = simulate(load_model(args.model), args.threads, args.seed, args.span, args.max_age)
    progress.before_output()
    for event in events:
        sys.stdout.buffer.write(encode(event) + b"\n")
