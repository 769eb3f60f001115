"""The estimates as GIS layers. The same input gives the same bytes.

GDAL writes into memory: on a full disk it may crash, or leave out a part in silence.
"""

import io
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio

from mate.errors import MateError, warn
from mate.export.observed import observed_means
from mate.export.units import known_columns
from mate.study import Study
from mate.study.tables import by_period, sections

DESCRIBING_TABLES = ("gpkg_contents", "gpkg_geometry_columns")


def write_geopackage(
    path: Path, study: Study, estimates: pd.DataFrame, lines: np.ndarray, streets: pd.DataFrame | None = None
) -> None:
    """The layer `estimates` has the table's rows with their lines; `streets` has those of `two_way_table`."""
    if study.crs is None:
        warn(f"{path.name} has no coordinate system, so a GIS cannot place it. Set crs in config.csv.")
    roads = _roads(study)
    described = by_period(study, roads, {}).join(_counts(study)).set_axis(estimates.index)
    layer = estimates.join(described.drop(columns=estimates.columns, errors="ignore"))
    content = _in_memory(path, study, "estimates", layer, np.tile(lines, len(study.periods)))
    if streets is not None:
        rows = pd.Index(study.periods).get_indexer(streets.period) * len(roads) + streets.index
        of_first_link = described[["length", "speed_limit"]].iloc[rows].set_axis(streets.index)
        layer = pd.concat([streets, of_first_link], axis=1).assign(count=_two_way_counts(study, described)[rows])
        content = _with_layer(content, "streets", _in_memory(path, study, "streets", layer, lines[streets.index]))
    path.write_bytes(content)


def _roads(study: Study) -> pd.DataFrame:
    links = study.links
    length = links.length * study.distance_per_mile
    roads = {
        "length": length,
        "lanes": links.lanes,
        "capacity": (links.capacity / study.period_hours).replace(np.inf, np.nan),
        "speed_limit": (60 * length / links.free_flow_time).replace([0, np.inf], np.nan).round(3),
    }
    return pd.DataFrame(roads).join(links[[name for name in ("name", "ref", "facility_type") if name in links]])


def _counts(study: Study) -> pd.DataFrame:
    """By period and link, the means of its own counts, and of any that are of both directions or of a whole day."""
    means = observed_means(study)
    counts = pd.DataFrame({"count": means["observed_flow"]}, dtype=float)
    if "observed_total" in means:
        counts["two_way_count"] = means["observed_total"]
    if len(days := study.totals[~study.totals.turn & (study.totals.period == "")]):
        by_link = days.explode("links").astype({"links": int}).groupby("links").flow.mean()
        counts["daily_count"] = np.tile(by_link.reindex(study.links.index), len(study.periods))
    return counts


def _two_way_counts(study: Study, described: pd.DataFrame) -> np.ndarray:
    """By period and link: its section's count, if that has a total or a count of each direction."""
    keys = [described.period.to_numpy(), np.tile(sections(study), len(study.periods))]
    by_section = described["count"].groupby(keys)
    counts = by_section.transform("sum").where(by_section.transform("count") == by_section.transform("size"))
    if "two_way_count" in described:  # a divided road's total is of two sections, and is the count of neither
        totals = described.two_way_count.groupby(keys)
        counts = counts.fillna(totals.transform("first").where(totals.transform("count") > 1))
    return counts.to_numpy()


def _in_memory(path: Path, study: Study, name: str, table: pd.DataFrame, lines: np.ndarray) -> bytes:
    layer = gpd.GeoDataFrame(table.reset_index(drop=True), geometry=lines, crs=study.crs)
    units = {f"{column}_unit": unit for column, (unit, _) in known_columns(study).items() if unit and column in table}
    about = units | ({"credit": study.credit} if study.credit else {})
    content = io.BytesIO()
    date_setting = pyogrio.get_gdal_config_option("OGR_CURRENT_DATE")
    pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": "1970-01-01T00:00:00.000Z"})
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            # Long-term releases of QGIS warn about later versions of the format.
            options = {"VERSION": "1.2"}
            pyogrio.write_dataframe(layer, content, name, "GPKG", layer_metadata=about, dataset_options=options)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:  # GDAL's words hide the cause
        raise MateError(f"{path.name} could not be built ({error}), most likely for lack of memory.") from error
    finally:
        pyogrio.set_gdal_config_options({"OGR_CURRENT_DATE": date_setting})
    return content.getvalue()


def _with_layer(content: bytes, name: str, other: bytes) -> bytes:
    """In memory, pyogrio writes one layer only. A GeoPackage is an SQLite database, so another's table is copied in."""
    with closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(content)
        database.execute("ATTACH ':memory:' AS other")
        database.deserialize(other, name="other")
        (definition,) = database.execute("SELECT sql FROM other.sqlite_master WHERE name = ?", [name]).fetchone()
        database.execute(definition)
        for table in (name, *DESCRIBING_TABLES):
            database.execute(f"INSERT INTO main.{table} SELECT * FROM other.{table}")
        database.commit()
        return database.serialize()
