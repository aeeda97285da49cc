"""Forecast every thread in files, as JSON Lines or CSV."""

import math
import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from itertools import chain

from forecaster.cli.shared import inputs, options, progress
from forecaster.common.errors import InputError
from forecaster.common.outputs import check_output, written


def configure(parser: ArgumentParser) -> None:
    inputs.add_file_options(parser)
    options.add_model(parser)
    when = parser.add_mutually_exclusive_group()
    when.add_argument(
        "--age", type=options.several(options.age), help="thread ages to forecast from (default: the last event's time)"
    )
    when.add_argument(
        "--as-of", metavar="TIME", help="forecast every thread as it stood then, such as 2024-01-13T12:00Z"
    )
    when.add_argument(
        "--at", metavar="FILE", help="a table of thread_id and as_of; each row is forecast as of its time"
    )
    options.add_layout(parser)
    options.add_learn(parser)
    options.add_max_age(parser)
    options.add_features(parser)
    options.add_keep_incidents(parser)
    parser.add_argument("--format", choices=["jsonl", "csv"], help="default: jsonl, or csv for an --out that ends so")
    parser.add_argument("--out", metavar="FILE", help="default: standard output")


def run(args: Namespace) -> None:
    from forecaster.cli.shared.first_run import compiling_on_two_cores

    with compiling_on_two_cores():
        _predict(args)


def _predict(args: Namespace) -> None:
    from forecaster.events.times import parse_moment
    from forecaster.files.moments import moments_in_file
    from forecaster.learning.online.timeline import learn_along
    from forecaster.model.asked import at_ages, at_times
    from forecaster.model.base import check_known
    from forecaster.model.messages import Layout
    from forecaster.model.modelfile import load_model
    from forecaster.model.predict import always, predict
    from forecaster.model.table import as_csv, columns_of

    if args.out:
        check_output(args.out, [*args.events, args.model, args.preset, args.at])
    model = load_model(args.model)
    new_features = set(inputs.features_from(args)) - set(model.features)
    if not args.learn:
        check_known(model, (), inputs.signals_from(args), "add --learn, or fit it with --signals")
    if not args.learn and (args.max_age < math.inf or new_features or args.keep_incidents):
        raise InputError("--keep-incidents, --max-age and --features say what to learn from, so they need --learn")
    as_of = None if args.as_of is None else parse_moment(args.as_of, "--as-of", args.date_order)
    if args.at == "-" and "-" in args.events:
        raise InputError("standard input can hold the events or the rows of --at, and not both")
    if args.at == "":
        raise InputError("--at needs the name of a file")
    moments = args.at and moments_in_file(args.at, args.encoding, args.date_order)
    latest = max(moments[1], default=None) if moments else as_of
    corpus, layout = inputs.threads_from(args, model, as_of, latest), Layout(args.horizons, args.intervals)
    asked = at_times(corpus, *moments) if moments else at_ages(corpus, args.age)
    progress.detail(f"forecasting {len(corpus):,} threads")
    models = always(model)
    if args.learn:
        models = learn_along(
            corpus, model, args.max_age, args.features, progress.step, args.keep_incidents, args.signals
        )
    extension = (args.out or "").lower().rpartition(".")[2]
    if (args.format or extension) == "csv":
        chunks = as_csv(columns_of(models, asked, layout, with_times=bool(moments)))
    else:
        chunks = (message + b"\n" for message in predict(models, asked, layout))
    with written(args.out) if args.out else nullcontext(sys.stdout.buffer) as file:
        first = next(chunks, b"")
        if not args.out:
            progress.before_output()
        file.writelines(chain([first], chunks))
