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


def link_members(links: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A position in the list and a link, for each link of each array."""
    owner = np.repeat(np.arange(len(links)), np.array([*map(len, links)], int))
    return owner, np.concatenate([*links, []]).astype(int)


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A road network with its trips and its sensors' readings, checked and in one set of units.

    Make one with `mate.read_study`, and do not edit its tables. Whatever the files held, lengths here are in miles,
    times in minutes and flows in vehicles per period. Ids are text. A column `link` holds a row number of `links`, and
    a column `links` holds an array of them.

    Attributes
    ----------
    name, periods, zones
        The study's name, the names of its periods, and the ids of its zones.
    links
        A row for each directed link: `link_id, from_node_id, to_node_id, length, free_flow_time, lanes, capacity,
        facility_type, connector, bpr_alpha, bpr_beta, geometry`. Both directions of an undirected link keep its id.
        `capacity` is that of all lanes in `period_hours`, and is infinite on a connector. `geometry` is WKT in the
        direction of travel. Where they are known, there are also `osm_way_id`, `name`, `ref` (the road's number),
        `control` (of the junction at the link's end) and `goods_access`. Where MaTE made the zones, `street_trips` is
        in proportion to the trips that start and end along the link.
    nodes
        `node_id, x_coord, y_coord, zone_id, centroid`. A node has a `zone_id` only if trips start or end there.
    demand, generation
        The given trips, as `o_zone_id, d_zone_id, period, volume` and as `zone_id, period, trips`. Either may be empty.
        The period `""` means every period.
    guessed_trips
        Whether `generation` is MaTE's own first guess, made without any count.
    observations
        A row for each link, period and date that has a reading: `link, period, date, flow, travel_time, flow_sensor,
        travel_time_sensor`. A reading without a `sensor_id` takes its link as its sensor.
    totals
        The counts that are not of one link in one period: `links, turn, period, date, flow, flow_sensor`. Each is the
        sum over its links or, if `turn` is true, the vehicles that go from the first to the second. The period `""`
        means the whole day.
    link_features, node_features, sample_features
        The names of the further columns of `links`, `nodes` and `observations` that the model uses.
    paths
        The paths that were given, if any: `o_zone_id, d_zone_id, links`.
    utility
        What is known of route choice: `feature, coefficient, sign`. A sign of 0 leaves it free.
    bans
        The turns that no route may make: `from_link, to_link`.
    matches
        The links on which each count with coordinates was placed; see docs/streets.md.
    faults
        A row for each spell of a faulty counter, from its first reading to its last: `sensor_id, start, end, fault,
        link_id`. Those readings are left out, unless the option `keep_faults` is set.
    events
        Likewise the odd spells that nearby counters confirm, such as a closure. Their readings are used.
    annual, factors
        The year whose average day is estimated, or None, and the factors that were given or learned for it. With a
        year, each count is a site's annual average, with the standard error `flow_sd`; see docs/days.md.
    vehicle_classes
        The kind of each class that the counts have: `"light"`, `"bus"` or `"goods"`.
    period_hours, demand_period, crs
        The reading options of those names.
    speed_unit
        `"mph"` or `"km/h"`. It sets the units of speeds and distances in the results.
    notices
        What was assumed or left out in reading the study.
    credit
        Whom the results must credit for the network, or `""`.

    Examples
    --------
    >>> study.links[["link_id", "from_node_id", "to_node_id", "free_flow_time"]].head(1)
      link_id from_node_id to_node_id  free_flow_time
    0       1            1          2             6.0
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
    # With `annual`, the counts behind the averages: `site, facility_type, period, year, start, minutes, flow`. `start`
    # is in minutes since 1970, or NaN for an annual average. Rows of observations and totals name it as `annual_site`.
    dated_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    # With the option `periods`: each period's start and length in minutes, any hourly profile that was given, and each
    # site's mean counts as `site, links, hour, flow`.
    spans: Mapping[str, Sequence[int]] = field(default_factory=dict)
    profile: tuple[float, ...] = ()
    hourly_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    vehicle_classes: Mapping[str, str] = field(default_factory=dict)
    # `site, links, period` and a column `flow_CLASS` for each class: all vehicles that a site counted by class.
    class_counts: pd.DataFrame = field(default_factory=pd.DataFrame)
    # How the observations were read, so that new ones can be read alike.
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
        """Find links' row numbers in `links`.

        Parameters
        ----------
        link_ids
            The links' ids. An undirected link's id names both its directions.

        Returns
        -------
        numpy.ndarray
            The row numbers, in rising order.

        Examples
        --------
        >>> study.link_rows(["3", "1"]).tolist()
        [0, 2]
        """
        wanted = {link_ids} if isinstance(link_ids, str) else {str(link_id) for link_id in link_ids}
        if unknown := sorted(wanted - set(self.links.link_id)):
            raise MateError(f"Unknown link ids: {', '.join(unknown[:10])}. Use ids from the link table.")
        return np.flatnonzero(self.links.link_id.isin(wanted))

    def without(self, links: Iterable[str]) -> "Study":
        """Hide the counts and travel times of some links, to test a fit on them or to leave out a bad sensor.

        Parameters
        ----------
        links
            The links' ids. A total or a turn count that includes one of them is hidden too.

        Returns
        -------
        Study
            A copy with the same network, and without those readings.

        Examples
        --------
        >>> study.without(["1", "2"])
        Study 'sioux-falls': 76 links (74 counted, 74 timed), 24 zones, periods off-peak, peak
        """
        rows = self.link_rows(links)
        return self.hiding(dict.fromkeys(SOURCES, rows))

    def with_utility_term(self, name: str, values: ArrayLike, start: float = 0.0, sign: int = 0) -> "Study":
        """Add a feature of the links to route choice.

        A fit learns its coefficient, and a scenario can change its values.

        Parameters
        ----------
        name
            The feature's name, which no column of the links or observations may have already.
        values
            A number for each row of `links`.
        start
            The coefficient before the fit. That of a minute of travel is -1, unless `utility` gives another.
        sign
            -1 or 1 if the coefficient must keep that sign, and otherwise 0.

        Returns
        -------
        Study
            A copy with the new feature.

        Examples
        --------
        >>> study.with_utility_term("distance", study.links.length, start=-0.1, sign=-1).link_features
        ('travel_time_sd', 'intersections', 'distance')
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
        """Hide the counts of some links and the travel times of others.

        Parameters
        ----------
        rows_by_source
            Row numbers of `links`, under the key `"flow"`, `"travel_time"` or both.

        Returns
        -------
        Study
            A copy without those readings.

        Examples
        --------
        >>> study.hiding({"flow": study.link_rows(["1", "2"])})
        Study 'sioux-falls': 76 links (74 counted, 76 timed), 24 zones, periods off-peak, peak
        """
        table = self.observations
        hidden = {source: table[source].mask(table.link.isin(rows)) for source, rows in rows_by_source.items()}

        def left_of(counts: pd.DataFrame, links: Iterable[np.ndarray]) -> pd.DataFrame:
            owner, link = link_members(list(links))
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
        return link_members(self.total_links)

    def observed_links(self, source: str) -> np.ndarray:
        """Find the links that are counted, or those that are timed.

        Parameters
        ----------
        source
            `"flow"` or `"travel_time"`. A link that is part of a counted total or turn is counted.

        Returns
        -------
        numpy.ndarray
            Their row numbers in `links`, in rising order.

        Examples
        --------
        >>> len(study.observed_links("flow"))
        76
        """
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
