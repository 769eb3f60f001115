"""Held-out counts, scored group by group. A count is a site's mean in one period, and folds are pooled."""

import numpy as np
import pandas as pd

from mate.estimators.metrics import geh
from mate.study import Study
from mate.study.junctions import turn_links
from mate.study.tables import as_matrix
from mate.validation.tables import MODEL, scores_by_group, volume_groups

LONGEST_GEH_PERIOD = 4  # hours; the mean hour of a longer period is no hourly flow
DAILY = "mean of daily"  # the period of a daily total in a study of shorter periods
NO_CLASS, CONNECTOR, ALL = "no class", "connector", "All"


def road_classes(study: Study) -> pd.Series:
    """Each link's facility type, with connectors apart from the roads."""
    links = study.links
    return links.facility_type.replace("", NO_CLASS).mask(links.connector & ~turn_links(study), CONNECTOR)


def rmse_by_volume(flows: pd.DataFrame) -> pd.DataFrame:
    groups = flows.observed.groupby(volume_groups(flows))
    low, high = (groups.transform(end).map("{:,.0f}".format) for end in ("min", "max"))
    return _rmse(flows, (low + " to " + high).rename("counted volume"))


def rmse_by_class(flows: pd.DataFrame) -> pd.DataFrame:
    return _rmse(flows, flows.road_class.rename("road class"))


def _rmse(flows: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    """`counts`, and each method's %RMSE, from the quietest group to the busiest and then for all."""
    order, methods = flows.observed.groupby(group).mean().sort_values(kind="stable").index, flows.method.unique()
    parts = []
    for key, names in ((group, order), (pd.Series(ALL, group.index, name=group.name), [ALL])):
        table = scores_by_group(flows, key).replace(np.inf, np.nan).unstack()
        sizes, errors = table.counts, table.percent_rmse
        # A baseline that some fold could not run would be scored on other counts than the rest.
        errors = errors.where(sizes.eq(sizes[MODEL], axis=0))
        parts.append(errors.assign(counts=sizes[MODEL]).loc[names, ["counts", *methods]])
    return pd.concat(parts).rename_axis(index=group.name, columns=None)


def hourly_geh(study: Study, flows: pd.DataFrame) -> pd.Series:
    """Of the rows whose period is short enough to have an hourly rate. That of a daily total is the mean period."""
    hours = np.append(study.hours, study.hours.mean())[pd.Index(study.periods).get_indexer(flows.period)]
    rates = flows[["observed", "estimate"]].div(hours, axis=0)[hours <= LONGEST_GEH_PERIOD]
    return pd.Series(geh(*rates.to_numpy().T), rates.index)


def geh_shares(flows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """By method, the percentage of counts whose hourly rate has a GEH under 5 and under 10."""
    statistic = hourly_geh(study, flows[flows.period != DAILY])
    under = pd.DataFrame({f"GEH under {limit} (%)": 100.0 * (statistic < limit) for limit in (5, 10)})
    groups = under.groupby(flows.method, sort=False)
    return groups.size().to_frame("counts").join(groups.mean())


def bias_by_class(flows: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The `counts`, their summed volume (`observed`), that of the model's `estimate`, and its `bias` in percent.

    Volumes are not weighted by length, which would let a few long links decide the bias.
    """
    ours = flows[flows.method == MODEL]
    periods = np.where(ours.period == DAILY, len(study.periods), 1)
    volumes = ours[["observed", "estimate"]].mul(periods, axis=0).assign(counts=1)
    table = _with_all(volumes.groupby(ours.road_class).sum(), "observed")
    return table.assign(bias=100 * (table.estimate / table.observed.replace(0, np.nan) - 1))


def travel_by_class(study: Study, estimates: pd.DataFrame) -> pd.DataFrame:
    """`links`, how many are `counted`, and their `length` and `travel` over all periods, in the unit of results."""
    length = study.links.length * study.distance_per_mile
    counted = study.links.index.isin(study.observed_links("flow"))
    links = {"links": 1, "counted": counted, "length": length}
    links["travel"] = length * as_matrix(study, estimates.flow).sum(axis=1)
    return _with_all(pd.DataFrame(links).groupby(road_classes(study)).sum(min_count=1), "travel")


def _with_all(by_class: pd.DataFrame, size: str) -> pd.DataFrame:
    """The largest class first, and the sum of all last."""
    table = by_class.sort_values(size, ascending=False, kind="stable")
    return pd.concat([table, table.sum(min_count=1).to_frame(ALL).T]).rename_axis("road class")
