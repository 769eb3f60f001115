"""The annual average of each counted site, by its own counts and the factors alone."""

import numpy as np
import pandas as pd

from mate.estimators.metrics import Z_80
from mate.study import LINK_KEYS, Study
from mate.study.junctions import split_junctions
from mate.study.sensors import readings, site_names


def annual_table(study: Study) -> pd.DataFrame:
    """A row for each site and period. A sum of links is `a+b`, and a day's total beside periods has no period."""
    study = split_junctions(study)
    counts = readings(study)["flow"]
    site = counts.site_of_sample
    counted = pd.concat([study.observations.dropna(subset="flow"), study.totals], ignore_index=True)
    table = study.links[LINK_KEYS].iloc[counts.links[site]].reset_index(drop=True)
    reach = np.exp(Z_80 * counted.flow_sd / counted.flow.clip(lower=1))
    return table.assign(
        link_id=site_names(study, counts.sites).array[site],
        period=counted.period,
        sensor_id=counted.flow_sensor,
        flow=counted.flow,
        flow_low=counted.flow / reach,
        flow_high=counted.flow * reach,
    )
