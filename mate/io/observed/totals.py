"""Sums of links are read as if each were one more link, and are then set apart with the daily totals."""

import numpy as np
import pandas as pd

from mate.io.placing.sites import Sum
from mate.io.table import Table
from mate.study import TOTALS, empty_table

ANNUAL_COLUMNS = ("flow_sd", "annual_site")


def with_sums(links: pd.DataFrame, sums: list[Sum]) -> tuple[pd.DataFrame, list[str]]:
    """The links and then a row for each sum, with its first `link`; and the sensor of a sum that names none."""
    links = links.assign(link=links.index)
    if not sums:
        return links, []
    added = links.iloc[[one.links[0] for one in sums]].reset_index(drop=True)
    ids = links.link_id.to_numpy()
    sizes = links[["capacity", "lanes"]].to_numpy()
    added["link_id"] = [(">" if turn else "+").join(ids[list(rows)]) for rows, turn in sums]
    added[["capacity", "lanes"]] = [sizes[list(rows[:1] if turn else rows)].sum(axis=0) for rows, turn in sums]
    # A junction's turns are counted together, and so are held out together.
    sensors = np.where([one.turn for one in sums], "junction " + added.to_node_id, "link " + added.link_id)
    return pd.concat([links, added], ignore_index=True), list(sensors)


def totals_apart(
    rows: pd.DataFrame, links: pd.DataFrame, sums: list[Sum], table: Table
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The observations of single links in single periods, and the totals."""
    is_total = (rows.link >= len(links)) | (rows.period == "")
    if not is_total.any():
        return rows, empty_table(TOTALS)
    totals = rows[is_total]
    sites = [sums[site - len(links)] if site >= len(links) else Sum((site,)) for site in totals.link]
    totals = totals.assign(links=[np.array(site.links) for site in sites], turn=[site.turn for site in sites])
    # A speed across a road, like a feature, holds for each of its directions.
    of_annual = [column for column in ANNUAL_COLUMNS if column in totals]
    of_counts = [*TOTALS, *of_annual]
    described = totals.drop(columns=["link", *of_counts, "travel_time_sensor"]).notna().any(axis=1)
    if (described & (totals.turn | (totals.period == ""))).any():
        table.report.notice(table.name, "only the counts of turns and of whole days are read, and no time or feature")
    each_way = totals[described & ~totals.turn & (totals.period != "")]
    miles = links.length.where(links.length > 0).to_numpy()
    each_way = each_way.assign(link=each_way.links, first=[site[0] for site in each_way.links]).explode("link")
    each_way = each_way.astype({"link": int, "first": int}).assign(**dict.fromkeys(["flow", *of_annual], np.nan))
    each_way["travel_time"] *= np.nan_to_num(miles[each_way.link] / miles[each_way["first"]], nan=1.0)
    single = pd.concat([rows[~is_total], each_way[list(rows)]]).groupby(["link", "date", "period"], as_index=False)
    return single.first()[list(rows)], totals.dropna(subset="flow")[of_counts].reset_index(drop=True)
