"""A fit by road section, with both directions together."""

import numpy as np
import pandas as pd

from mate.analysis.grouped_totals import totals_of
from mate.analysis.groupings import PERIOD, SECTION
from mate.analysis.street_names import section_names
from mate.estimators.result import Result
from mate.study import LINK_KEYS
from mate.study.tables import by_period


def two_way_table(fit: Result) -> pd.DataFrame:
    """A row for each section and period, indexed by its first link: its labels, flows, interval and mean speed."""
    study = fit.study
    links = study.links
    names = section_names(study)
    rows = by_period(study, pd.DataFrame({SECTION: names, "link": links.index}), {})
    weight = fit.estimates.flow + 1e-9
    classes = fit.class_columns
    amounts = fit.estimates[classes].assign(
        directions=1,
        distance=weight * np.tile(links.length * study.distance_per_mile, len(study.periods)),
        hours=weight * fit.estimates.travel_time / 60,
    )
    keys = [rows[PERIOD], rows[SECTION]]
    sums = amounts.groupby(keys, sort=False).sum().assign(link=rows.link.groupby(keys, sort=False).first())
    speed = (sums.pop("distance") / sums.pop("hours")).replace([0, np.inf], np.nan)
    flows = totals_of(fit, [SECTION, PERIOD], {"flow": 1.0}).set_index([PERIOD, SECTION])
    table = sums[["link", "directions"]].join([flows, sums[classes], speed.rename("speed")]).reset_index()
    labels = links[[*LINK_KEYS[1:], *(name for name in ("name", "ref", "facility_type") if name in links)]]
    table = table.join(labels, on="link").set_index("link").rename_axis(None)
    return table[[SECTION, *labels, *table.columns.drop([SECTION, *labels])]]
