"""What the sensors read on each link, to show beside the estimates."""

import numpy as np
import pandas as pd

from mate.study import SOURCES, Study


def observed_means(study: Study) -> dict[str, np.ndarray]:
    """By period and link: `observed_flow`, `observed_travel_time`, and `observed_total` if sums are counted."""
    rows = pd.MultiIndex.from_product([study.periods, range(len(study.links))])
    means = study.observations.groupby(["period", "link"])[list(SOURCES)].mean().reindex(rows)
    columns = {f"observed_{source}": means[source].to_numpy() for source in SOURCES}
    if len(totals := study.totals[~study.totals.turn & (study.totals.period != "")]):
        by_link = totals.explode("links").astype({"links": int}).groupby(["period", "links"]).flow.mean()
        columns["observed_total"] = by_link.reindex(rows).to_numpy()
    return columns
