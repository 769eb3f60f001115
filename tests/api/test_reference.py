"""The public docstrings are complete, their examples run, and docs/reference.md is what they give."""

import doctest
import inspect
import re
import runpy
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest

import mate
from mate.io.options import OPTION_NAMES, Options

DOCS = Path(__file__).resolve().parents[2] / "docs"
reference = SimpleNamespace(**runpy.run_path(str(DOCS / "make_reference.py")))
PUBLIC = reference.documented()
INTERNAL_FIELDS = {"state", "_fit", "dated_counts", "spans", "profile", "hourly_counts", "class_counts", "options"}
each_public_name = pytest.mark.parametrize("name", PUBLIC)


def names_in(item, title):
    entries = reference.entries(reference.sections(item).get(title, ""))
    assert all(entries.values()), f"An entry of {title} has no text"
    return [name.lstrip("*") for names in entries for name in names.split(", ")]


def run_examples(item, names):
    """Returns the names as the examples leave them."""
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(item), names, item.__name__, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(examples, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return examples.globs


@pytest.fixture(scope="module")
def shared():
    """What the package's own docstring makes for all the other examples."""
    return run_examples(mate, {})


@each_public_name
def test_the_example_prints_what_it_shows(name, shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_examples(reference.sections(PUBLIC[name])["Examples"])
    assert any(example.want for example in examples)
    run_examples(PUBLIC[name], shared)


@each_public_name
def test_the_docstring_has_every_parameter_attribute_and_result(name):
    item = PUBLIC[name]
    parts = reference.sections(item)
    if inspect.isclass(item) and issubclass(item, Exception):
        return
    if is_dataclass(item) and "Attributes" in parts:  # MaTE makes these, so their fields are no parameters
        own = {field.name for field in fields(item)}
        assert own - INTERNAL_FIELDS <= set(names_in(item, "Attributes")) <= own | set(dir(item))
        return
    signature = inspect.signature(item)
    assert names_in(item, "Parameters") == [argument for argument in signature.parameters if argument != "self"]
    assert bool(names_in(item, "Returns")) == (signature.return_annotation is not None)


def test_every_public_name_and_reading_option_is_described():
    assert all(getattr(mate, name) in PUBLIC.values() for name in mate.__all__)
    assert names_in(Options, "Attributes") == list(OPTION_NAMES)


@pytest.mark.parametrize("columns", ["40", "200"])
def test_the_page_is_up_to_date_in_any_terminal(columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    assert reference.PAGE.read_text("utf-8") == reference.page(), "Run `make reference`"


def test_the_page_s_links_lead_somewhere():
    page = reference.page()
    headings = re.findall(r"^#+ (.*)", page, flags=re.MULTILINE)
    anchors = ["#" + re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    assert len(set(anchors)) == len(anchors)
    targets = re.findall(r"\]\(([^)]+)\)", page)
    assert targets and not [target for target in targets if target not in anchors and not (DOCS / target).exists()]


@pytest.mark.filterwarnings("ignore::mate.MateWarning")
def test_every_question_takes_the_links_that_were_found(shared):
    town = shared["town"]
    found = town.links(name="Avenue 3")
    sites = town.suggest_sensors(2, candidates=found)
    assert set(sites.link_id) < set(found.link_id)
    assert sites.equals(town.suggest_sensors(2, candidates={"name": "Avenue 3"}))
    assert set(town.select_link(found).flows.query("selected").link_id) == set(found.link_id)
    assert set(";".join(town.route_time(found).links).split(";")) == set(found.link_id)
