"""The paper's model on the folds of a comparison, as a stage of its own: other estimators change more often."""

from pathlib import Path

import pandas as pd

from mate.errors import MateError
from mate.io.atomic import write_table
from mate.paper import fresno, sioux_falls
from mate.paper.frozen import open_study
from mate.paper.runs import HELD_OUT, Run, validate
from mate.spec import Spec

PAPER = "paper's model"
DIGITS = 7


def write_paper_scores(source: str, target: Path, section: int, epochs: int, folds: int, seed: int) -> None:
    """With the settings that the authors used for held-out links in section 5 (Sioux Falls) or 6 (Fresno)."""
    study = open_study(source)
    if section == 5:
        spec = sioux_falls.without_link_parameters(sioux_falls.sioux_falls_spec(epochs, seed=0))
    else:
        study = fresno.without_time_deviation(study)
        spec = fresno.fresno_spec(epochs, seed=0)
    scores = validate({PAPER: Run(study, spec)}, folds, [seed], n_jobs=-1)
    held_out = scores[scores.links == HELD_OUT].dropna(axis="columns", how="all")
    write_table(target, held_out.assign(folds=folds, epochs=epochs), DIGITS)


def read_paper_scores(path: str, spec: Spec, folds: int, seed: int) -> pd.DataFrame:
    remedy = "Run the stage that writes it, or leave `paper_scores` empty to train the model here."
    if not Path(path).is_file():
        raise MateError(f"{path}: no such file. {remedy}")
    scores = pd.read_csv(path)
    for name, wanted in {"folds": folds, "epochs": spec.epochs, "seed": seed}.items():
        if (scores[name] != wanted).any():
            raise MateError(f"{path} has the scores of {name} = {scores[name].iloc[0]}, not {wanted}. {remedy}")
    return scores
