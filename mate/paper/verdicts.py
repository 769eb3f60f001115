"""The rules by which the report says whether a result of the paper holds."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

YES, PARTLY, NO = "yes", "partly", "**no**"
SIMILAR = 0.25  # of the paper's figure
SAME_ORDER = 2  # a factor, either way
UNTRACED = "Not traced"

Numbers = float | Sequence[float]


def similar(ours: Numbers, paper: Numbers) -> bool:
    """Two-sided: a far lower error than the paper's is a sign of another experiment."""
    return bool(np.all(np.abs(np.subtract(ours, paper)) <= SIMILAR * np.abs(paper)))


def holds(found: bool, to_a_similar_degree: bool = True) -> str:
    """The verdict on a claim in words."""
    return NO if not found else YES if to_a_similar_degree else PARTLY


def agrees(ours: Numbers, paper: Numbers) -> str:
    """The verdict on a figure."""
    ratio = np.divide(ours, paper)
    return holds(bool(np.all((ratio >= 1 / SAME_ORDER) & (ratio <= SAME_ORDER))), similar(ours, paper))


class Scorecard:
    """Writes the rows of the report's tables, and keeps their verdicts for its summary."""

    def __init__(self) -> None:
        self.count: Counter[str] = Counter()
        self.count_beside: Counter[str] = Counter()  # on the second data set
        self._topics: dict[str, set[str]] = {}

    def test(self, claim: str, paper: str, ours: str, verdict: str, why: str = UNTRACED, topic: str = "") -> str:
        """A test of something that the paper reports. `why` is shown unless it holds."""
        self.count[verdict] += 1
        self._topics.setdefault(topic, set()).add(verdict)
        return self.row(claim, paper, ours, verdict, "" if verdict == YES else why)

    def row(self, claim: str, paper: str, ours: str, verdict: str = "", remark: str = "") -> str:
        return f"| {claim} | {paper} | {ours} | {verdict} | {remark} |"

    def side_by_side(self, rows: Callable[[Any], str], data: Any, other_data: Any) -> str:
        """A table whose `rows` are written for two data sets. The second adds a result and a verdict to each."""
        first = rows(data)
        own_verdicts = self.count, self._topics
        self.count, self._topics = self.count_beside, {}
        second = rows(other_data)
        self.count, self._topics = own_verdicts
        joined = []
        for row, other_row in zip(first.splitlines(), second.splitlines(), strict=True):
            *cells, remark = _cells(row)
            _, _, *other_cells, other_remark = _cells(other_row)
            joined.append(f"| {' | '.join([*cells, *other_cells, remark or other_remark])} |")
        return "\n".join(joined)

    def verdict(self, topic: str) -> str:
        """That of the topic's tests if they are unanimous, and else partly."""
        verdicts = self._topics[topic]
        return next(iter(verdicts)) if len(verdicts) == 1 else PARTLY


def _cells(row: str) -> list[str]:
    return [cell.strip() for cell in row.strip("|").split("|")]


def read_verdicts(page: str) -> dict[str, str]:
    """From a report: each row's verdicts, by its heading and claim."""
    verdicts, heading = {}, ""
    for line in page.splitlines():
        cells = _cells(line)
        if line.startswith("#"):
            heading = line.lstrip("# ")
        elif found := [cell for cell in cells if cell in (YES, PARTLY, NO)]:
            verdicts[f"{heading}: {cells[0]}"] = " and ".join(found)
    return verdicts
