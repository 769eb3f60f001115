"""What MaTE raises and warns about."""

import errno
import io
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import wraps
from itertools import takewhile
from typing import ParamSpec

Arguments = ParamSpec("Arguments")
# Native libraries, the loader and threads tell of a lack of memory only in words, under many types of exception.
NO_MEMORY = re.compile(
    r"out of memory|(cannot|unable to|failed to) allocate|allocation failed|bad_alloc|failed to map segment"
    r"|cannot map zero-fill|can't start new thread|failed to launch worker thread|ResourceExhaustedError",
    re.IGNORECASE,
)


class MateError(ValueError):
    """The error for input that cannot be used, or a run that cannot finish. It is a `ValueError`.

    The message names the cause and the remedy. The command line prints it and exits with code 2.

    Examples
    --------
    >>> try:
    ...     study.without(["999"])
    ... except mate.MateError as error:
    ...     print(error)
    Unknown link ids: 999. Use ids from the link table.
    """


class MateWarning(UserWarning):
    """The warning that something was assumed, was left out or did not converge. It is a `UserWarning`.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always", category=mate.MateWarning) as caught:
    ...     selection = fit.select_link(("10", "15"))
    >>> str(caught[0].message).split(", but")[0]
    "('10', '15') is taken as the two links 10 and 15"
    """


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
    """A warning that points at the user's own line."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    inside = takewhile(lambda module: module.partition(".")[0] in ("mate", "contextlib"), modules)
    warnings.warn(message, MateWarning, stacklevel=1 + len(list(inside)))


def lacks_memory(error: BaseException | None) -> bool:
    """Whether a lack of memory is the cause, however a library wrapped it."""
    if error is None or isinstance(error, MateError):
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    return bool(NO_MEMORY.search(repr(error))) or lacks_memory(error.__cause__ or error.__context__)


@contextmanager
def needing_memory(task: str, remedy: str = "Close other programs, or use a larger machine") -> Iterator[None]:
    """Turn a lack of memory into a `MateError`. Also a decorator."""
    try:
        yield
    except Exception as error:
        if lacks_memory(error):
            raise MateError(f"Too little memory to {task}. {remedy}.") from error
        raise


def command(main: Callable[Arguments, int]) -> Callable[Arguments, int]:
    """For a command line: any name prints, warnings are notices, and what the machine refuses ends in exit code 2."""

    @wraps(main)
    def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> int:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            with needing_memory("go on"), warnings.catch_warnings(action="always", category=MateWarning):
                warnings.showwarning = lambda message, *_, **__: print(f"notice: {message}", file=sys.stderr)
                return main(*arguments, **options)
        except (MateError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2

    return run
