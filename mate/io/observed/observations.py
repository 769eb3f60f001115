"""Rows of counts, times and features to one row for each link and sample."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mate.calendar.dates import DAY, days_of
from mate.io.network.road_network import RoadNetwork
from mate.io.observed import annual, plausibility
from mate.io.observed.classes import counts_by_class
from mate.io.observed.counts import sum_over_parts, sum_over_time
from mate.io.observed.dates import clock_span
from mate.io.observed.faults import screen, tell_of_spells
from mate.io.observed.opposites import check_opposites
from mate.io.observed.parts import PARTS, part_numbers
from mate.io.observed.periods import NamedPeriods, hourly_counts
from mate.io.observed.readings import read_flows, read_times, without_failures
from mate.io.observed.stamps import with_usable_times
from mate.io.observed.timing import read_timing
from mate.io.observed.totals import ANNUAL_COLUMNS, totals_apart, with_sums
from mate.io.observed.years import latest_years, note_mixed_dates, without_estimates
from mate.io.options import Options
from mate.io.placing.sites import locate
from mate.io.report import listing
from mate.io.table import Table
from mate.io.vocabulary import each
from mate.study import SOURCES, TOTALS, empty_table

COLUMNS = {"link": int, "period": "str", "date": "str", "flow": float, "travel_time": float}
COLUMNS |= {"flow_sensor": "str", "travel_time_sensor": "str"}
DATED_COUNTS = ["site", "facility_type", "period", "year", "start", "minutes", "flow"]


def read_observations(
    tables: Mapping[str, Table],
    network: RoadNetwork,
    options: Options,
    trip_periods: Collection[str],
    named: NamedPeriods | None,
) -> dict[str, Any]:
    """The fields of a `Study` that come from its observations."""
    if not len(tables["observations"]):
        return {"observations": empty_table(COLUMNS), "totals": empty_table(TOTALS), "sample_features": ()}
    reader = ObservationReader(tables, network, options, trip_periods, named)
    flows = reader.flows()
    whole_days = annual.is_of_whole_days(tables, options)
    fields = {"matches": reader.matches, "faults": reader.screened.faults, "events": reader.screened.events}
    fields |= reader.by_class(annual.WHOLE_DAY * whole_days)
    if named:
        fields["hourly_counts"] = reader.with_links(hourly_counts(reader.counted))
    if not options.annual:
        note_mixed_dates(reader.table, flows.link.to_numpy(), flows.date)
        return fields | reader.by_sample(flows)
    counts = reader.dated_counts(flows, whole_days)
    averages, factors = annual.annual_flows(counts, tables, options)
    fields |= {"annual": options.annual, "dated_counts": counts[DATED_COUNTS], "factors": factors}
    return fields | reader.by_sample(averages.assign(date=""), annual.WHOLE_DAY * whole_days)


class ObservationReader:
    """A `link` is a row of `sites`, which are the links and then any sums of them. A `cell` is a link in a sample."""

    def __init__(
        self,
        tables: Mapping[str, Table],
        network: RoadNetwork,
        options: Options,
        trip_periods: Collection[str],
        named: NamedPeriods | None,
    ) -> None:
        table = tables["observations"]
        if options.infers:
            table = without_estimates(with_usable_times(table, options))
            table = table if options.annual else latest_years(table, options.years)
        if named:
            table, options = named.by_the_clock(table, options)
        when = read_timing(table, options, () if named else trip_periods)
        self.named = named
        self.table = table = without_failures(table.keep(when.chosen))
        self.network = network
        self.options = options
        when = when[when.chosen].reset_index(drop=True).assign(span=lambda rows: DAY * (rows.period == ""), year=0)
        if named:
            stated = pd.Series(each(when.period, lambda name: clock_span(name)[1], np.nan))
            when = when.assign(minutes=when.minutes.fillna(stated))
        self.when = annual.with_spans(when, table, options) if options.annual or named else when

        link, self.sums, named_sensor, self.matches = locate(table, network, tables, options)
        self.sites, sensor_of_sum = with_sums(network.links, self.sums)
        flow, self.unit = read_flows(table, link, self.sites, options)
        time = read_times(table, link, self.sites, options)
        self.features = table.features()[link >= 0]
        if shared := [name for name in self.features if name in network.link_features]:
            table.report.error(table.name, f"the links also have the features {listing(shared)}", "Rename one of each.")

        # Samples and sensors are numbered, since whole numbers group quickly.
        by_sample = self.when.groupby(["date", "period", "span", "year"])
        samples = by_sample.size().index.to_frame(index=False).astype({"date": "str", "period": "str"})
        clock = each(samples.period, lambda name: clock_span(name)[0], np.nan)
        length = samples.span.where(samples.span > 0, options.period_minutes).astype(float)
        self.samples = samples.assign(day=days_of(samples.date), clock=clock, length=length)
        self.own_names = pd.array([*("link " + network.links.link_id.fillna("")), *sensor_of_sum], dtype="str")
        sensor, given_names = pd.factorize(named_sensor, sort=True)
        self.sensor_names = given_names.append(pd.Index(self.own_names))
        rows = {
            "link": link,
            "cell": link * max(len(samples), 1) + by_sample.ngroup(),
            "sensor": np.where(sensor < 0, len(given_names) + link, sensor),
            "flow": flow,
            "travel_time": time,
            "start": self.when.start.where(self.when.period != ""),
            "minutes": self.when.minutes,
            "span": self.when.span,
        }
        rows |= {part: part_numbers(table, part)[0] for part in PARTS if part in table}
        self.rows = pd.DataFrame(rows)[link >= 0]

    def flows(self) -> pd.DataFrame:
        """`link, flow, sensor, row` and the columns of `samples`, for each cell that has a sound count."""
        flows = [self._flows_of_periods(self.rows[self.rows.span == 0])]
        for span, rows in self.rows[self.rows.span > 0].groupby("span"):
            longer = replace(self.options, period_hours=min(span, DAY) / 60, count_minutes=None)
            is_total = (self.when.period[rows.index] == "").all()
            sums = sum_over_time(rows, self.table, "count" if is_total else self.unit, longer)
            flows.append(self._with_samples(sum_over_parts(sums, rows, self.table, self.sites)))
        self.counted = pd.concat(flows, ignore_index=True)
        if self.named:
            return self.named.gathered(self.counted, self.table)
        if not self.options.annual:
            message = "daily totals are fitted as sums over the periods"
            self.table.flag(self.when.period == "", message, show="link_id", fatal=False)
        return self.counted

    def by_class(self, only_period: str) -> dict[str, Any]:
        """`vehicle_classes, class_counts`, of the cells whose counts are sound."""
        if not ("vehicle_class" in self.table or self.table.tagged("class_flow") or self.options.classes):
            return {}
        rows = self.rows[self.rows.cell.isin(self.counted.cell)]
        counts, kinds = counts_by_class(rows, self.table, self.options.classes or {})
        if not kinds:
            return {}
        counts = counts.add_prefix("flow_")
        cells = self._in_periods(self.counted.join(counts, on="cell", how="inner"), only_period)
        sums = cells.rename(columns={"link": "site"}).groupby(["site", "period"], as_index=False)[list(counts)].sum()
        return {"vehicle_classes": kinds, "class_counts": self.with_links(sums[sums[list(counts)].any(axis=1)])}

    def with_links(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Those whose `site` is no turn, with its `links`."""
        first_sum = len(self.network.links)
        sums = {site: np.array(one.links) for site, one in enumerate(self.sums, first_sum) if not one.turn}
        rows = rows[(rows.site < first_sum) | rows.site.isin(sums)].reset_index(drop=True)
        return rows.assign(links=pd.Series([sums.get(site, np.array([site])) for site in rows.site], dtype=object))

    def _in_periods(self, rows: pd.DataFrame, only_period: str) -> pd.DataFrame:
        if self.named:
            return self.named.assigned(rows)
        return rows.assign(period=only_period) if only_period else rows

    def _flows_of_periods(self, rows: pd.DataFrame) -> pd.DataFrame:
        table = self.table
        options = self.options
        sums = sum_over_time(rows, table, self.unit, options)
        named = sums.assign(sample=self._sample_of(sums), sensor_id=self.sensor_names.take(sums.sensor))
        self.screened = screen(named, self.samples, self.sites, self.network)
        tell_of_spells(table, self.screened, options.keep_faults)
        if len(self.screened.readings) and not options.keep_faults:
            sums = sums[~pd.MultiIndex.from_frame(sums[["cell", "sensor"]]).isin(self.screened.readings)]
            self.rows = self.rows[
                ~pd.MultiIndex.from_frame(self.rows[["cell", "sensor"]]).isin(self.screened.readings)
                | self.rows.flow.isna()
            ]
        flows = self._with_samples(sum_over_parts(sums, rows, table, self.sites))
        named = flows.assign(sensor=self.sensor_names.take(flows.sensor))
        plausibility.check_counts(table, named, self.sites, np.array(self.network.ends)[:, self.sites.link], options)
        check_opposites(table, named, self.sites, self.network.opposite, options)
        return flows

    def _sample_of(self, rows: pd.DataFrame) -> pd.Series:
        return rows.cell % max(len(self.samples), 1)

    def _with_samples(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(sample=self._sample_of(rows)).join(self.samples, on="sample")

    def dated_counts(self, flows: pd.DataFrame, whole_days: bool) -> pd.DataFrame:
        """With the columns of `Study.dated_counts`, and `link` and `sensor`."""
        flows = flows.assign(start=self.when.start.to_numpy()[flows.row])
        counts = annual.as_dated_counts(flows, self.table, self.options, whole_days)
        road_class = self.sites.facility_type.fillna("").array[counts.link.to_numpy()]
        return counts.assign(site=counts.groupby(["link", "period"]).ngroup(), facility_type=road_class)

    def by_sample(self, flows: pd.DataFrame, only_period: str = "") -> dict[str, Any]:
        """`observations, totals, sample_features`: these flows beside the times and features."""
        table = self.table
        keys = ["link", "date", "period"]
        rows = self._in_periods(self._with_samples(self.rows.drop(columns="span")), only_period)
        times = rows[rows.travel_time.notna()]
        if "lane" in table or "lane_type" in table:  # a lane's time counts by its vehicles
            weight = times.flow.fillna(0) + 1e-9
            times = times.assign(travel_time=times.travel_time * weight / weight.groupby(times.cell).transform("mean"))
        if self.named:  # and so does an hour's
            mean = times.covers.groupby([times[key] for key in keys]).transform("mean")
            times = times.assign(travel_time=times.travel_time * times.covers / mean)
        if flows.empty and times.empty and len(table) and not table.report.errors:
            table.report.loss(table.name, "none of its rows gives a flow or travel time", "See the other notices.")
        of_annual = [column for column in ANNUAL_COLUMNS if column in flows]
        parts = [
            flows.set_index(keys)[["flow", *of_annual, "sensor"]].rename(columns={"sensor": "flow_sensor"}),
            times.groupby(keys).agg(travel_time=("travel_time", "mean"), travel_time_sensor=("sensor", "min")),
            self.features.loc[rows.index].groupby([rows[key] for key in keys]).mean().dropna(how="all"),
        ]
        merged = pd.concat(parts, axis=1).sort_index().reset_index().astype({key: COLUMNS[key] for key in keys})
        for column in (f"{source}_sensor" for source in SOURCES):
            # A row without this source takes the name that the link's other rows have.
            codes = merged[column].fillna(merged.groupby("link")[column].transform("min")).fillna(-1).astype(int)
            names = pd.Series(self.sensor_names.array.take(codes.to_numpy(), allow_fill=True), dtype="str")
            merged[column] = names.fillna(pd.Series(self.own_names.take(merged.link.to_numpy())))
        kept = [name for name in self.features if merged[name].notna().any()]
        for name in kept:
            merged[name] = _filled_feature(merged, name, table)
        observations, totals = totals_apart(merged[[*COLUMNS, *of_annual, *kept]], self.network.links, self.sums, table)
        return {"observations": observations, "totals": totals, "sample_features": tuple(kept)}


def _filled_feature(rows: pd.DataFrame, name: str, table: Table) -> pd.Series:
    if blanks := rows[name].isna().sum():
        message = f"{name} is blank in {blanks:,} link samples and is taken as the link's mean, or else that of all"
        table.report.notice(table.name, message)
    return rows[name].fillna(rows.groupby("link")[name].transform("mean")).fillna(rows[name].mean())
