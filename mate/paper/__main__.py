"""The commands of the DVC stages; see docs/reproduce.md. Each imports only its own code."""

import argparse
import sys
from contextlib import nullcontext
from pathlib import Path
from pkgutil import resolve_name

from mate.errors import MateError, command
from mate.paper.tracing import traced


def parser() -> argparse.ArgumentParser:
    """Each command names a function, which takes the command's arguments by name."""
    top = argparse.ArgumentParser("python -m mate.paper", description=__doc__)
    top.add_argument("--trace", type=Path, help="a file in which to list the files of mate/ that the command uses")
    commands = top.add_subparsers(dest="command", required=True)

    def add(name: str, function: str, meaning: str) -> argparse.ArgumentParser:
        verb = commands.add_parser(name, help=meaning)
        verb.set_defaults(function=function)
        return verb

    run = add("run", "mate.paper.runner:run_notebook", "execute a notebook with a section of a parameter file")
    run.add_argument("notebook", type=Path)
    run.add_argument("report", type=Path, help="the folder to write; its name selects the section")
    run.add_argument("--params", type=Path, default=Path("params.yaml"))
    record = add("record", "mate.paper.runner:record_checks", "store in a notebook the outputs that nbval compares")
    record.add_argument("notebook", type=Path)
    fresno = add("fresno", "mate.io.fresno:prepare", "download and convert the Fresno data")
    fresno.add_argument("folder", type=Path)
    fresno.add_argument("--hours", default="peak")
    authors = add("authors", "mate.paper.authors_samples:prepare", "download the authors' Sioux Falls, as a study")
    authors.add_argument("folder", type=Path)
    freeze = add("freeze", "mate.paper.freezing:freeze", "read a study, and write it as stable bytes")
    freeze.add_argument("source", help='a study folder, or "toy"')
    freeze.add_argument("target", type=Path, help="a file whose name ends in .frozen")
    score = add("score", "mate.paper.paper_scores:write_paper_scores", "cross-validate the paper's model")
    score.add_argument("source", help="a study folder, or a frozen study")
    score.add_argument("target", type=Path, help="a CSV file")
    score.add_argument("--section", type=int, choices=[5, 6], required=True, help="of the paper, for its settings")
    for option in ("--epochs", "--folds", "--seed"):
        score.add_argument(option, type=int, required=True)
    report = add("report", "mate.paper.report:write_report", "write README.md in a folder of reports, from the metrics")
    report.add_argument("template", type=Path)
    report.add_argument("reports", type=Path)
    verify = add("verify", "mate.paper.verify:verify", "rerun every stage in a copy, and compare the results")
    verify.set_defaults(checkout=Path())
    verify.add_argument("--fresno", action="store_true", help="Fresno's stages too, which download their data")
    return top


@command
def main(arguments: list[str] | None = None) -> int:
    given = vars(parser().parse_args(arguments))
    del given["command"]
    trace = given.pop("trace")
    try:
        with traced(trace) if trace else nullcontext():
            outcome = resolve_name(given.pop("function"))(**given)
    except MateError as error:
        print(error, file=sys.stderr)
        return 2
    return 1 if outcome is False else 0


if __name__ == "__main__":
    sys.exit(main())
