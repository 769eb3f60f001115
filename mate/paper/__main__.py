"""The commands of the DVC stages; see docs/reproduce.md."""

import argparse
import sys
from pathlib import Path

from mate.errors import MateError, command


@command
def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m mate.paper", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", help="execute a notebook with a section of a parameter file")
    run.add_argument("notebook", type=Path)
    run.add_argument("report", type=Path, help="the folder to write; its name selects the section")
    run.add_argument("--params", type=Path, default=Path("params.yaml"))
    record = commands.add_parser("record", help="store in a notebook the outputs that nbval compares")
    record.add_argument("notebook", type=Path)
    fresno = commands.add_parser("fresno", help="download and convert the Fresno data")
    fresno.add_argument("folder", type=Path)
    fresno.add_argument("--hours", default="peak")
    report = commands.add_parser("report", help="write README.md in a folder of reports, from their metrics")
    report.add_argument("template", type=Path)
    report.add_argument("reports", type=Path)
    check = commands.add_parser("verify", help="rerun every stage in a copy, and compare with the committed results")
    check.add_argument("--fresno", action="store_true", help="Fresno's stages too, which download their data")
    given = parser.parse_args(arguments)
    try:
        if given.command == "run":
            from mate.paper.runner import run_notebook

            run_notebook(given.notebook, given.report, given.params)
        elif given.command == "record":
            from mate.paper.runner import record_checks

            record_checks(given.notebook)
        elif given.command == "fresno":
            from mate.io.fresno import prepare

            prepare(given.folder, given.hours)
        elif given.command == "verify":
            from mate.paper.verify import verify

            return 0 if verify(Path(), given.fresno) else 1
        else:
            from mate.paper.report import write_report

            write_report(given.template, given.reports)
    except MateError as error:
        print(error, file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
