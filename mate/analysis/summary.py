"""A fit in a page of words and small tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mate.analysis.document import Part, Summary, formatted, plural
from mate.analysis.forecast import is_forecast
from mate.analysis.totals import travel_totals
from mate.estimators.metrics import scores
from mate.estimators.result import Result
from mate.io.report import headline
from mate.model.equilibrium import relative_gap
from mate.study import LINK_KEYS, SOURCES
from mate.study.matrices import membership
from mate.study.sensors import uncounted_classes
from mate.study.tables import as_matrix

AUDIT_ROWS = 8
NO_DEPARTURE = 1e-9  # as a share of all traffic
HELD_OUT = "Errors on held-out sensors (%, mean ± standard deviation over folds)"
NEW_SENSORS = "the new study's sensors, which the forecast did not read"
NOT_MEASURED = "Errors on held-out sensors were not measured. mate.cross_validate does so, or mate.estimate with folds."


def summarise(fit: Result, trust: Sequence[Part], held_out: Sequence[Part]) -> Summary:
    study, training = fit.study, training_errors(fit)
    sensors = NEW_SENSORS if is_forecast(fit) else "the sensors it was fitted to"
    sections: dict[str, list[Part]] = {
        "MaTE": [
            what_was_fitted(fit),
            units(fit),
            by_period(fit),
            conservation(fit),
            *what_is_unchecked(fit),
            *[NOT_MEASURED] * (not held_out and any(len(study.observed_links(source)) for source in SOURCES)),
            *[f"{study.credit}."] * bool(study.credit),
        ],
        "How far to trust the flows": [*trust],
        HELD_OUT: [*held_out],
        f"Errors of the network model on {sensors} (%)": [training] if len(training) else [],
    }
    features = ", and of a unit of each feature" * (len(fit.coefficients) > 1)
    sections[f"Route choice: utility of a minute{features}"] = [formatted(fit.coefficients, 3)]
    if len(fit.audit):
        flagged = fit.audit.drop_duplicates(LINK_KEYS).set_index("link_id")
        shown = formatted(flagged[["count", "expected"]], 0).assign(reason=flagged.reason.array).head(AUDIT_ROWS)
        words = f"{plural(len(flagged), 'counted link')}; the audit table lists every finding."
        sections["Counts to check"] = [words, shown]
    sections["Notes"] = [*fit.notes, *map(headline, study.notices)]
    return Summary({title: parts for title, parts in sections.items() if parts})


def at_a_glance(fit: Result, held_out: Sequence[Part]) -> Summary:
    """What a fit shows of itself in Jupyter."""
    found = {"audit finding": len(fit.audit), "note": len(fit.notes) + len(fit.study.notices)}
    told = " and ".join(plural(number, noun) for noun, number in found.items() if number)
    more = f"For {f'{told}, and ' * bool(told)}more, see .summary(). For pictures, see .report()."
    return Summary({"Fit": [what_was_fitted(fit), by_period(fit), *held_out, more]})


def what_was_fitted(fit: Result) -> str:
    name = "the default estimator" if fit.spec.method == "posterior" else "the paper's model"
    return f"{fit.study!r}. {'A forecast from an earlier fit' if is_forecast(fit) else 'Fitted'} with {name}."


def units(fit: Result) -> str:
    if fit.estimates.speed.isna().all():
        return f"Flows are in {fit.study.flow_unit} and times in minutes."
    return f"Flows are in {fit.study.flow_unit}, times in minutes and speeds in {fit.study.speed_unit}."


def by_period(fit: Result) -> pd.DataFrame:
    study = fit.study
    flow, time = (as_matrix(study, fit.estimates[source]) for source in SOURCES)
    totals = {"trips": fit.state.trips.sum(axis=0), **travel_totals(study, flow, time)}
    table = formatted(pd.DataFrame(totals, fit.gap.index), 0)
    return table.assign(**{"equilibrium gap": fit.gap.map("{:.3f}".format)})


def conservation(fit: Result) -> str:
    study, estimates = fit.study, fit.estimates
    departure = relative_gap(estimates.flow.to_numpy(), estimates.model_flow.to_numpy())
    if departure <= NO_DEPARTURE:
        return "Flows are the estimated trips on their routes, and add up at every junction."
    flow = as_matrix(study, estimates.flow)
    leaving, entering = (membership(end, len(study.nodes)).T @ flow for end in study.link_ends)
    junction = study.nodes.zone_id.isna().to_numpy()
    words = f"Flows depart by {_percent(departure)} from the estimated trips on their routes (model_flow)"
    if entering[junction].any():
        imbalance = relative_gap(entering[junction].ravel(), leaving[junction].ravel())
        words += f", and what enters and leaves junctions differs by {_percent(imbalance)}"
    return f"{words}. They do so where counts cannot be reconciled, or lie on no route."


def _percent(share: np.ndarray) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def what_is_unchecked(fit: Result) -> list[str]:
    study, sentences = fit.study, []
    if study.guessed_trips:
        sentences.append(
            "No trips were given, so they are learned from the counts. Many trip tables would fit as well."
        )
    if is_forecast(fit):  # the fit's own sensors are not kept, so nothing can be said of those
        nouns = {"flow": "counts", "travel_time": "measured times"}
        lacking = [noun for source, noun in nouns.items() if not len(study.observed_links(source))]
        return sentences + [f"The new study has no {noun} to check the forecast against." for noun in lacking]
    if not len(study.observed_links("flow")):
        sentences.append("The study has no counts. Its flows rest on the trips that were given, and are unchecked.")
    elif classes := uncounted_classes(study):
        links = study.links.facility_type[~study.links.connector].value_counts()
        named = ", ".join(f"{name or 'no class'} ({links[name]:,})" for name in classes)
        wider = ", and their intervals are wider" * (study.guessed_trips and "flow_low" in fit.estimates)
        sentences.append(f"Road classes with no counter (links): {named}. Nothing checks their estimates{wider}.")
    if not len(study.observed_links("travel_time")):
        sentences.append("The study has no measured times. Its times rest on the congestion curves, and are unchecked.")
    return sentences


def training_errors(fit: Result) -> pd.DataFrame:
    """By source, against each observation and each total of a single period."""
    study, errors = fit.state.study, {}
    for source in SOURCES:
        values, observed = fit.matrix(f"model_{source}"), study.observations[source].to_numpy(float)
        modelled = values[study.observations.link.to_numpy(int), study.period_numbers]
        if source == "flow":
            (owner, link), period = study.total_members, pd.Index(study.periods).get_indexer(study.totals.period)
            observed = np.append(observed, study.totals.flow.where(period >= 0))
            modelled = np.append(modelled, np.bincount(owner, values[link, period[owner]], len(period)))
        if (seen := np.isfinite(observed)).any():
            errors[source] = scores(observed[seen], modelled[seen])
            del errors[source]["mse"]
    return formatted(pd.DataFrame(errors).T, 1)
