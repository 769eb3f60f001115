"""The command line: `mate-traffic`, or `python -m mate`."""

import argparse
import atexit
import gc
import sys
import warnings
from dataclasses import fields
from pathlib import Path

import mate
from mate.delay import CURVES
from mate.errors import MateError, MateWarning, StudyError, command
from mate.io.folder import read_reporting
from mate.io.options import OPTION_NAMES, Options, parse_boolean
from mate.io.report import Report
from mate.spec import preset


def parser() -> argparse.ArgumentParser:
    name = "mate-traffic" if Path(sys.argv[0]).stem == "mate-traffic" else "python -m mate"
    top = argparse.ArgumentParser(name, description="Estimate traffic on every link of a network.")
    commands = top.add_subparsers(dest="command", required=True)
    check = commands.add_parser("check", help="say how a study is read, and list every problem")
    estimate = commands.add_parser("estimate", help="fit a study, validate the fit and write the results")
    for verb in (check, estimate):
        verb.add_argument("study", help="a study folder; see docs/formats.md")
    estimate.add_argument("--out", required=True, help="the folder for the results")
    estimate.add_argument("--preset", choices=["default", "paper"], default="default", help="the model")
    estimate.add_argument("--performance", choices=list(CURVES), help="the delay function (default: the preset's)")
    estimate.add_argument("--seed", type=int, default=0, help="of the fit and of the folds")
    estimate.add_argument("--folds", type=int, default=5, help="of the cross-validation, or 0 for none (default 5)")
    estimate.add_argument("--jobs", type=int, default=-1, help="fits to run at once (default: one for each core)")
    for verb in (check, estimate):
        group = verb.add_argument_group("reading the study (each may also be a column of config.csv)")
        for option in fields(Options):
            action = argparse.BooleanOptionalAction if option.metadata["parse"] is parse_boolean else "store"
            group.add_argument(f"--{option.name.replace('_', '-')}", action=action, help=option.metadata["meaning"])
    return top


def check(folder: str, options: dict[str, object]) -> int:
    """Print what became of each file and column, and then the notices or errors."""
    report = Report()
    try:
        with warnings.catch_warnings(action="ignore", category=MateWarning):
            study = read_reporting(folder, {}, options, report)
    finally:
        for file, fate in report.account.items():
            print(f"{file}: {fate}", flush=True)
    for notice in study.notices:
        print(f"notice: {notice}", file=sys.stderr, flush=True)
    print(f"{study!r}\nNo errors, {len(study.notices)} notices.")
    return 0


@command
def main(arguments: list[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    # Collecting garbage takes a quarter of the time of the imports, and most of that of the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        options = {name: getattr(args, name) for name in OPTION_NAMES}
        if args.command == "check":
            return check(args.study, options)
        study = mate.read_study(args.study, **options)
        spec = preset(args.preset, args.seed, args.performance)
        fit = mate.estimate(study, args.out, spec, folds=args.folds, n_jobs=args.jobs, progress=sys.stderr.isatty())
    except MateError as error:
        print(error if isinstance(error, StudyError) else f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are unchanged.", file=sys.stderr)
        return 130
    print(f"{fit.summary()}\n\nResults are in {args.out}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
