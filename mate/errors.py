"""What MaTE raises and warns about."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass


class MateError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class MateWarning(UserWarning):
    """Something was assumed, left out or did not converge."""


@dataclass(frozen=True)
class Problem:
    """One finding about a study. A fatal one stops a fit; any other is a notice."""

    file: str
    message: str
    remedy: str = ""
    fatal: bool = True

    def __str__(self) -> str:
        return f"{self.file}: {self.message}. {self.remedy}".strip()


class StudyError(MateError):
    """Every problem found in a study, at once."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(f"{'error' if problem.fatal else 'notice'}: {problem}" for problem in self.problems)


def warn(message: str) -> None:
    warnings.warn(message, MateWarning, stacklevel=3)
