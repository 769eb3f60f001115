"""The command line: `python -m mate check` and `python -m mate estimate`."""

import argparse
import gc
import sys
import warnings

import mate
from mate.errors import MateError, MateWarning, StudyError
from mate.io.options import add_reading_options, reading_options
from mate.spec import preset


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="python -m mate", description="Estimate traffic on every link of a network.")
    commands = top.add_subparsers(dest="command", required=True)
    check = commands.add_parser("check", help="list every problem in a study")
    estimate = commands.add_parser("estimate", help="fit a study, validate the fit and write the results")
    for command in (check, estimate):
        command.add_argument("study", help="a study folder; see docs/formats.md")
    estimate.add_argument("--out", required=True, help="the folder for the results")
    estimate.add_argument("--preset", choices=["default", "paper"], default="default", help="the model")
    estimate.add_argument("--seed", type=int, default=0, help="of the fit and of the folds")
    estimate.add_argument("--folds", type=int, default=5, help="of the cross-validation, or 0 for none (default 5)")
    estimate.add_argument("--jobs", type=int, default=-1, help="fits to run at once (default: one for each core)")
    for command in (check, estimate):
        add_reading_options(command)
    return top


def main(arguments: list[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("always", MateWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"notice: {message}", file=sys.stderr)
        try:
            study = mate.read_study(args.study, **reading_options(args))
            if args.command == "check":
                print(f"{study!r}\nNo errors, {len(study.notices)} notices.")
                return 0
            spec = preset(args.preset, args.seed)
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
    status = main()
    gc.freeze()  # spares the seconds that Python would take to collect TensorFlow's objects on exit
    sys.exit(status)
