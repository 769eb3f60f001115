"""What the report opens with and the command line prints, in words for a reader who is no modeller."""

from mate.analysis.document import Part, Summary, plural
from mate.analysis.forecast import is_forecast
from mate.estimators.result import Result
from mate.plots.doubtful_counts import doubts_in_brief
from mate.validation.tables import METRIC_NAMES, MODEL
from mate.validation.trust import trust_section

TOO_NARROW = 70  # percent of readings inside their 80% intervals
NOUNS = {"flow": "count", "travel_time": "measured time"}


def short_verdict(fit: Result) -> list[Part]:
    remarks = [*_times(fit), *_warnings(fit), *doubts_in_brief(fit)]
    return [_scope(fit), *trust_section(fit), *[" ".join(remarks)] * bool(remarks)]


def printed_verdict(fit: Result) -> Summary:
    credit = [f"{fit.study.credit}."] * bool(fit.study.credit)
    return Summary({f"How far to trust {fit.study.name}": [*short_verdict(fit), *credit]})


def _scope(fit: Result) -> str:
    links = fit.study.links
    is_road = ~links.connector
    counted = int((is_road & links.index.isin(fit.study.observed_links("flow"))).sum())
    roads = plural(int(is_road.sum()), "road link")
    if is_forecast(fit):
        words = f"This is a forecast of the traffic on {roads}, from an earlier fit."
    else:
        words = (
            f"MaTE estimated the traffic on {roads}, with counts on {f'{counted:,}' if counted else 'none'} of them."
        )
    return f"{words} A link is one direction of a road between two junctions."


def _times(fit: Result) -> list[str]:
    if not fit.validation.empty:
        ours = fit.validation[fit.validation.method == MODEL].set_index("source").mdape.dropna()
        if "travel_time" in ours:
            return [f"Travel times typically miss by {ours['travel_time']:.0f}% on roads like those that are timed."]
    return ["Travel times are unchecked."]


def _warnings(fit: Result) -> list[str]:
    """Where a baseline beats MaTE, or the intervals hold too seldom."""
    sentences = []
    for source, noun in NOUNS.items() if len(fit.validation) else ():
        methods = fit.validation[fit.validation.source == source].set_index("method")
        if methods.empty:
            continue
        errors = methods[list(METRIC_NAMES)]
        if lost := int((errors.min() < errors.loc[MODEL]).sum()):
            measures = f"{lost} of {len(METRIC_NAMES)} measures"
            sentences.append(f"A simpler method, or baseline, came closer to the {noun}s than MaTE by {measures}.")
        if methods.coverage_with_noise[MODEL] < TOO_NARROW:
            sentences.append(f"The ranges are too narrow: too many {noun}s fell outside them.")
    return sentences
