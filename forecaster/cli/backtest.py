"""Fit on the earlier threads, forecast the later ones, and report how well that went."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from forecaster.cli.shared import inputs, options, progress
from forecaster.common.durations import parse_share
from forecaster.common.outputs import check_output, written


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    inputs.add_file_options(parser)
    add(
        "--model",
        metavar="FILE",
        help="test this model, or `default` for the built-in one, and fit none; or learn from it",
    )
    options.add_learn(parser)
    options.add_max_age(parser)
    options.add_features(parser)
    options.add_keep_incidents(parser)
    add("--age", type=options.several(options.age), default="15m,1h,4h", help="default: %(default)s")
    options.add_layout(parser)
    parser.set_defaults(horizons="1h,6h,20h")
    share = options.checked(parse_share, "a share above 0 and under 1", lambda value: 0 < value < 1)
    add("--train", type=share, default="0.6", help="the share of threads that come before the split (default: 0.6)")
    add("--alerts", metavar="FILE", help="TOML of alert rules to evaluate, or `default` for the built-in ones")
    add("--sections", type=options.field, metavar="FIELD", help="for rules that go by section; it is also learned from")
    add("--json", action="store_true", help="print JSON and no table")
    add("--report", metavar="FILE.html", type=Path, help="also write a report with charts")


def run(args: Namespace) -> None:
    from forecaster.cli.shared.first_run import compiling_on_two_cores

    with compiling_on_two_cores():
        _backtest(args)


def _backtest(args: Namespace) -> None:
    from forecaster.alerts.rulefile import load_rules
    from forecaster.backtesting.report import as_html, as_text
    from forecaster.backtesting.run import run_backtest
    from forecaster.files.formats.files import short_name_of
    from forecaster.model.modelfile import load_model

    if args.report:
        check_output(args.report, [*args.events, args.model, args.alerts, args.preset])
    rules = load_rules(args.alerts, args.sections)
    model = load_model(args.model) if args.model else None
    features = inputs.features_from(args)
    args.features = [*args.features, *filter(None, [args.sections])]  # to be read, even for a model that lacks it
    corpus = inputs.threads_from(args, model)
    tested = run_backtest(
        corpus,
        list(map(short_name_of, args.events)),
        model=model,
        learn=args.learn,
        max_age=args.max_age,
        features=features,
        sections=args.sections,
        signals=args.signals,
        share=args.train,
        ages=args.age,
        horizons=args.horizons,
        intervals=args.intervals,
        rules=rules,
        keep_incidents=args.keep_incidents,
        step=progress.step,
    )
    page = as_html(tested) if args.report else ""
    progress.end()
    print(json.dumps(tested.results, indent=1, allow_nan=False) if args.json else as_text(tested.results))
    if args.report:
        with written(args.report) as file:
            file.write(page.encode(errors="backslashreplace"))
