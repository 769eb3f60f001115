"""Held-out errors on Roanoke's daily counts, and what each addition earns on Anaheim, whose truth is known."""

from pathlib import Path

from common import errors_against, public_study, report
from joblib import delayed

import mate
from mate.estimators.fitting import PreparedNetwork
from mate.paper.sioux_falls import sioux_falls_spec, without_link_parameters
from mate.validation.cross import combine_folds, run_fold
from mate.validation.folds import sensor_folds
from mate.validation.workers import run_all

SWITCHES = ("choose_priors", "robust", "gravity", "correction", "congested_paths")


def held_out(folder: Path) -> dict[str, dict[str, float]]:
    """Means over five folds and three fold seeds."""
    study, spec = mate.read_study(folder), mate.Spec()
    prepared = PreparedNetwork.of(study, spec)
    folds = [fold for seed in range(3) for fold in sensor_folds(study, 5, seed)]
    table = combine_folds(run_all([delayed(run_fold)(prepared, study, spec, fold) for fold in folds], -1)).table
    return table.set_index("method")[["percent_rmse", "wape", "mdape", "coverage"]].to_dict("index")


def ablation(folder: Path) -> dict[str, dict[str, float]]:
    study = mate.read_study(folder)
    specs = {"default": mate.Spec()} | {f"without {name}": mate.Spec(**{name: False}) for name in SWITCHES}
    specs["paper's model"] = mate.Spec.paper()
    specs["paper's model of section 5.6"] = without_link_parameters(sioux_falls_spec(epochs=60, seed=0))
    return {
        name: errors_against(folder, mate.fit(study, spec, progress=False).estimates) for name, spec in specs.items()
    }


if __name__ == "__main__":
    for name, measure in {"roanoke": held_out, "anaheim": ablation}.items():
        if folder := public_study(name):
            report(name, measure(folder))
