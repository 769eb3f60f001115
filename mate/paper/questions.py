"""The branches of the notebooks on counter sites and on a road's traffic."""

from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import display

from mate.api import Fit, Selection
from mate.export import results


def _is_blank(parameter: Any) -> bool:
    return parameter is None or (isinstance(parameter, Sized) and not len(parameter))


def links_or_busiest(fit: Fit, links: Any) -> Any:
    """With no links named, the road that carries most."""
    if not _is_blank(links):
        return links
    flow = fit.estimates.flow.mask(np.tile(fit.study.links.connector, len(fit.study.periods)))
    busiest = fit.estimates.link_id[flow.idxmax()]
    print(f"No link is named, so the busiest road is selected: link {busiest}.")
    return [busiest]


def requested_tables(fit: Fit, zone_times: bool, turns_at: Any) -> dict[str, pd.DataFrame]:
    """By the name of its file, each table that is asked for; its first rows are shown. `turns_at` may be "all"."""
    tables = {"zone_times": fit.zone_times()} if zone_times else {}
    if not _is_blank(turns_at):
        tables["turning_flows"] = fit.turning_flows(None if str(turns_at) == "all" else turns_at)
    for table in tables.values():
        display(table.head(12).round(2))
    return tables


def write_selection(selection: Selection, tables: dict[str, pd.DataFrame], out: str) -> None:
    if out:
        results.write_selection(out, selection.study, selection.pairs, selection.flows, **tables)


def write_sites(fit: Fit, sites: pd.DataFrame, out: str) -> None:
    if out:
        results.write_sites(out, fit.study, sites)
