"""Forecast every thread in files, as JSON Lines."""

import sys
from argparse import ArgumentParser, Namespace

from forecaster.cli.shared import inputs, options


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser)
    options.add_model(parser)
    parser.add_argument(
        "--age", type=options.several(options.age), help="thread ages to forecast from (default: the last event's time)"
    )
    options.add_layout(parser)


def run(args: Namespace) -> None:
    from forecaster.messages import Layout
    from forecaster.model.corpus import gather
    from forecaster.model.modelfile import load_model
    from forecaster.model.predict import predict

    corpus = gather(inputs.events_from(args))
    for message in predict(load_model(args.model), corpus, Layout(args.horizons, args.intervals), args.age):
        sys.stdout.buffer.write(message + b"\n")
