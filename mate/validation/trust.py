"""How far to trust the flows on each kind of road, by one rule for every study."""

import numpy as np
import pandas as pd

from mate.estimators.metrics import percentage_errors
from mate.estimators.result import Result
from mate.io.network.roads import is_ramp, road_rank
from mate.study import Study
from mate.study.tables import as_matrix
from mate.validation.groups import NO_CLASS, road_classes
from mate.validation.tables import MODEL

BY_RANK = ("motorways", "main roads", "main roads", "main roads", "minor through roads", "residential streets")
RAMPS, OTHERS = "slip roads", "other roads"
MOST_OWN_CLASSES = 6  # that the vocabulary does not know, such as an agency's codes, with a row each
FEW_PLACES = 5  # the fewest whose errors lie on both sides of the true median nine times in ten
LARGEST_MISS = {"good": 25, "rough": 50}  # percent
RANGE_PER_MISS = 2  # an 80% interval reaches about twice as far as the median error
POOR, UNCHECKED = "poor", "unchecked"
MEANINGS = {
    "typical miss": "The typical miss is how far estimates were from counts that MaTE was not shown.",
    "range": "On a typical link, the true flow should be within the range four times in five.",
}


def rule(study: Study) -> list[str]:
    """`grade` and the kinds in words."""
    limits = [
        f"{word} if the typical miss is at most {miss}% and any range at most ±{RANGE_PER_MISS * miss}%"
        for word, miss in LARGEST_MISS.items()
    ]
    members = _classes_by_kind(_roads(study))
    gathered = [f"{kind} are {', '.join(names)}" for kind, names in members.items() if kind in (*BY_RANK, RAMPS)]
    return [
        "A count is checked by hiding it and estimating it from the others. The typical miss is the median difference, "
        "as a share of the count. A road's two directions are one place, and counts of turns or of zero are not used. "
        "The range is half of a link's interval, as a share of its flow. It is the median over all links of the kind, "
        "so it also speaks for those that are far from any counter.",
        f"A kind of road is {UNCHECKED} if it was checked at under {FEW_PLACES} places. Otherwise it is "
        f"{'; '.join(limits)}; and else {POOR}. These limits are the same for every study.",
        *[f"By the study's own classes, {'; '.join(gathered)}."] * bool(gathered),
    ]


def _roads(study: Study) -> pd.Series:
    """The class of each link that is no connector."""
    return road_classes(study)[~study.links.connector]


def _classes_by_kind(roads: pd.Series) -> dict[str, list[str]]:
    """From motorways down, and the commonest class of each first."""
    kinds: dict[str, list[str]] = {kind: [] for kind in (*BY_RANK, RAMPS)}
    unknown = []
    for name in roads.value_counts().index:
        if is_ramp(name):
            kinds[RAMPS].append(name)
        elif not np.isnan(rank := road_rank(name)):
            kinds[BY_RANK[int(rank)]].append(name)
        else:
            unknown.append(name)
    own = [name for name in unknown if name != NO_CLASS][:MOST_OWN_CLASSES]
    kinds |= {f"roads of class {name}": [name] for name in sorted(own)}
    rest = OTHERS if any(kinds.values()) else "all roads"
    kinds[rest] = [name for name in unknown if name not in own]
    return {kind: names for kind, names in kinds.items() if names}


def grade(places: int, miss: float, reach: float) -> str:
    """A missing `reach`, as in the paper's model, leaves it to the `miss`."""
    if places < FEW_PLACES:
        return UNCHECKED
    worse = np.fmax(miss, reach / RANGE_PER_MISS)
    return next((word for word, limit in LARGEST_MISS.items() if worse <= limit), POOR)


def trust_by_kind(fit: Result) -> pd.DataFrame:
    """By kind of road: `trust`, its `share` of the links, the `places` held out, their `miss`, and the `reach`."""
    roads = _roads(fit.study)
    reaches = _reaches(fit)
    rows = []
    for kind, classes in _classes_by_kind(roads).items():
        links = roads.index[roads.isin(classes)]
        places, miss = _checks(fit.held_out, classes)
        reach = float(np.median(reaches[links]))
        rows.append((kind, grade(places, miss, reach), 100 * len(links) / len(roads), places, miss, reach))
    columns = ["kind of road", "trust", "share", "places", "miss", "reach"]
    return pd.DataFrame(rows, columns=columns).set_index("kind of road")


def _reaches(fit: Result) -> np.ndarray:
    """[link, period]: half of the interval, as a percentage of the flow or of one vehicle."""
    estimates = fit.estimates.reindex(columns=["flow", "flow_low", "flow_high"])
    half = (estimates.flow_high - estimates.flow_low) / 2
    return as_matrix(fit.study, 100 * half / estimates.flow.clip(lower=1))


def _checks(held_out: pd.DataFrame, classes: list[str]) -> tuple[int, float]:
    """At how many places counts on these classes were held out, and their median percentage error."""
    if held_out.empty:
        return 0, np.nan
    is_our_flow = (held_out.method == MODEL) & (held_out.source == "flow")
    counts = held_out[is_our_flow & held_out.road_class.isin(classes) & (held_out.observed > 0)]
    places = set(map(frozenset, zip(counts.from_node_id, counts.to_node_id, strict=True)))
    _, median = percentage_errors(counts.observed.to_numpy(), counts.estimate.to_numpy())
    return len(places), median


def trust_section(fit: Result) -> list[str | pd.DataFrame]:
    """A few sentences and a small table."""
    table = trust_by_kind(fit)
    if fit.validation.empty:
        words = "This fit is not validated: no sensor was held out, so its flows are unchecked on every kind of road."
    elif fit.held_out.empty:
        words = "This model was saved without its held-out estimates, so no kind of road can be judged."
    else:
        words = " ".join(_sentences(table))
    cells = {
        "trust": table.trust,
        "share of links": table.share.map(_percent),
        "places checked": table.places.map("{:,}".format) if table.places.any() else np.nan,
        "typical miss": table.miss.map(_percent, na_action="ignore"),
        "range": table.reach.map("±{:,.0f}%".format, na_action="ignore"),
    }
    shown = pd.DataFrame(cells).dropna(axis=1, how="all").fillna("")
    key = " ".join(meaning for column, meaning in MEANINGS.items() if column in shown)
    return [words, shown, *[key] * bool(key)] if len(table) else []


def _sentences(table: pd.DataFrame) -> list[str]:
    """The best first. Those that warn say how much of the network they concern."""
    sentences: list[str] = []
    for word in (*LARGEST_MISS, POOR, UNCHECKED):
        kinds = table[table.trust == word]
        if kinds.empty:
            continue
        *others, last = kinds.index
        named = f"{', '.join(others)} and {last}" if others else last
        sentence = f"{'They' if sentences else 'The estimated flows'} are {word} on {named}"
        if word not in LARGEST_MISS and len(table) > 1:
            sentence += f", which are {_percent(kinds.share.sum())} of the links"
        if word == UNCHECKED:
            sentence += ": too few are counted"
        sentences.append(f"{sentence}.")
    return sentences


def _percent(value: float) -> str:
    return "<1%" if 0 < value < 1 else f"{value:,.0f}%"
