"""Forecast every thread in files, as JSON Lines."""

import math
import sys
from argparse import ArgumentParser, Namespace

from forecaster.cli.shared import inputs, options, progress
from forecaster.errors import InputError


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser)
    options.add_model(parser)
    parser.add_argument(
        "--age", type=options.several(options.age), help="thread ages to forecast from (default: the last event's time)"
    )
    options.add_layout(parser)
    options.add_learn(parser)
    options.add_max_age(parser)
    options.add_features(parser)


def run(args: Namespace) -> None:
    from forecaster.learning.online.timeline import learn_along
    from forecaster.messages import Layout
    from forecaster.model.modelfile import load_model
    from forecaster.model.predict import always, predict

    model = load_model(args.model)
    if not args.learn and (args.max_age < math.inf or set(args.features) - set(model.features)):
        raise InputError("--max-age and --features say what to learn from, so they need --learn")
    corpus = inputs.threads_from(args, model.features)
    with progress.steps() as step:
        models = learn_along(corpus, model, args.max_age, args.features, step) if args.learn else always(model)
        for message in predict(models, corpus, Layout(args.horizons, args.intervals), args.age):
            sys.stdout.buffer.write(message + b"\n")
