"""Fit on the earlier threads, forecast the later ones, and report how well that went."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from forecaster.cli.shared import inputs, options, progress
from forecaster.errors import InputError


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
    from forecaster.learning.online.timeline import learn_along
    from forecaster.model.modelfile import load_model
    from forecaster.model.predict import always

    rules = load_rules(args.alerts)
    model = load_model(args.model)
    if args.model and not args.learn and (unknown := set(args.features) - set(model.features)):
        raise InputError(f"the model does not know the feature {min(unknown)}; add --learn, or leave out --model")
    corpus = inputs.threads_from(args, model.features).cut(args.max_age)
    train, test = evaluation.split(corpus, args.train)
    with progress.steps() as step:
        if args.learn:
            models = learn_along(corpus, model, args.max_age, args.features, step)
        else:
            models = always(model if args.model else fit(train, step))
        results, past = evaluation.evaluate(models, train, test, args.age, args.horizons, args.intervals, rules)
    print(json.dumps(results, indent=1, allow_nan=False) if args.json else report.as_text(results))
    if args.report:
        try:
            args.report.write_text(report.as_html(results, past.fits, test), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write the report {args.report}: {error.strerror}") from None
