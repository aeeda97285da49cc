"""Learn a site's model from its past events."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from forecaster.cli.shared import inputs, options, progress
from forecaster.common.outputs import check_output


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser)
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the model file to write")
    options.add_max_age(parser)
    options.add_features(parser)
    options.add_keep_incidents(parser)


def run(args: Namespace) -> None:
    from forecaster.learning.description import describe_model
    from forecaster.learning.fit import fit
    from forecaster.model.modelfile import save_model
    from forecaster.threads.gather import up_to_age

    check_output(args.out, [*args.events, args.preset])
    corpus = up_to_age(inputs.threads_from(args), args.max_age)
    model = fit(corpus, progress.step, args.keep_incidents)
    save_model(model, args.out)
    description = describe_model(model, corpus)
    progress.end()
    print(f"Wrote {args.out}.\n{description}")
