"""Print what a model file holds."""

from argparse import ArgumentParser, Namespace

from forecaster.cli.shared import progress


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="FILE", nargs="?", help="or `default`, the built-in model, as with none")


def run(args: Namespace) -> None:
    from forecaster.learning.description import describe_model
    from forecaster.model.modelfile import load_model

    text = describe_model(load_model(args.model))
    progress.end()
    print(text)
