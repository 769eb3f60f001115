"""The plan as a text file in the study's folder, which the user edits and later runs obey."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path

from mate.errors import MateError, StudyError
from mate.io.formats.text import read_text
from mate.io.observed.dates import clock_minutes, clock_text
from mate.io.options import OPTION_NAMES, Options
from mate.io.plan.entries import FEATURE, IGNORED, KEYS, LABEL, PLAN_FILE, TAG, Column, FilePlan, Plan
from mate.io.plan.layouts import AMOUNTS, LAYOUTS
from mate.io.report import Report, listing, refusal
from mate.io.vocabulary import SIZES, standard_name, unit_named

INTRODUCTION = """\
# How MaTE reads this folder. Later runs obey this file, and decide anew whatever it does not name.
#   file NAME = ROLE                                  such as links, demand, observations, sites or ignored
#   HEADER = MEANING [unit=UNIT] [KEY=VALUE ...]      such as flow class=bus, feature or ignored
#   CELL -> NEW VALUE                                 for the column above; "drop" leaves those rows out
#   option NAME = VALUE
# Put names with spaces in double quotes. docs/formats.md lists the meanings, units and keys.
"""
TOKEN = re.compile(r'"(?:[^"]|"")*"|#.*|->|=|"|(?:(?!->)[^\s"#=])+')
THROUGH = " .. "  # between the first and last header of a run of columns
OWN_HEADER = "*"  # as the value of a key in a run
SHORTEST_RUN = 4
COMMENTS_FROM = 48


def read_plan(folder: Path | None, report: Report) -> Plan:
    """What the folder's plan file states. Every wrong line is reported."""
    plan = Plan()
    if folder is None or not (folder / PLAN_FILE).is_file():
        return plan
    problems = Report()
    for number, line in enumerate(read_text(folder / PLAN_FILE, None, report).split("\n"), 1):
        if tokens := [token for token in TOKEN.findall(line) if not token.startswith("#")]:
            with problems.collecting():
                _read_line(tokens, number, plan)
    problems.raise_errors()
    return plan


def wrong_line(number: int, message: str, remedy: str) -> StudyError:
    return refusal(PLAN_FILE, f"line {number}: {message}", remedy)


def choose_from(word: str, choices: Collection[str]) -> str:
    """The remedy for a word that is not among the choices."""
    close = get_close_matches(word, list(choices), n=1)
    suggestion = f"Did you mean {close[0]}? " if close else ""
    return f"{suggestion}Use one of {listing(choices, shown=60)}."


def _read_line(tokens: list[str], number: int, plan: Plan) -> None:
    starts_entry = len(tokens) > 1 and tokens[0] in ("file", "option") and tokens[1] not in ("=", "->")
    if starts_entry and tokens[0] == "file":
        plan.files.append(FilePlan(""))  # ignored, with the lines under it, if this line proves wrong
    if '"' in tokens:
        raise wrong_line(number, "a quote is not closed", "Close it.")
    sign = next((place for place, token in enumerate(tokens) if token in ("=", "->")), 0)
    if not 0 < sign < len(tokens) - 1:
        remedy = "Write file NAME = ROLE, HEADER = MEANING, CELL -> NEW VALUE or option NAME = VALUE."
        raise wrong_line(number, "it is not understood", remedy)
    subject = " ".join(map(_unquoted, tokens[starts_entry:sign]))
    words = [_unquoted(token) for token in tokens[sign + 1 :]]
    if starts_entry and tokens[0] == "option":
        plan.options[subject] = _option(subject, " ".join(words).replace(" = ", "="), number)
    elif starts_entry:
        plan.files[-1] = _file(subject, words, number, plan)
    elif plan.files and plan.files[-1].role == IGNORED:
        return
    elif not plan.files or (tokens[sign] == "->" and not plan.files[-1].columns):
        raise wrong_line(number, "it belongs to no file or column", "Put it under the line of its file or column.")
    elif tokens[sign] == "->":
        plan.files[-1].columns[-1].values[subject] = " ".join(words)
    else:
        plan.files[-1].columns.append(_column(subject, words, number, plan.files[-1].role))


def _option(name: str, value: str, number: int) -> str:
    if name not in OPTION_NAMES:
        raise wrong_line(number, f"there is no option {name}", choose_from(name, OPTION_NAMES))
    trial = Report()
    Options().updated({name: value}, PLAN_FILE, trial)
    for problem in trial.problems:
        raise wrong_line(number, problem.message, problem.remedy)
    return value


def _file(name: str, words: list[str], number: int, plan: Plan) -> FilePlan:
    role = words[0]
    settings = _settings(words[1:], ["header"], number)
    if role not in (roles := [*LAYOUTS, IGNORED]):
        raise wrong_line(number, f"there is no role {role}", choose_from(role, roles))
    if settings.get("header", "none") != "none":
        raise wrong_line(number, "header can only be none", "Leave it out for a file that has a header.")
    for other in plan.files[:-1]:
        if other.name == name and (other.role == role or IGNORED in (other.role, role)):
            raise wrong_line(number, f"line {other.line} names {name} too", "Keep one of the two.")
    return FilePlan(name, role, f"line {number} of the plan", has_header=not settings, line=number)


def _column(header: str, words: list[str], number: int, role: str) -> Column:
    layout = LAYOUTS[role]
    meaning = words[0]
    if meaning not in (meanings := [*layout.columns, FEATURE, LABEL, *[TAG] * (role == "links"), IGNORED]):
        raise wrong_line(number, f"a column of the {role} cannot mean {meaning}", choose_from(meaning, meanings))
    keys = _settings(words[1:], ["unit", "name", *KEYS], number)
    name = keys.pop("name", "")
    written_unit = keys.pop("unit", "")
    if meaning == IGNORED:
        return Column(header, meaning=IGNORED, line=number)
    dimension = layout.columns.get(meaning, {}).get("dimension", "")
    unit = unit_named(written_unit, dimension) or ""
    if written_unit and not unit:
        remedy = choose_from(written_unit, SIZES[dimension]) if dimension else "Remove it."
        raise wrong_line(number, f"{meaning} cannot have the unit {written_unit}", remedy)
    if role == "links" and keys not in ({}, {"direction": "ab"}, {"direction": "ba"}):
        raise wrong_line(number, "a column of links has no such key", "Use direction=ab or direction=ba, or none.")
    if role != "links" and keys and meaning not in AMOUNTS:
        raise wrong_line(number, f"{meaning} is no measurement, so it has no keys", f"Remove {listing(keys)}.")
    if keys.get("time", OWN_HEADER) != OWN_HEADER and not clock_minutes(keys["time"]) >= 0:
        raise wrong_line(number, f"time cannot be {keys['time']}", "Write it as 7:15.")
    for key in ("minutes", "year"):
        if not re.fullmatch(r"[1-9]\d*|\*", keys.get(key, "1")):
            raise wrong_line(number, f"{key} cannot be {keys[key]}", "Write a whole number.")
    return Column(header, standard_name(name), meaning, unit, keys, line=number)


def _settings(words: list[str], allowed: list[str], number: int) -> dict[str, str]:
    """The pairs of `a = 1 b = 2`."""
    names = words[::3]
    signs = words[1::3]
    values = words[2::3]
    if len(words) % 3 or set(signs) - {"="}:
        remedy = "After the first word write pairs such as unit=km, with quotes round values that have spaces."
        raise wrong_line(number, f"{' '.join(words)!r} is not understood", remedy)
    for name in names:
        if name not in allowed:
            raise wrong_line(number, f"there is no key {name}", choose_from(name, allowed))
    return dict(zip(names, values, strict=True))


def keys_in_run(first: dict[str, str], header: str, place: int) -> dict[str, str]:
    """The keys of a run's column, given those of its line. Each time of day follows on from the one before."""
    keys = {key: header if value == OWN_HEADER else value for key, value in first.items()}
    if place and first.get("time", OWN_HEADER) != OWN_HEADER and keys.get("minutes", "").isdecimal():
        keys["time"] = clock_text(clock_minutes(first["time"]) + place * int(keys["minutes"]))
    return keys


def write_plan(plan: Plan, folder: Path) -> Path:
    lines = [f"option {name} = {_quoted(value)}" for name, value in plan.options.items()]
    for file in plan.files:
        if file.role != IGNORED or file.columns:
            lines += ["", *_file_lines(file)]
    if not folder.is_dir():
        raise MateError(f"{folder} is no folder, so no plan can be written there. Put the study's files in one.")
    path = folder / PLAN_FILE
    try:
        with path.open("x", encoding="utf-8") as out:
            out.write("\n".join([INTRODUCTION.rstrip(), *lines, ""]))
    except FileExistsError:
        raise MateError(f"{path} is there already, and is left as it is. Rename or remove it first.") from None
    return path


def _file_lines(file: FilePlan) -> Iterator[str]:
    header = "" if file.has_header else " header=none"
    yield _commented(f"file {_quoted(file.name)} = {file.role}{header}", file.reason)
    columns = file.columns
    while columns:
        first = columns[0]
        keys, size = _longest_run(columns)
        subject = _quoted(first.header) + (THROUGH + _quoted(columns[size - 1].header) if size > 1 else "")
        is_renamed = first.meaning in (FEATURE, LABEL) and first.name != standard_name(first.header)
        settings = {"unit": first.unit, "name": first.name if is_renamed else "", **keys}
        pairs = "".join(f" {key}={_quoted(value)}" for key, value in settings.items() if value)
        yield _commented(f"    {subject} = {first.meaning}{pairs}", first.reason, first.note)
        for old, new in first.values.items():
            yield f"        {_quoted(old)} -> {_quoted(new)}"
        columns = columns[size:]


def _longest_run(columns: list[Column]) -> tuple[dict[str, str], int]:
    """The keys for one line that stands for the first columns, and the number of those."""
    first = columns[0]
    keys = {key: OWN_HEADER if value == first.header and key != "time" else value for key, value in first.keys.items()}
    size = 0
    for column in columns if keys else ():
        is_alike = (column.meaning, column.unit, column.values) == (first.meaning, first.unit, {})
        if not is_alike or column.keys != keys_in_run(keys, column.header, size):
            break
        size += 1
    return (keys, size) if size >= SHORTEST_RUN else (first.keys, 1)


def _commented(line: str, *comments: str) -> str:
    comment = "; ".join(filter(None, comments))
    return f"{line:{COMMENTS_FROM}}  # {comment}" if comment else line


def _quoted(text: str) -> str:
    is_plain = re.fullmatch(r'[^\s"#=]+', text) and "->" not in text
    return text if is_plain else '"' + text.replace('"', '""') + '"'


def _unquoted(token: str) -> str:
    return token[1:-1].replace('""', '"') if token.startswith('"') else token
