"""Learn a site's model from its past events."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from forecaster.cli.shared import inputs, options, progress
from forecaster.errors import InputError


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the model file to write")
    options.add_max_age(parser)
    options.add_features(parser)


def run(args: Namespace) -> None:
    from forecaster.learning.description import describe_model
    from forecaster.learning.fit import fit
    from forecaster.model.modelfile import save_model

    if args.out.is_dir() or not os.access(args.out.parent, os.W_OK):
        raise InputError(f"cannot write the model file {args.out}: it needs a file name in a folder you can write to")
    corpus = inputs.threads_from(args).cut(args.max_age)
    with progress.steps() as step:
        model = fit(corpus, step)
    save_model(model, args.out)
    print(f"Wrote model {model.id} to {args.out}.\n{model.provenance.about}\n{describe_model(model, corpus)}")
