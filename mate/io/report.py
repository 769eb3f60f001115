"""Collects what was read and what is wrong with a study, so that all of it is told at once."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from mate.errors import Problem, StudyError

SHOWN = 5
LOSS = "loss"
ROUTINE = "defaults"  # in place of a file, on the notice that holds the routine ones


def listing(items: Iterable[object], count: int | None = None, shown: int = SHOWN) -> str:
    """The first few items and the number of the others. Give `count` if `items` is already cut."""
    items = list(items)
    others = (len(items) if count is None else count) - shown
    texts = (text if len(text) <= 90 else f"{text[:87]}..." for text in map(str, items[:shown]))
    return ", ".join(texts) + (f" and {others:,} more" if others > 0 else "")


def refusal(file: str, message: str, remedy: str) -> StudyError:
    """The error to raise when a file cannot be read any further."""
    return StudyError([Problem(file, message, remedy)])


def headline(notice: Problem) -> str:
    """The notice without the routine ones that it may hold."""
    return str(notice).partition("\n")[0] if notice.file == ROUTINE else str(notice)


class Report:
    def __init__(self) -> None:
        self.problems: dict[Problem, str] = {}  # each with its topic if it is routine, or with LOSS

    @property
    def errors(self) -> int:
        return sum(problem.fatal for problem in self.problems)

    def add(self, file: str, message: str, remedy: str = "", *, fatal: bool) -> None:
        self.problems.setdefault(Problem(file, message, remedy, bool(fatal)), "")

    def error(self, file: str, message: str, remedy: str) -> None:
        self.add(file, message, remedy, fatal=True)

    def notice(self, file: str, message: str, remedy: str = "") -> None:
        """Of a doubt or an assumption that may change the answer."""
        self.add(file, message, remedy, fatal=False)

    def loss(self, file: str, message: str, remedy: str = "") -> None:
        """Of counts or trips that are left out, which comes before the other notices."""
        self.problems[Problem(file, message, remedy, fatal=False)] = LOSS

    def routine(self, topic: str, file: str, message: str, remedy: str = "") -> None:
        """Of a usual default, which is folded with the others into a line that names its `topic`."""
        self.problems[Problem(file, message, remedy, fatal=False)] = topic

    def include(self, other: "Report") -> None:
        self.problems |= other.problems

    def notices(self) -> tuple[Problem, ...]:
        """Losses first, and the routine notices last, as the further lines of one."""
        topics = {problem: topic for problem, topic in self.problems.items() if not problem.fatal}
        others = [notice for rank in (LOSS, "") for notice in topics if topics[notice] == rank]
        routine = [notice for notice in topics if notice not in others]
        if len(routine) < 2:
            return (*others, *routine)
        subjects = listing(dict.fromkeys(topics[notice] for notice in routine), shown=12)
        details = "".join(f"\n    {notice}" for notice in routine)
        remedy = f"The command check and the report give the detail.{details}"
        return (*others, Problem(ROUTINE, f"routine choices were made about {subjects}", remedy, fatal=False))

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Record a refusal and go on to the next file."""
        try:
            yield
        except StudyError as error:
            for problem in error.problems:
                self.problems.setdefault(problem, "")

    def raise_errors(self) -> None:
        if errors := [problem for problem in self.problems if problem.fatal]:
            raise StudyError([*errors, *self.notices()])
