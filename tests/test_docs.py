"""Links between the pages, and from the notebooks, lead somewhere."""

import re
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[1]
PATTERNS = "README.md", "docs/*.md", "notebooks/README.md", "notebooks/*.ipynb", "notebooks/fresno/*.ipynb"
PAGES = sorted([ROOT / "reports/README.md", *(path for pattern in PATTERNS for path in ROOT.glob(pattern))])
LINK = re.compile(r"\]\((?!https?:)([\w./-]*(?:\.\w+|/))?(?:#([\w-]+))?\)")


def prose(path):
    if path.suffix == ".md":
        return re.sub(r"```.*?```", "", path.read_text("utf-8"), flags=re.DOTALL)
    return "\n".join(cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "markdown")


def anchors(path):
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    links = [(page.parent / name if name else page, anchor) for name, anchor in LINK.findall(prose(page))]
    assert not [(file, anchor) for file, anchor in links if not file.exists() or anchor and anchor not in anchors(file)]
