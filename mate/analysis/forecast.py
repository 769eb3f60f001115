"""Estimates for new samples, from a fitted model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mate.analysis.schemes.demand import changed_demand, trip_growth
from mate.errors import MateError, warn
from mate.estimators.paper import infer
from mate.estimators.result import ESTIMATE_COLUMNS, Result, estimate_tables, gap_series, moved_classes
from mate.io.report import listing
from mate.model.equilibrium import relative_gap
from mate.model.state import ModelState
from mate.routes.demand import origin_features, zone_features
from mate.study import LINK_KEYS, SOURCES, Study
from mate.study.junctions import split_junctions
from mate.study.samples import feature_names, period_features

FORECAST = "This is a forecast."  # starts a note, by which a saved forecast is known too
ROAD_COLUMNS = ["free_flow_time", "capacity", "connector"]
# A fit starts from these, and what it learns then takes their place.
STARTING_COLUMNS = ["length", "lanes", "facility_type", "bpr_alpha", "bpr_beta", "street_trips", "control"]
STARTING_TABLES = ["demand", "generation", "paths", "utility"]


def is_forecast(result: Result) -> bool:
    return any(note.startswith(FORECAST) for note in result.notes)


def forecast(fitted: Result, study: Study) -> Result:
    """Section 4.5: the fitted model, with the features of another study of the same network."""
    if not isinstance(study, Study):
        raise MateError(f"Expected a Study, not a {type(study).__name__}. Make one with mate.read_study.")
    _require_same_network(fitted.study, study)
    read = _as_read(fitted.study, study)
    if not read.links[LINK_KEYS].equals(fitted.state.study.links[LINK_KEYS]):
        raise MateError("The new study's banned turns differ from the fitted one's. Keep them.")
    state = _with_features(fitted.state, read)
    sentences = [FORECAST, "It reads the new study's features, and is not fitted to its counts or times."]
    if len(fitted.validation) or len(fitted.audit):
        sentences.append("Any held-out errors and audit are those of the fit that it was made from.")
    for caveat in _caveats(fitted, study, state):
        warn(caveat)
        sentences.append(caveat)

    if fitted.spec.method == "adam":
        inferred = infer(replace(fitted, state=state), state.study)
        result = replace(inferred, validation=fitted.validation, held_out=fitted.held_out)
    else:
        result = _forecast_at_equilibrium(fitted, state)
    notes = [note for note in fitted.notes if not note.startswith(FORECAST)]
    return replace(result, notes=(*notes, " ".join(sentences)))


def _require_same_network(old: Study, new: Study) -> None:
    for part, same in {
        "links": old.links[LINK_KEYS].equals(new.links[LINK_KEYS]),
        "zones": old.guessed_trips or set(old.zones) == set(new.zones),
        "periods": (old.periods, old.period_hours, old.spans) == (new.periods, new.period_hours, new.spans),
        "features": (feature_names(old), old.node_features) == (feature_names(new), new.node_features),
    }.items():
        if not same:
            raise MateError(f"The new study's {part} differ from the fitted one's. Keep them, or use Fit.scenario.")
    if columns := [name for name in ROAD_COLUMNS if not _same(old.links[name], new.links[name])]:
        raise MateError(
            f"The new study's links differ from the fitted one's in {listing(columns)}. Keep them, or use Fit.scenario."
        )


def _zone_nodes(study: Study) -> set[tuple]:
    nodes = study.nodes[study.nodes.zone_id.notna() | study.nodes.centroid]
    return set(zip(nodes.node_id, nodes.zone_id.fillna(""), nodes.centroid, strict=True))


def _same(old: pd.Series | pd.DataFrame, new: pd.Series | pd.DataFrame | None) -> bool:
    """By their values, since a saved table may come back with other types."""
    if new is None or len(old) != len(new):
        return False
    if isinstance(old, pd.DataFrame):
        return old.empty or all(_same(old[name], new.get(name)) for name in old)
    if old.name == "links":  # of paths
        return all(map(np.array_equal, old, new))
    return bool(((old.to_numpy() == new.to_numpy()) | (old.isna().to_numpy() & new.isna().to_numpy())).all())


def _as_read(old: Study, new: Study) -> Study:
    """The new study, with the fitted one's values of all that a forecast does not read."""
    links = new.links.drop(columns="control", errors="ignore")
    links = links.assign(**{name: old.links[name] for name in STARTING_COLUMNS if name in old.links})
    given = new.nodes.set_index("node_id").reindex(old.nodes.node_id)  # routes know the nodes in the fit's order
    nodes = old.nodes.assign(**{name: given[name].array for name in ("x_coord", "y_coord", *old.node_features)})
    # New counts are not read, so junctions are split where they were for the fit.
    totals = pd.concat([new.totals[~new.totals.turn], old.totals[old.totals.turn]], ignore_index=True)
    unread = (*STARTING_TABLES, "demand_period", "guessed_trips", "vehicle_classes", "class_counts")
    kept = {name: getattr(old, name) for name in unread}
    return split_junctions(replace(new, links=links, nodes=nodes, totals=totals, **kept))


def _origin_features(state: ModelState) -> pd.DataFrame:
    return zone_features(state.study).iloc[state.routes.origins]


def _with_features(fitted: ModelState, study: Study) -> ModelState:
    """Changed node features change the trips, as they do in a scenario."""
    state = replace(fitted, study=study)
    before, after = _origin_features(fitted), _origin_features(state)
    varies = before.std(ddof=0) > 0
    changed = after.where(after.ne(before) & varies).dropna(how="all")
    generation = fitted.generation
    if changed.empty:
        return state if generation is None else replace(state, trips=generation.trips(study, state.routes))
    trips = changed_demand(fitted, 1.0, [(zone, row.dropna().to_dict()) for zone, row in changed.iterrows()])
    state = replace(state, street_flow=fitted.street_flow * trip_growth(fitted, trips))
    if generation is None:
        return replace(state, trips=trips)
    # The new study standardises its own features, which would cancel any growth that all zones share.
    stretch = (after.std(ddof=0) / before.std(ddof=0)).where(varies, 0.0)
    kappa = generation.kappa * stretch.to_numpy()[:, None]
    delta = fitted.routes.by_origin(trips) - origin_features(study, fitted.routes) @ kappa
    generation = generation._replace(kappa=kappa, delta=delta)
    return replace(state, generation=generation, trips=generation.trips(study, state.routes))


def _caveats(fitted: Result, given: Study, state: ModelState) -> list[str]:
    """Of what differs in the `given` study and does not reach the forecast's `state`."""
    old, caveats = fitted.study, []
    unread = [name for name in STARTING_COLUMNS if name in old.links and name in given.links]
    unread = [name for name in unread if not _same(old.links[name], given.links[name])]
    tables = {name: getattr(given, name) for name in STARTING_TABLES}
    unread += [name for name, table in tables.items() if len(table) and not _same(getattr(old, name), table)]
    unread += ["demand_period"] * (old.demand_period != given.demand_period)
    unread += ["the zones' nodes"] * (len(given.zones) > 0 and _zone_nodes(old) != _zone_nodes(given))
    if unread:
        caveats.append(
            f"The new study differs in {', '.join(unread)}, which a forecast does not read. "
            "Use Fit.scenario, or fit the new study."
        )
    if idle := _features_without_effect(fitted.state, state):
        caveats.append(
            f"The change in {', '.join(idle)} has no effect, since the fit has no coefficient for it. "
            "Fit a study in which it varies, or give a route choice coefficient in utility.csv."
        )
    nodes = state.study.nodes[: len(old.nodes)]
    elsewhere = ~nodes.zone_id.isin(old.zones[state.routes.origins])
    if unused := [name for name in old.node_features if not _same(old.nodes[name][elsewhere], nodes[name][elsewhere])]:
        caveats.append(
            f"The change in {', '.join(unused)} has no effect at nodes where no trips start. "
            "Change the nodes of an o_zone_id of Fit.demand, or fit the new study."
        )
    return caveats


def _features_without_effect(fitted: ModelState, state: ModelState) -> list[str]:
    """Those that changed, though the fit has no slope for them."""
    differs = ~np.isclose(period_features(fitted.study), period_features(state.study)).all(axis=(1, 2))
    is_idle = differs & ~fitted.theta[1:].any(axis=1)
    of_routes = [name for name, idle in zip(feature_names(fitted.study)[1:], is_idle, strict=True) if idle]
    before, after = _origin_features(fitted), _origin_features(state)
    uniform = before.columns[~(before.std(ddof=0) > 0)]
    return of_routes + [name for name in uniform if not _same(before[name], after[name])]


def _pivoted(source: str, estimate: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An estimate once the model has gone from `old` to `new`: a gain in flow is added, all else is a ratio."""
    by_ratio = new < old if source == "flow" else old > 0
    return np.where(by_ratio, estimate * (new / np.where(by_ratio, old, 1)), estimate + (new - old))


def _forecast_at_equilibrium(fitted: Result, state: ModelState) -> Result:
    """The default's training gap is zero. Its estimates and intervals follow the model."""
    study, state = state.study, state.at_equilibrium(state.routes.least_gap, near=state.flow)
    old = {name: fitted.matrix(name) for name in ESTIMATE_COLUMNS}
    loaded = state.loaded_flows()
    new = {"model_flow": loaded + state.street_flow, "model_travel_time": state.travel_times()}
    for source in SOURCES:
        model = old[f"model_{source}"], new[f"model_{source}"]
        new |= {source + end: _pivoted(source, old[source + end], *model) for end in ("", "_low", "_high")}
    gap = gap_series(study, relative_gap(loaded, state.flow))
    return replace(fitted, state=state, gap=gap, **estimate_tables(study, new | moved_classes(fitted, new)))
