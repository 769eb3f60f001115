"""Fail if a stage of either pipeline is out of date, so that no report outlives the code that made it."""

import re
import subprocess
import sys

# Generated data are not in git, so their absence alone is no change.
DRY_RUN = ("dvc", "repro", "--all-pipelines", "--dry", "--allow-missing", "--no-run-cache")
STALE = re.compile(r"(?:Running stage|failed to reproduce) '(.+?)':")


def stale_stages() -> list[str]:
    """The first ones at least: a dry run fails at a stale stage whose input is missing, and goes no further."""
    plan = subprocess.run([sys.executable, "-m", *DRY_RUN], capture_output=True, text=True)
    stale = list(dict.fromkeys(STALE.findall(plan.stdout + plan.stderr)))
    if plan.returncode and not stale:
        sys.exit(plan.stderr)
    return stale


if __name__ == "__main__":
    if stale := stale_stages():
        sys.exit(f"Out of date: {', '.join(stale)}. Run `make fresno reproduce`, and commit the reports and locks.")
    print("Both lock files are up to date.")
