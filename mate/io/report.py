"""Collects what was read and what is wrong with a study, so that all of it is told at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mate.errors import Problem, StudyError

SHOWN = 5


def listing(items: Iterable[object], count: int | None = None, shown: int = SHOWN) -> str:
    """The first few items and the number of the others. Give `count` if `items` is already cut."""
    items = list(items)
    others = (len(items) if count is None else count) - shown
    texts = (text if len(text) <= 90 else f"{text[:87]}..." for text in map(str, items[:shown]))
    return ", ".join(texts) + (f" and {others:,} more" if others > 0 else "")


def refusal(file: str, message: str, remedy: str) -> StudyError:
    """The error to raise when a file cannot be read any further."""
    return StudyError([Problem(file, message, remedy)])


class Report:
    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.account: dict[str, str] = {}  # what became of each file and its columns

    @property
    def errors(self) -> int:
        return sum(problem.fatal for problem in self.problems)

    def add(self, file: str, message: str, remedy: str = "", *, fatal: bool) -> None:
        if (problem := Problem(file, message, remedy, bool(fatal))) not in self.problems:
            self.problems.append(problem)

    def error(self, file: str, message: str, remedy: str) -> None:
        self.add(file, message, remedy, fatal=True)

    def notice(self, file: str, message: str, remedy: str = "") -> None:
        self.add(file, message, remedy, fatal=False)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record a refusal and go on to the next file."""
        try:
            yield
        except StudyError as error:
            self.problems += [problem for problem in error.problems if problem not in self.problems]

    def raise_errors(self) -> None:
        if self.errors:
            raise StudyError(sorted(self.problems, key=lambda problem: not problem.fatal))
