"""Write docs/reference.md from the docstrings, the reading options and the command line. `make reference` runs it."""

import argparse
import inspect
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import mate
from mate.__main__ import parser
from mate.api import Day, Scenario, Selection
from mate.io.options import OPTION_NAMES, Options
from mate.validation.tables import Validation

PAGE = Path(__file__).with_name("reference.md")
FUNCTIONS = (mate.read_study, mate.example, mate.fit, mate.estimate, mate.cross_validate, mate.load)
CLASSES = (
    *(mate.Study, mate.Fit, Scenario, Selection, Day, Validation),
    *(mate.Spec, mate.DelayFunction, mate.MateError, mate.MateWarning),
)
# The methods of a delay function serve the estimators. A user only makes one.
WITHOUT_METHODS = (mate.DelayFunction,)
LONGEST_DEFAULT = 20  # characters; the docstring puts a longer one in words


def methods(owner: type) -> dict[str, Any]:
    """The public methods that the class itself defines."""
    if owner in WITHOUT_METHODS:
        return {}
    members = {name: getattr(owner, name) for name in vars(owner) if not name.startswith("_")}
    return {
        f"{owner.__name__}.{name}": member
        for name, member in members.items()
        if inspect.isfunction(member) or inspect.ismethod(member)
    }


def documented() -> dict[str, Any]:
    """Every public function, class and method, by its heading and in the order of the page."""
    found: dict[str, Any] = {f"mate.{function.__name__}": function for function in FUNCTIONS}
    for owner in CLASSES:
        found |= {owner.__name__: owner} | methods(owner)
    return found


def sections(item: Any) -> dict[str, str]:
    """The parts of a NumPy docstring by their titles. The opening text has the title ""."""
    opening, *others = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    titled = zip(["", *others[::2]], [opening, *others[1::2]], strict=True)
    return {title: text.strip() for title, text in titled}


def entries(section: str) -> dict[str, str]:
    """Each unindented line of a section, with the text that is indented below it."""
    found = re.findall(r"^(\S.*)\n?((?: .*\n?)*)", section, flags=re.MULTILINE)
    return {names: " ".join(text.split()) for names, text in found}


def prose(text: str) -> str:
    """A paragraph to a line, with links to the other pages."""
    text = re.sub(r"(?<!\n)\n(?!\n)", " ", text)
    text = text.replace("docs/reference.md", "this page")
    return re.sub(r"docs/([\w-]+\.md)", r"[\1](\1)", text)


def code(text: str) -> str:
    return f"`{text}`"


def literal(value: Any) -> str:
    return repr(value).replace("'", '"')


def signature(heading: str, function: Any) -> str:
    """Without the annotations, since the docstring says in words what each argument takes."""
    arguments = inspect.signature(function).parameters.values()
    bare = [argument.replace(annotation=argument.empty) for argument in arguments if argument.name != "self"]
    return heading + str(inspect.Signature(bare)).replace("'", '"')


def field_defaults(owner: Any) -> dict[str, str]:
    """Of a dataclass, whose signature would be too long to read."""
    instance = owner()
    defaults = {field.name: literal(getattr(instance, field.name)) for field in fields(owner)}
    return {name: value for name, value in defaults.items() if len(value) <= LONGEST_DEFAULT}


def bullets(section: str, defaults: dict[str, str]) -> str:
    lines = []
    for names, text in entries(section).items():
        shown = [f"{name}={defaults[name]}" if name in defaults else name for name in names.split(", ")]
        lines.append(f"- {', '.join(map(code, shown))}: {prose(text)}")
    return "\n".join(lines)


def described(item: Any) -> Iterator[str]:
    """The blocks of Markdown for a docstring."""
    for title, text in sections(item).items():
        if title in ("Parameters", "Attributes"):
            has_defaults = title == "Parameters" and is_dataclass(item)
            yield bullets(text, field_defaults(item) if has_defaults else {})
        elif title in ("Returns", "Raises"):
            yield from (f"**{title}** {code(kind)}. {prose(words)}" for kind, words in entries(text).items())
        else:
            for block in text.split("\n\n"):
                yield f"```pycon\n{block}\n```" if block.startswith(">>>") else prose(block)


def sentence(phrase: str) -> str:
    return f"{phrase[0].upper()}{phrase[1:]}."


def reading_options() -> Iterator[str]:
    parts = sections(Options)
    details = entries(parts["Attributes"])
    yield prose(parts[""].partition("\n\n")[2])
    rows = ["| Option | Meaning |", "|---|---|"]
    for option in fields(Options):
        meaning = option.metadata["meaning"]
        meaning = re.sub(r"\S*[=*]\S*[^\s;,]", lambda example: code(example[0]), meaning)
        rows.append(f"| {code(option.name)} | {sentence(meaning)} {prose(details[option.name])} |")
    yield "\n".join(rows)


def usage(action: argparse.Action) -> str:
    """Written here because argparse's own depends on the terminal's width and on the version of Python."""
    value = "|".join(action.choices) if action.choices else action.dest.upper()
    if not action.option_strings:
        return f"{value}..." if action.nargs == "+" else value
    flag = action.option_strings[0]
    return flag if action.nargs == 0 else f"{flag} {value}"


def command_line() -> Iterator[str]:
    yield "`mate-traffic` and `python -m mate` are the same program. It exits with code 2 after an error."
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    for choice in commands._choices_actions:
        actions = commands.choices[choice.dest]._actions
        own = [action for action in actions if action.dest not in ("help", *OPTION_NAMES)]
        required = [usage(action) for action in own if action.required]
        reads = any(action.dest in OPTION_NAMES for action in actions)
        yield f"### mate-traffic {choice.dest}"
        yield code(" ".join(["mate-traffic", choice.dest, *required]))
        yield sentence(choice.help or "") + " It also takes the [reading options](#reading-options)." * reads
        helps = {usage(action): (action.help or "").replace("%%", "%") for action in own}
        yield "\n".join(f"- {code(name)}: {prose(text)}" for name, text in helps.items())


def link(heading: str) -> str:
    anchor = heading.lower().replace(".", "").replace(" ", "-")
    return f"[{heading.rpartition('.')[2]}](#{anchor})"


def contents() -> str:
    lines = [f"- Functions: {', '.join(link(f'mate.{function.__name__}') for function in FUNCTIONS)}"]
    for owner in CLASSES:
        if names := methods(owner):
            lines.append(f"- {link(owner.__name__)}: {', '.join(map(link, names))}")
    others = [owner.__name__ for owner in CLASSES if not methods(owner)]
    lines.append(f"- {', '.join(map(link, others))}")
    lines.append(f"- {link('Reading options')}, {link('Command line')}")
    return "\n".join(lines)


def page() -> str:
    blocks = ["<!-- Do not edit: `make reference` writes this page from the docstrings. -->", "# Reference"]
    _, *introduction = described(mate)
    blocks += [contents(), *introduction, "## Functions"]
    for heading, item in documented().items():
        if inspect.isclass(item):
            blocks.append(f"## {heading}")
        else:
            blocks += [f"### {heading}", code(signature(heading, item))]
        blocks += described(item)
    blocks += ["## Reading options", *reading_options(), "## Command line", *command_line()]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
