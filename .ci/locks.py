"""Fail if a stage of either pipeline is out of date, so that no report outlives the code that made it."""

import re
import subprocess
import sys

# Generated data are not in git, so their absence alone is no change.
DRY_RUN = ("dvc", "repro", "--all-pipelines", "--dry", "--allow-missing", "--no-run-cache")


def stale_stages() -> list[str]:
    plan = subprocess.run([sys.executable, "-m", *DRY_RUN], check=True, stdout=subprocess.PIPE, text=True).stdout
    return re.findall(r"^Running stage '(.+)':", plan, re.MULTILINE)


if __name__ == "__main__":
    if stale := stale_stages():
        sys.exit(f"Out of date: {', '.join(stale)}. Run `make fresno reproduce`, and commit the reports and locks.")
    print("Both lock files are up to date.")
