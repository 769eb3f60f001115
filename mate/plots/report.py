"""The validation report: a fit's summary for a reviewer, with its errors group by group and with pictures."""

import os

import numpy as np
import pandas as pd
import shapely

from mate.analysis import summary
from mate.analysis.document import Part, Summary, formatted, plural
from mate.analysis.forecast import is_forecast
from mate.errors import Problem
from mate.estimators.gaussian_process import MIN_SENSORS
from mate.estimators.result import Result
from mate.plots.doubtful_counts import counts_left_out, counts_to_check
from mate.plots.held_out import MOST_BARS, against_observed, errors_by_group, flow_map, picture
from mate.plots.verdict import NOUNS, TOO_NARROW, short_verdict
from mate.spec import Spec
from mate.study import LINK_KEYS, SOURCES
from mate.study.geometry import flattened, link_lines
from mate.study.tables import as_matrix
from mate.validation import groups
from mate.validation.tables import MODEL, headline, verdict
from mate.validation.trust import FEW_PLACES, rule

MOST_NOTICES, MOST_CLASSES_DRAWN = 50, 14
MEASURES = {"mdape": "MdAPE", "mape": "MAPE", "wape": "WAPE", "percent_rmse": "%RMSE"}


def validation_report(fit: Result) -> Summary:
    study = fit.study
    flows = fit.held_out[fit.held_out.source == "flow"] if len(fit.held_out) else fit.held_out
    sections: dict[str, list[Part]] = {
        f"Validation report: {study.name}": [*short_verdict(fit), *(f"Caution: {note}" for note in fit.notes)],
        "Map": _map(fit),
        "Counts to check": counts_to_check(fit) if len(study.observed_links("flow")) else [],
        "Counts left out": counts_left_out(study),
        "How each kind of road is judged": [*rule(study)],
        "What this report does not show": [*_limits(fit)],
        "Held-out estimates against observations": [*_overall(fit), *_held_out(fit)] if len(fit.validation) else [],
        "%RMSE by volume group and road class": _by_group(fit, flows) if len(flows) else [],
        "Held-out bias": _bias(fit, flows) if len(flows) else [],
        "GEH": _geh(fit, flows) if len(flows) else [],
        "Estimated traffic": [summary.by_period(fit), summary.conservation(fit), *_travel(fit)],
        "What was assumed about the inputs": [*_assumptions(fit)],
        "Credit": [f"{study.credit}."] * bool(study.credit),
    }
    return Summary({title: parts for title, parts in sections.items() if parts})


def _overall(fit: Result) -> list[str]:
    folds = f"{fit.held_out.fold.nunique()} groups" if len(fit.held_out) else "groups"
    sentences = [
        f"The sensors were split at random into {folds}, called folds. Each was held out in turn, and estimated by "
        "a fit to the others. Simpler methods, the baselines, were given the same test."
    ]
    for source, rows in fit.validation.groupby("source"):
        sentences.append(f"{_accuracy(fit, str(source), rows.set_index('method'))} {verdict(rows)}".strip())
    return sentences


def _accuracy(fit: Result, source: str, methods: pd.DataFrame) -> str:
    ours, others, noun = methods.loc[MODEL], methods.percent_rmse.drop(MODEL).dropna(), _noun(source)
    if pd.isna(ours.percent_rmse):
        return f"Every held-out {noun} is zero, so there are no percentage errors."
    words = f"MaTE typically missed a held-out {noun} by {ours.mdape:.1f}% (the median), "
    words += f"and its %RMSE is {ours.percent_rmse:.1f}"
    words += f", against {others.min():.1f} for the best baseline ({others.idxmin()})." if len(others) else "."
    if pd.notna(ours.coverage):
        words += f" Its 80% intervals held {ours.coverage:.0f}% of the sensors' means"
        if round(ours.coverage_with_noise) > round(ours.coverage):
            words += f", or {ours.coverage_with_noise:.0f}% allowing for the noise in those means"
        words += ", so they are too narrow." if ours.coverage_with_noise < TOO_NARROW else "."
    if len(fit.held_out) and (sites := len(_ours(fit, source).drop_duplicates(LINK_KEYS))) < MIN_SENSORS:
        words += f" With only {plural(sites, 'site')}, these figures are rough."
    return words


def _noun(source: str) -> str:
    return NOUNS.get(source, f"count of {source.removeprefix('flow_').replace('_', ' ')}")


def _ours(fit: Result, source: str) -> pd.DataFrame:
    return fit.held_out[(fit.held_out.method == MODEL) & (fit.held_out.source == source)]


def _limits(fit: Result) -> list[str]:
    study, sentences = fit.study, []
    flow, road = as_matrix(study, fit.estimates.flow).mean(axis=1), ~study.links.connector.to_numpy()
    # The counts of a forecast's study are not those that the model was fitted to.
    counted = study.links.index.isin(study.observed_links("flow")) & (not is_forecast(fit))
    if len(fit.validation):
        sentences.append("Held-out errors describe roads like those that have sensors.")
        if (road & counted).any() and (road & ~counted).any():
            sentences[0] += (
                f" Counters are on {(road & counted).sum():,} of {road.sum():,} road links. The median estimate is "
                f"{np.median(flow[road & counted]):,.0f} {study.flow_unit} on those, and "
                f"{np.median(flow[road & ~counted]):,.0f} on the rest."
            )
    sentences += summary.what_is_unchecked(fit)
    if len(fit.held_out):
        sites = _ours(fit, "flow").drop_duplicates(LINK_KEYS).road_class.value_counts().sort_index()
        if len(sites) > 1 and len(few := sites[sites < FEW_PLACES]):
            named = ", ".join(f"{name} ({number})" for name, number in few.items())
            sentences.append(f"Road classes with too few counted sites to judge: {named}.")
    seen = {*study.observations.period[study.observations.flow.notna()].unique(), *study.totals.period.unique()}
    if counted.any() and (unseen := [period for period in study.periods if period not in seen]):
        sentences.append(f"Periods with no count of their own: {', '.join(unseen)}.")
    if "flow_low" not in fit.estimates:
        sentences.append("The paper's model gives no intervals.")
    return [*sentences, "Nothing here tests the trips between zones, a forecast or a scenario."]


def _held_out(fit: Result) -> list[Part]:
    table = headline(fit.validation).rename(columns=MEASURES | {"geh_under_5": "GEH under 5"})
    parts: list[Part] = [
        "Errors (%) against single observations, as the mean ± standard deviation over folds. MdAPE and MAPE are the "
        "median and mean absolute percentage error. WAPE and %RMSE are the mean absolute and the root mean squared "
        "error, over the mean observation."
        + " Coverage is the share of sensors' means inside their 80% intervals."
        * ("coverage" in table),
        "The baseline assignment is the equilibrium of the starting trips, rescaled to any counts. The path flow "
        "estimator adjusts those trips to the counts. The others use no "
        "trips, only the sensors and the roads' attributes."
        + " One share gives a vehicle class the same part of MaTE's flow on every road."
        * fit.has_classes,
    ]
    for source, rows in table.groupby("source"):
        rows = rows.droplevel("source").rename_axis(str(source).replace("_", " "))
        parts.append(rows.loc[:, (rows != "").any()].drop(columns="GEH under 5", errors="ignore"))
    if fit.held_out.empty:
        return [*parts, "This model was saved without its held-out estimates. Run mate.estimate again to draw them."]
    names = {"flow": ("Count", fit.study.flow_unit), "travel_time": ("Measured time", "minutes")}
    ours = {source: rows for source in SOURCES if len(rows := _ours(fit, source))}
    sizes = " and ".join(
        f"{plural(len(rows), NOUNS[source])} at {plural(len(rows.drop_duplicates(LINK_KEYS)), 'site')}"
        for source, rows in ours.items()
    )
    caption = f"Held-out estimates against {sizes}. Each is a site's mean in one period. On the diagonal they agree."
    if "low" in fit.held_out:
        caption += " Bars are 80% intervals" + ", drawn for a sample" * (max(map(len, ours.values())) > MOST_BARS) + "."
    if len(totals := fit.study.totals):
        caption += " A total of several links is set against the sum of their estimates." * (not totals.turn.all())
        caption += " A turning count is set against its turn." * bool(totals.turn.any())
        caption += " A daily total stands as its mean period." * bool((fit.held_out.period == groups.DAILY).any())
    panels = {names[source]: rows for source, rows in ours.items()}
    return [picture("held_out", f"{caption} held_out.csv lists them.", against_observed, panels), *parts]


def _by_group(fit: Result, flows: pd.DataFrame) -> list[Part]:
    tables, remarks = {"Counted volume": groups.rmse_by_volume(flows)}, []
    if flows.road_class.nunique() > 1:
        tables["Road class"] = groups.rmse_by_class(flows)
    elif (only := flows.road_class.iloc[0]) == groups.NO_CLASS:
        remarks.append("The counted roads have no class, so there is no table by class.")
    else:
        remarks.append(f"Every count is of one class, {only}, so there is no table by class.")
    rows = []
    for title, table in tables.items():
        largest = table.counts[:-1].rank(method="first", ascending=False) <= MOST_CLASSES_DRAWN
        rows += [pd.DataFrame(np.nan, [title], table.columns), table[:-1][largest]]
    caption = "%RMSE of MaTE (bars) and the baselines (marks). Lower is better. Values off the scale stop at its edge."
    return [
        f"Over all folds, against each site's mean count in each period, so the figures differ from those "
        f"above. Volume groups are quartiles, in {fit.study.flow_unit}. A group of few counts says little.",
        picture("errors_by_group", caption, errors_by_group, pd.concat(rows)),
        *map(_with_counts, tables.values()),
        *remarks,
    ]


def _with_counts(table: pd.DataFrame) -> pd.DataFrame:
    return _spaced(formatted(table, 1).assign(counts=table.counts.map("{:,.0f}".format)))


def _spaced(table: pd.DataFrame) -> pd.DataFrame:
    """So that a class such as motorway_link breaks between its words on a phone."""
    return table.rename(index=lambda name: name.replace("_", " "))


def _bias(fit: Result, flows: pd.DataFrame) -> list[Part]:
    table = _without_lone_class(groups.bias_by_class(flows, fit.study))
    names = {"counts": "counts", "observed": "vehicles counted", "estimate": "vehicles estimated"}
    shown = formatted(table[list(names)].rename(columns=names), 0)
    words = "Bias is how far the sum of the held-out estimates lies above the sum of their counts."
    return [words, shown.join(formatted(table.bias.to_frame("bias (%)"), 1))]


def _without_lone_class(table: pd.DataFrame) -> pd.DataFrame:
    return _spaced(table.tail(1) if len(table) == 2 else table)  # one class is all


def _geh(fit: Result, flows: pd.DataFrame) -> list[Part]:
    hours = fit.study.hours
    if (table := groups.geh_shares(flows, fit.study)).empty:
        return [f"GEH is not given: it is meant for hourly flows, and these counts cover {_span(hours.min())}."]
    words = "GEH is √(2 (estimate − count)² / (estimate + count)), for hourly flows. Under 5 is a close match."
    words += f" Counts of {fit.study.period_lengths} are taken at their hourly rate." * bool((hours != 1).any())
    words += " Longer periods are left out." * bool(hours.max() > groups.LONGEST_GEH_PERIOD)
    words += " Daily totals are left out." * bool((flows.period == groups.DAILY).any())
    words += " These counts were held out, which is a harder test than matching the counts that a model was fitted to."
    return [words, _with_counts(table)]


def _span(period_hours: float) -> str:
    return f"{period_hours:g} hours" if groups.LONGEST_GEH_PERIOD < period_hours != 24 else "a whole day"


def _travel(fit: Result) -> list[Part]:
    study = fit.study
    unit = study.distance_unit
    if not (study.links.length > 0).any():
        return [f"The links have no lengths, so there are no vehicle-{unit}."]
    table = _without_lone_class(groups.travel_by_class(study, fit.estimates))
    names = {"links": "links", "counted": "counted links", "length": unit, "travel": f"vehicle-{unit}"}
    shown = formatted(table[list(names)].rename(columns=names), 0)
    shares = (100 * table.travel / table.travel.iloc[-1]).to_frame("share (%)")
    words = f"Vehicle-{unit}{' by road class' * (len(table) > 1)}{', over all periods' * (len(study.periods) > 1)}."
    if unknown := int((study.links.length.isna() & ~study.links.connector).sum()):
        words += f" {plural(unknown, 'road link')} of unknown length cannot be included."
    return [words, pd.concat([shown, formatted(shares, 1)], axis=1)]


def _map(fit: Result) -> list[Part]:
    study = fit.study
    if (lines := link_lines(study)) is None:
        return ["The study has no coordinates, so there is no map."]
    flow, placed = as_matrix(study, fit.estimates.flow), ~shapely.is_missing(lines)
    counted, period = study.links.index.isin(study.observed_links("flow")), int(flow.sum(axis=0).argmax())
    roads = placed & (counted | ~study.links.connector.to_numpy())
    shown = roads if roads.any() else placed
    caption = "Estimated flow" + f" in the busiest period, {study.periods[period]}" * (len(study.periods) > 1)
    caption += ". A two-way road shows its busier direction."
    caption += f" {plural(int((~placed).sum()), 'link')} with no coordinates cannot be shown." * (not placed.all())
    caption += " map.html, among the results, has each link's values and can be zoomed."
    caption += f" {study.credit}." * bool(study.credit)
    plane = flattened(lines[shown], study.crs)
    return [picture("flow", caption, flow_map, plane, flow[shown, period], counted[shown], study.flow_unit)]


def _assumptions(fit: Result) -> list[str]:
    study, notices = fit.study, fit.study.notices
    basis = "a trip table" if len(study.demand) else "the totals of each zone"
    trips = "MaTE's own guess" if study.guessed_trips else basis
    usual = vars(Spec() if fit.spec.method == "posterior" else Spec.paper())
    settings = [f"{name} = {value}" for name, value in vars(fit.spec).items() if name == "seed" or value != usual[name]]
    routes = "were given" if len(study.paths) else "were found by MaTE"
    sentences = [
        summary.what_was_fitted(fit),
        f"{summary.units(fit)} A period is {study.period_lengths} long, and is one static equilibrium: queues "
        f"neither spill back nor carry over. Trips start from {trips}, and routes {routes}.",
        f"Settings are the preset's, with {', '.join(settings)}.",
        *(line.strip() for notice in notices[:MOST_NOTICES] for line in _without_folder(notice).splitlines()),
    ]
    if len(notices) > MOST_NOTICES:
        sentences.append(f"summary.txt has these and {plural(len(notices) - MOST_NOTICES, 'more notice')}.")
    return sentences


def _without_folder(notice: Problem) -> str:
    """A file that could not be read is named by its path, which is not for the report's readers."""
    folder = os.path.dirname(notice.file) if os.path.isabs(notice.file) else ""
    return str(notice).replace(os.path.join(folder, ""), "")
