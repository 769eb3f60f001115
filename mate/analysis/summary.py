"""A fit in a page of words and small tables."""

import html
import textwrap
from dataclasses import dataclass

import pandas as pd

from mate.analysis.scenario import travel_totals
from mate.estimators.metrics import scores
from mate.estimators.result import Result
from mate.model.equilibrium import relative_gap
from mate.routes.products import membership
from mate.study import SOURCES
from mate.study.sensors import readings, uncounted_classes
from mate.study.tables import as_matrix

AUDIT_ROWS = 8
NO_DEPARTURE = 1e-9  # as a share of all traffic


@dataclass(frozen=True, repr=False)
class Summary:
    sections: dict[str, list[str | pd.DataFrame]]

    def __repr__(self) -> str:
        blocks = []
        for title, parts in self.sections.items():
            lines = [textwrap.fill(part, 110) if isinstance(part, str) else part.to_string(na_rep="") for part in parts]
            blocks.append("\n".join([title, "-" * len(title), *lines]))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        blocks = []
        for title, parts in self.sections.items():
            blocks.append(f"<h4>{html.escape(title)}</h4>")
            blocks += [f"<p>{html.escape(p)}</p>" if isinstance(p, str) else p.to_html(na_rep="") for p in parts]
        # These classes stop JupyterLab from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def summarise(fit: Result, held_out: list[str | pd.DataFrame]) -> Summary:
    study = fit.study
    name = "the default estimator" if fit.spec.method == "posterior" else "the paper's model"
    sections: dict[str, list[str | pd.DataFrame]] = {
        "MaTE": [
            f"{study!r}. Fitted with {name}.",
            f"Flows are in {study.flow_unit}, times in minutes and speeds in {study.speed_unit}.",
            _by_period(fit),
            _conservation(fit),
            *_what_is_unchecked(fit),
            *[f"{study.credit}."] * bool(study.credit),
        ],
        "Errors on held-out sensors (%, mean ± standard deviation over folds)": held_out,
    }
    if training := _training_errors(fit):
        sections["Errors of the network model on the sensors it was fitted to (%)"] = [
            pd.DataFrame(training).T.round(1)
        ]
    sections["Route choice: utility of a minute, and of a unit of each feature"] = [fit.coefficients.round(3)]
    if len(fit.audit):
        flagged = fit.audit.drop_duplicates(["link_id", "from_node_id"])
        shown = flagged.head(AUDIT_ROWS).set_index("link_id")[["count", "expected", "reason"]].round(0)
        sections["Counts to check"] = [f"{len(flagged)} counted links; the audit table lists every finding.", shown]
    if caveats := [*fit.notes, *map(str, study.notices)]:
        sections["Notes"] = list(caveats)
    return Summary(sections)


def _by_period(fit: Result) -> pd.DataFrame:
    study = fit.study
    flow, time = (as_matrix(study, fit.estimates[source]) for source in SOURCES)
    totals = {"trips": fit._state.trips.sum(axis=0), **travel_totals(study, flow, time)}
    table = pd.DataFrame(totals, fit.gap.index).map("{:,.0f}".format)
    return table.assign(**{"equilibrium gap": fit.gap.map("{:.3f}".format)})


def _conservation(fit: Result) -> str:
    study, estimates = fit.study, fit.estimates
    departure = relative_gap(estimates.flow.to_numpy(), estimates.model_flow.to_numpy())
    if departure <= NO_DEPARTURE:
        return "Flows are the estimated trips on their routes, and add up at every junction."
    flow = as_matrix(study, estimates.flow)
    leaving, entering = (membership(end, len(study.nodes)).T @ flow for end in study.link_ends)
    junction = study.nodes.zone_id.isna().to_numpy()
    words = f"Flows depart by {departure:.1%} from the estimated trips on their routes (model_flow)"
    if entering[junction].any():
        imbalance = relative_gap(entering[junction].ravel(), leaving[junction].ravel())
        words += f", and what enters and leaves junctions differs by {imbalance:.1%}"
    return f"{words}. They do so where counts cannot be reconciled, or lie on no route."


def _what_is_unchecked(fit: Result) -> list[str]:
    study, sentences = fit.study, []
    if study.guessed_trips:
        sentences.append(
            "No trips were given, so they are learned from the counts. Many trip tables would fit as well."
        )
    if len(study.observed_links("flow")) and (classes := uncounted_classes(study)):
        links = study.links.facility_type[~study.links.connector].value_counts()
        named = ", ".join(f"{name or 'no class'} ({links[name]:,})" for name in classes)
        wider = ", and their intervals are wider" * (study.guessed_trips and "flow_low" in fit.estimates)
        sentences.append(f"Road classes with no counter (links): {named}. Nothing checks their estimates{wider}.")
    return sentences


def _training_errors(fit: Result) -> dict[str, dict[str, float]]:
    errors = {}
    for source, seen in readings(fit._state.study).items():
        if (rows := ~seen.sites.daily[seen.site_of_sample]).any():
            modelled = seen.sites.measure(fit._matrix(f"model_{source}"))[seen.site_of_sample, seen.period_of_sample]
            errors[source] = scores(seen.samples[rows], modelled[rows])
            del errors[source]["mse"]
    return errors
