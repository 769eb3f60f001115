"""What each addition earns on Anaheim, whose truth is known."""

from pathlib import Path

from common import errors_against, public_study, report

import mate
from mate.paper.sioux_falls import sioux_falls_spec, without_link_parameters

SWITCHES = ("choose_priors", "robust", "gravity", "correction", "congested_paths")


def ablation(folder: Path) -> dict[str, dict[str, float]]:
    study = mate.read_study(folder)
    specs = {"default": mate.Spec()} | {f"without {name}": mate.Spec(**{name: False}) for name in SWITCHES}
    specs["paper's model"] = mate.Spec.paper()
    specs["paper's model of section 5.6"] = without_link_parameters(sioux_falls_spec(epochs=60, seed=0))
    return {
        name: errors_against(folder, mate.fit(study, spec, progress=False).estimates) for name, spec in specs.items()
    }


if __name__ == "__main__":
    if folder := public_study("anaheim"):
        report("anaheim", ablation(folder))
