"""A study: checked tables in one set of units (miles, minutes, vehicles per period)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mate.errors import MateError, Problem
from mate.study.hours import hourly_shares, minutes_within, share_within

SOURCES = ("flow", "travel_time")
LINK_KEYS = ["link_id", "from_node_id", "to_node_id"]  # name a directed link in results
KILOMETRES_PER_MILE = 1.609344
GATE = "gate "  # starts the id of a zone that was made where a road leaves the map
TOTALS = {"links": object, "turn": bool, "period": "str", "date": "str", "flow": float, "flow_sensor": "str"}
LIGHT, BUS, GOODS = "light", "bus", "goods"  # the kinds of vehicle class
SIGNAL, STOP, YIELD, ROUNDABOUT, UNCONTROLLED = "signal", "stop", "yield", "roundabout", "uncontrolled"
BANS = {"from_link": int, "to_link": int}
SPELLS = {"sensor_id": "str", "start": "datetime64[ms]", "end": "datetime64[ms]", "fault": "str", "link_id": "str"}
EVENTS = {name.replace("fault", "event"): kind for name, kind in SPELLS.items()}


def empty_table(columns: Mapping[str, object]) -> pd.DataFrame:
    return pd.DataFrame({column: pd.Series(dtype=kind) for column, kind in columns.items()})


def _members(links: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A position in the list and a link, for each link of each array."""
    owner = np.repeat(np.arange(len(links)), np.array([*map(len, links)], int))
    return owner, np.concatenate([*links, []]).astype(int)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A network with its demand and observations. Make one with `mate.read_study`; do not edit its tables.

    Every table has a default index, and ids are strings. A `link` is a row number of `links`.

    Attributes
    ----------
    links
        One row per directed link; both directions of an undirected link keep its id. `link_id, from_node_id,
        to_node_id, length` (miles, NaN if unknown), `free_flow_time` (minutes), `lanes`, `capacity` (all lanes, in
        `period_hours`, infinite on a connector), `facility_type`, `connector`, `bpr_alpha, bpr_beta`, `geometry` (WKT
        in the direction of travel, or missing) and the `link_features`. Where known, also `osm_way_id`, `name`, `ref`
        (the road's number), `control` (of the junction at the link's end) and `goods_access`. Where MaTE made the
        zones, also `street_trips`: the trips that start and end along the link, on an arbitrary scale.
    nodes
        `node_id, x_coord, y_coord` (NaN if unknown), `zone_id` (missing unless trips start or end there), `centroid`
        and the `node_features`.
    demand
        `o_zone_id, d_zone_id, period, volume`: positive volumes between different zones. Period "" means every period.
    generation
        `zone_id, period, trips`, with "" likewise. It or `demand` may be empty.
    observations
        One row per link and sample: `link, period, date` ("" if not given), `flow, travel_time` (NaN if missing),
        `flow_sensor, travel_time_sensor` (the link's own name where no `sensor_id` is given) and the `sample_features`.
    paths
        `o_zone_id, d_zone_id, links` (an integer array each). Empty unless a path set is given.
    utility
        `feature, coefficient, sign` (-1, 0 for free, or 1): what is known of route choice. May be empty.
    demand_period
        The period that a demand table without periods describes, or "".
    speed_unit
        "mph" or "km/h": the unit of speeds, and hence distances, in results.
    totals
        Counts that are not of one link in one period: `links` (an integer array each), `turn`, `period` ("" for a whole
        day), `date, flow, flow_sensor`. Each is the sum over its links or, if `turn`, of the vehicles that go from the
        first to the second.
    bans
        `from_link, to_link`: turns that no route may make.
    matches
        Where each count point was placed; see docs/streets.md. Empty unless counts have coordinates.
    guessed_trips
        Whether `generation` is MaTE's own first guess, made without any count.
    credit
        Whom results must credit for the network, or "".
    faults
        `sensor_id, start, end, fault, link_id`: a row for each spell of a faulty counter, from its first reading to its
        last. Unless the option `keep_faults` is set, those readings are not in `observations`.
    events
        Likewise the odd spells that the counters nearby confirm, such as a closure. Their readings are used.
    annual
        The year whose average day is estimated, or None. With a year, a counted row of `observations` or `totals` is a
        site's annual average, and also has its standard error `flow_sd` and the number `annual_site`.
    dated_counts
        With `annual`, the counts behind those: `site, facility_type, period, year, start` (in minutes since 1970, or
        NaN for an annual average), `minutes, flow`.
    factors
        With `annual`, the factors that were given or learned; see docs/days.md.
    spans
        With the option `periods`, each period's start and length in minutes. Otherwise each is `period_hours` long.
    profile, hourly_counts
        With that option, the hourly profile if one was given; and `site, links, hour, flow`, each site's mean counts.
    vehicle_classes
        For each class that the counts have, its kind: "light", "bus" or "goods".
    class_counts
        `site, links, period` and a column `flow_CLASS` for each class: all vehicles that a site counted by class.
    options
        How the observations were read, so that new ones can be read alike. For MaTE's own use.
    """

    name: str
    links: pd.DataFrame
    nodes: pd.DataFrame
    demand: pd.DataFrame
    generation: pd.DataFrame
    observations: pd.DataFrame
    paths: pd.DataFrame
    utility: pd.DataFrame
    periods: tuple[str, ...]
    link_features: tuple[str, ...] = ()
    node_features: tuple[str, ...] = ()
    sample_features: tuple[str, ...] = ()
    period_hours: float = 1.0
    demand_period: str = ""
    crs: str | None = None
    speed_unit: str = "mph"
    notices: tuple[Problem, ...] = ()
    totals: pd.DataFrame = field(default_factory=lambda: empty_table(TOTALS))
    bans: pd.DataFrame = field(default_factory=lambda: empty_table(BANS))
    matches: pd.DataFrame = field(default_factory=pd.DataFrame)
    guessed_trips: bool = False
    credit: str = ""
    faults: pd.DataFrame = field(default_factory=lambda: empty_table(SPELLS))
    events: pd.DataFrame = field(default_factory=lambda: empty_table(EVENTS))
    annual: int | None = None
    dated_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    spans: Mapping[str, Sequence[int]] = field(default_factory=dict)
    profile: tuple[float, ...] = ()
    hourly_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    vehicle_classes: Mapping[str, str] = field(default_factory=dict)
    class_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    options: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def zones(self) -> pd.Index:
        return pd.Index(self.nodes.zone_id.dropna().unique())

    @property
    def link_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Row numbers in `nodes` of each link's tail and head, as routes see them."""
        return self.junction_ends

    @cached_property
    def junction_ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Likewise, as the map shows them. The two differ only where junctions have been split into turns."""
        node_ids = pd.Index(self.nodes.node_id)
        return node_ids.get_indexer(self.links.from_node_id), node_ids.get_indexer(self.links.to_node_id)

    @cached_property
    def period_numbers(self) -> np.ndarray:
        """Position in `periods` of each observation."""
        return pd.Index(self.periods).get_indexer(self.observations.period)

    @property
    def is_street_map(self) -> bool:
        """Whether the network was read from OpenStreetMap, the only source that asks for credit."""
        return bool(self.credit)

    @property
    def distance_per_mile(self) -> float:
        """Converts miles to the distance unit of results."""
        return 1.0 if self.speed_unit == "mph" else KILOMETRES_PER_MILE

    @property
    def distance_unit(self) -> str:
        return "miles" if self.speed_unit == "mph" else "km"

    @cached_property
    def hours(self) -> np.ndarray:
        """The length of each period."""
        return np.array([self.spans[name][1] / 60 if self.spans else self.period_hours for name in self.periods])

    @cached_property
    def hourly_shares(self) -> np.ndarray:
        """The part of a day's traffic in each hour: as given, as counted, or else typical."""
        return hourly_shares(self.profile, self.hourly_counts)

    @cached_property
    def period_shares(self) -> np.ndarray:
        """Likewise in each period, where they have `spans`."""
        return np.array([share_within(minutes_within(self.spans[name]), self.hourly_shares) for name in self.periods])

    @property
    def period_lengths(self) -> str:
        """In words, such as `1 h` or `12, 4 and 8 h`."""
        *others, last = (f"{hours:g}" for hours in (self.hours if np.ptp(self.hours) else self.hours[:1]))
        return f"{', '.join(others)}{' and ' * bool(others)}{last} h"

    @property
    def flow_unit(self) -> str:
        if np.ptp(self.hours):
            return "vehicles per period"
        named = {1.0: "hour", 24.0: "day"}
        return f"vehicles per {named.get(self.hours[0], f'{self.hours[0]:g} hours')}"

    def link_rows(self, link_ids: Iterable[str]) -> np.ndarray:
        """Row numbers of the links with these ids."""
        wanted = {link_ids} if isinstance(link_ids, str) else {str(link_id) for link_id in link_ids}
        if unknown := sorted(wanted - set(self.links.link_id)):
            raise MateError(f"Unknown link ids: {', '.join(unknown[:10])}. Use ids from the link table.")
        return np.flatnonzero(self.links.link_id.isin(wanted))

    def without(self, links: Iterable[str]) -> "Study":
        """The same study with the flows and travel times observed on these link ids hidden."""
        rows = self.link_rows(links)
        return self.hiding(dict.fromkeys(SOURCES, rows))

    def with_utility_term(self, name: str, values: ArrayLike, start: float = 0.0, sign: int = 0) -> "Study":
        """The same study with one more term in each link's utility, whose coefficient a fit learns.

        Parameters
        ----------
        values
            A number for each row of `links`.
        start
            The coefficient before the fit, beside that of a minute of travel, which is -1 unless `utility` gives it.
        sign
            -1 or 1 if the coefficient's sign is known, and otherwise 0.
        """
        if not isinstance(name, str) or not name:
            raise MateError(f"A utility term cannot be named {name!r}. Give its name first, as text.")
        orders = list(self.links.index), list(self.links.link_id)
        if isinstance(values, pd.Series) and len(values) == len(self.links) and list(values.index) not in orders:
            raise MateError(f"{name} is not indexed like the study's links. Put it in their order, or give an array.")
        if name in (*self.links.columns, *self.observations.columns):
            raise MateError(f"The study has a column {name!r} already. Give the utility term another name.")
        column = pd.to_numeric(np.ravel(values), errors="coerce").astype(float)
        if len(column) != len(self.links):
            raise MateError(f"{name} has {len(column):,} values. Give one for each of the {len(self.links):,} links.")
        if len(blank := self.links.link_id[~np.isfinite(column)]):
            raise MateError(f"{name} is not a finite number on link {blank.iloc[0]}. Use 0 where it does not apply.")
        if sign not in (-1, 0, 1) or not isinstance(start, Real) or not np.isfinite(start) or sign * start < 0:
            raise MateError(f"{name} has sign {sign!r} and start {start!r}. Use -1, 0 or 1, and a start of that sign.")
        known = pd.DataFrame({"feature": [name], "coefficient": float(start), "sign": sign})
        return replace(
            self,
            links=self.links.assign(**{name: column}),
            link_features=(*self.link_features, name),
            utility=pd.concat([self.utility, known], ignore_index=True) if len(self.utility) else known,
        )

    def hiding(self, rows_by_source: dict[str, np.ndarray]) -> "Study":
        """Like `without`, for each source's own link rows."""
        table = self.observations
        hidden = {source: table[source].mask(table.link.isin(rows)) for source, rows in rows_by_source.items()}

        def left_of(counts: pd.DataFrame, links: Iterable[np.ndarray]) -> pd.DataFrame:
            owner, link = _members(list(links))
            is_touched = counts.index.isin(owner[np.isin(link, rows_by_source.get("flow", []))])
            return counts[~is_touched].reset_index(drop=True)

        study = replace(
            self,
            observations=table.assign(**hidden),
            totals=left_of(self.totals, self.total_links),
            hourly_counts=left_of(self.hourly_counts, self.hourly_counts.get("links", [])),
            class_counts=left_of(self.class_counts, self.class_counts.get("links", [])),
        )
        return study._annualised_again() if len(self.dated_counts) else study

    def _annualised_again(self) -> "Study":
        """From the counts that are not hidden, since the others have also taught the factors."""
        from mate.calendar.annual import annualise_again

        tables = {"observations": self.observations, "totals": self.totals}
        counted = {name: table for name, table in tables.items() if "annual_site" in table}
        left = pd.concat(table.annual_site[table.flow.notna()] for table in counted.values())
        counts = self.dated_counts[self.dated_counts.site.isin(left)]
        annual = annualise_again(counts, self.factors, int(self.annual or 0))
        again: dict[str, Any] = {
            name: table.assign(**{column: table.annual_site.map(values) for column, values in annual.sites.items()})
            for name, table in counted.items()
        }
        return replace(self, dated_counts=counts, factors=annual.factors, **again)

    @cached_property
    def total_links(self) -> list[np.ndarray]:
        return self.totals.links.tolist()

    @cached_property
    def total_members(self) -> tuple[np.ndarray, np.ndarray]:
        """A row of `totals` and a link, for each link of each total."""
        return _members(self.total_links)

    def observed_links(self, source: str) -> np.ndarray:
        links = self.observations.link[self.observations[source].notna()].unique()
        return np.union1d(links, self.total_members[1]) if source == "flow" else np.sort(links)

    def __repr__(self) -> str:
        counted, timed = (len(self.observed_links(source)) for source in SOURCES)
        return (
            f"Study {self.name!r}: {len(self.links):,} links ({counted:,} counted, {timed:,} timed), "
            f"{len(self.zones):,} zones, periods {', '.join(self.periods)}"
        )

    def _repr_html_(self) -> str:
        counted, timed = (len(self.observed_links(source)) for source in SOURCES)
        trips = "a trip table" if len(self.demand) else "zone totals"
        facts = {
            "Network": f"{len(self.links):,} directed links, {len(self.nodes):,} nodes, {len(self.zones):,} zones",
            "Periods": f"{', '.join(self.periods)} ({self.period_lengths})",
            "Vehicle classes": ", ".join(self.vehicle_classes),
            "Year": f"the average day of {self.annual}" * bool(self.annual),
            "Trips": "to be learned from the counts" if self.guessed_trips else trips,
            "Counted links": f"{counted:,}, in {self.flow_unit}" * bool(counted),
            "Timed links": f"{timed:,}" * bool(timed),
            "Faults": f"{len(self.faults):,} spells, listed in .faults" * bool(len(self.faults)),
            "Features": ", ".join((*self.link_features, *self.node_features, *self.sample_features)),
            "Notices": f"{len(self.notices):,}, listed in .notices" * bool(self.notices),
            "Credit": self.credit,
        }
        row = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        rows = "".join(row.format(name, escape(fact)) for name, fact in facts.items() if fact)
        # These classes stop JupyterLab from reading dollar signs in names as mathematics.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><h4>Study {escape(self.name)}</h4><table>{rows}</table></div>'
        )
