"""Held-out errors on Roanoke's daily counts, over three fold seeds."""

import pandas as pd
from common import public_study, report
from joblib import delayed

import mate
from mate.fitting import Groundwork
from mate.validation.cross import collect, run_all, run_fold
from mate.validation.folds import sensor_folds

if __name__ == "__main__" and (folder := public_study("roanoke")):
    study, spec = mate.read_study(folder), mate.Spec()
    groundwork = Groundwork.of(study, spec)
    folds = [fold for seed in range(3) for fold in sensor_folds(study, 5, seed)]
    table: pd.DataFrame = collect(run_all([delayed(run_fold)(groundwork, study, spec, f) for f in folds], -1)).table
    report("roanoke", table.set_index("method")[["percent_rmse", "wape", "mdape", "coverage"]].to_dict("index"))
