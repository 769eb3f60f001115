"""The command line: `mate-traffic`, or `python -m mate`."""

import argparse
import atexit
import gc
import sys
from dataclasses import fields
from pathlib import Path
from typing import Any

import mate
from mate.analysis.schemes.comparison import by_name, naming
from mate.delay import CURVES
from mate.errors import MateError, StudyError, command
from mate.io.folder import read_by_plan
from mate.io.options import OPTION_NAMES, Options, parse_boolean
from mate.io.plan.entries import PLAN_FILE, Plan
from mate.io.plan.plan_file import write_plan
from mate.spec import preset


def parser() -> argparse.ArgumentParser:
    name = "mate-traffic" if Path(sys.argv[0]).stem == "mate-traffic" else "python -m mate"
    top = argparse.ArgumentParser(name, description="Estimate traffic on every link of a network.")
    commands = top.add_subparsers(dest="command", required=True)
    check = commands.add_parser("check", help="say how a study is read, and list every problem")
    estimate = commands.add_parser("estimate", help="fit a study, validate the fit and write the results")
    for verb in (check, estimate):
        verb.add_argument("study", help="a study folder; see docs/formats.md")
    check.add_argument("--write-plan", action="store_true", help=f"write how it is read to {PLAN_FILE}, to edit")
    estimate.add_argument("--out", required=True, help="the folder for the results")
    estimate.add_argument("--preset", choices=["default", "paper"], default="default", help="the model")
    estimate.add_argument("--performance", choices=list(CURVES), help="the delay function (default: the preset's)")
    estimate.add_argument("--seed", type=int, default=0, help="of the fit and of the folds")
    estimate.add_argument("--folds", type=int, default=5, help="of the cross-validation, or 0 for none (default 5)")
    estimate.add_argument("--jobs", type=int, default=-1, help="fits to run at once (default: one for each core)")
    on = commands.add_parser("on", help="estimate one date from a saved model, and write the results")
    days = commands.add_parser("days", help="list a saved model's dates, the most unusual first")
    export = commands.add_parser("export", help="write a saved model's network and trips for another tool")
    scenario = commands.add_parser("scenario", help="solve schemes on a saved model, and write the results")
    for verb in (on, days, export, scenario):
        verb.add_argument("model", help="a model.mate that estimate wrote")
    on.add_argument("date", help="such as 2019-05-30")
    on.add_argument("--observations", help="a file of that date's readings (default: the study's own)")
    export.add_argument("form", choices=["gmns", "sumo"], help="GMNS tables, or the files of a SUMO simulation")
    scenario.add_argument("schemes", nargs="+", help="TOML files or drawn layers; see docs/scenarios.md")
    scenario.add_argument("--elasticity", type=float, help="of traffic in travel time, such as -0.5 (default: none)")
    scenario.add_argument("--no-intervals", action="store_true", help="leave out the 80%% intervals, which is faster")
    for verb in (on, export, scenario):
        verb.add_argument("--out", required=True, help="the folder for the results")
    for verb in (check, estimate, on):
        title = "reading the study (each may also be a column of config.csv)"
        group = verb.add_argument_group("reading the new observations" if verb is on else title)
        for option in fields(Options):
            action = argparse.BooleanOptionalAction if option.metadata["parse"] is parse_boolean else "store"
            group.add_argument(f"--{option.name.replace('_', '-')}", action=action, help=option.metadata["meaning"])
    return top


def check(folder: str, options: dict[str, object], writes_plan: bool) -> int:
    """Print the plan of each file and column, and then the notices or errors."""
    plan = Plan()
    try:
        study = read_by_plan(folder, {}, options, plan)
    except StudyError as error:
        show_plan(plan, folder, writes_plan, error)
        raise
    show_plan(plan, folder, writes_plan)
    for notice in study.notices:
        print(f"notice: {notice}", file=sys.stderr, flush=True)
    print(f"{study!r}\nNo errors, {len(study.notices)} notices.")
    return 0


def show_plan(plan: Plan, folder: str, writes_plan: bool, error: StudyError | None = None) -> None:
    """A plan that leads to an error is written too, since correcting it is the remedy."""
    for line in plan.described():
        print(line, flush=True)
    if writes_plan and (plan.files or not error):
        print(f"The plan is written to {write_plan(plan, Path(folder).expanduser())}. Edit it, and check again.")


def solve_schemes(model: str, files: list[str], out: Path, **options: Any) -> None:
    """One scheme's results go into `out`. Of several, each has a folder there, beside the table that compares them."""
    from mate.export.results import check_destination, write_comparison

    fit = mate.load(model)
    schemes = by_name(files)
    is_single = len(schemes) == 1
    folders = {name: out if is_single else out / name for name in schemes}
    if not is_single:
        check_destination(out, "comparison")
    for folder in folders.values():
        check_destination(folder, "scenario", fit.study)
    solved = {}
    for name, file in schemes.items():
        with naming(name):
            solved[name] = fit.scenario(file, progress=sys.stderr.isatty(), **options)
    for name, scenario in solved.items():
        scenario.write(folders[name])
        print(f"{name}\n\n{scenario}\n")
    if not is_single:
        write_comparison(out, fit.study, fit.compare(solved))
    print(f"Results are in {out}")


@command
def main(arguments: list[str] | None = None) -> int:
    args = parser().parse_args(arguments)
    # Collecting garbage takes a quarter of the time of the imports, and most of that of the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        options = {name: getattr(args, name, None) for name in OPTION_NAMES}
        if args.command == "days":
            print(mate.load(args.model).days.round(2).to_string(index=False, na_rep=""))
            return 0
        if args.command == "export":
            mate.load(args.model).export(args.out, args.form)
            print(f"Results are in {args.out}")
            return 0
        if args.command == "on":
            day = mate.load(args.model).on(args.date, args.observations, **options)
            day.write(args.out)
            print(f"{day}\n\nResults are in {args.out}")
            return 0
        if args.command == "scenario":
            solving = {"elasticity": args.elasticity, "intervals": not args.no_intervals}
            solve_schemes(args.model, args.schemes, Path(args.out).expanduser(), **solving)
            return 0
        if args.command == "check":
            return check(args.study, options, args.write_plan)
        study = mate.read_study(args.study, **options)
        spec = preset(args.preset, args.seed, args.performance)
        fit = mate.estimate(study, args.out, spec, folds=args.folds, n_jobs=args.jobs, progress=sys.stderr.isatty())
    except MateError as error:
        print(error if isinstance(error, StudyError) else f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are unchanged.", file=sys.stderr)
        return 130
    from mate.plots.verdict import printed_verdict  # loads what check does without

    print(f"{printed_verdict(fit)}\n\nResults are in {args.out}. Start with report.html, which has the details.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
