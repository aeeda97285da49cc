"""Fit on the earlier threads, forecast the later ones, and report how well that went."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from forecaster.cli.shared import inputs, options, progress
from forecaster.errors import InputError


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    inputs.add_file_options(parser)
    add("--model", metavar="FILE", help="test this model, or `default` for the built-in one, and fit none")
    options.add_max_age(parser)
    add("--age", type=options.several(options.age), default="15m,1h,4h", help="default: %(default)s")
    options.add_layout(parser)
    parser.set_defaults(horizons="1h,6h,20h")
    share = options.checked(float, "a share above 0 and under 1", lambda value: 0 < value < 1)
    add("--train", type=share, default="0.6", help="the share of threads that come before the split (default: 0.6)")
    add("--alerts", metavar="FILE", help="TOML of alert rules to evaluate")
    add("--json", action="store_true", help="print JSON and no table")
    add("--report", metavar="FILE.html", type=Path, help="also write a report with charts")


def run(args: Namespace) -> None:
    from forecaster.alerts.rulefile import load_rules
    from forecaster.backtest import evaluation, report
    from forecaster.learning.fit import fit
    from forecaster.model.corpus import gather
    from forecaster.model.modelfile import load_model

    rules = load_rules(args.alerts)
    model = load_model(None if args.model == "default" else args.model) if args.model else None
    train, test = evaluation.split(gather(inputs.events_from(args)).cut(args.max_age), args.train)
    with progress.steps() as step:
        model = model or fit(train, step)
    results = evaluation.evaluate(model, train, test, args.age, args.horizons, args.intervals, rules)
    print(json.dumps(results, indent=1, allow_nan=False) if args.json else report.as_text(results))
    if args.report:
        try:
            args.report.write_text(report.as_html(results, model, test), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write the report {args.report}: {error.strerror}") from None
