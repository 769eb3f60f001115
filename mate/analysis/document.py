"""Sections of words, tables and pictures, as text, as HTML for Jupyter, or as a page that stands alone."""

import base64
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TypeAlias

import pandas as pd

LONGEST_NUMBER = 22  # characters; a column with longer cells holds words
LONGEST_WORD = 24  # a longer cell may break anywhere, so that its table fits the page
PHONE_LETTERS = 40  # across a phone, beside the labels; a wider table shows each row there as a card
PHONE = "screen and (max-width: 40rem)"
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #1f2733; font: 15px/1.45 system-ui, sans-serif; }
h1 { font-size: 1.7em; }
h2 { font-size: 1.2em; margin: 1.8em 0 0.5em; border-bottom: 2px solid #2479b0; break-after: avoid; }
h1, p, figcaption { overflow-wrap: anywhere; }
p { margin: 0.55em 0; }
p:has(+ .table, + figure) { break-after: avoid; }
.table { margin: 0.7em 0 1.2em; overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.87em; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.5em; border-bottom: 1px solid #dfe2e6; vertical-align: top; }
thead th { border-color: #1f2733; vertical-align: bottom; }
tbody th { font-weight: normal; min-width: 6em; }
figure { margin: 1em 0; }
figcaption { font-size: 0.87em; color: #4a5565; }
tr, figure { break-inside: avoid; }
@page { margin: 16mm; }
@media print {
  body { max-width: none; margin: 0; padding: 0; font-size: 9.5pt; }
  .table { overflow: visible; }
  .table:not(:has(tr:nth-child(20))) { break-inside: avoid; }
}
"""
PHONE_STYLE = """
body { margin: 1rem auto; padding: 0 0.75rem; }
h1 { font-size: 1.4em; }
table { width: 100%; font-size: 0.82em; }
th, td { padding: 0.3em 0; }
td, thead th ~ th { padding-left: 0.6em; }
thead th { font-size: 0.9em; font-weight: normal; color: #4a5565; }
tbody th { white-space: normal !important; overflow-wrap: anywhere; }
.cards, .cards thead, .cards tbody { display: block; }
.cards thead th ~ th, .cards td:empty { display: none; }
.cards tr { display: grid; grid-template-columns: 1fr 1fr; gap: 0 1em; padding: 4px 0; border-bottom: 1px solid #ccc; }
.cards th, .cards td { border: 0; padding: 0.1em 0; white-space: normal !important; overflow-wrap: anywhere; }
.cards th, .cards .words { grid-column: 1 / -1; }
.cards th { font-weight: bold; }
.cards td { display: flex; gap: 0.5em; align-items: end; }
.cards td::before { content: attr(data-head); flex: auto; text-align: left; overflow-wrap: normal; color: #4a5565; }
.cards .words::before { flex: none; align-self: start; }
"""


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes = field(repr=False)
    phone_png: bytes = field(repr=False)  # drawn narrower, since shrinking the other makes its words too small


@dataclass(frozen=True)
class Link:
    """A table's cell that leads to a file beside the page. Elsewhere it is plain text."""

    text: str
    address: str

    def __str__(self) -> str:
        return self.text


Part: TypeAlias = str | pd.DataFrame | Picture


@dataclass(frozen=True, repr=False)
class Summary:
    sections: dict[str, list[Part]]

    @property
    def pictures(self) -> list[Picture]:
        return [part for parts in self.sections.values() for part in parts if isinstance(part, Picture)]

    def __repr__(self) -> str:
        blocks = ([title, "-" * len(title), *map(_text, parts)] for title, parts in self.sections.items())
        return "\n\n".join(map("\n".join, blocks))

    def _repr_html_(self) -> str:
        # These classes stop JupyterLab from reading dollar signs in names as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._body(is_page=False)}</div>'

    def page(self) -> bytes:
        """An HTML file that needs no other, under the first section's title."""
        return (
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
            f"<title>{escape(next(iter(self.sections)))}</title>\n<style>{STYLE}</style>\n"
            f'<style media="{PHONE}">{PHONE_STYLE}</style>\n</head>\n'
            f"<body>\n{self._body(is_page=True)}\n</body>\n</html>\n"
        ).encode(errors="backslashreplace")  # a folder's name need not be valid text

    def _body(self, is_page: bool) -> str:
        first_heading, heading = ("h1", "h2") if is_page else ("h4", "h4")
        blocks: list[str] = []
        for title, parts in self.sections.items():
            tag = heading if blocks else first_heading
            blocks += [f"<{tag}>{escape(title)}</{tag}>", *(_html(part, is_page) for part in parts)]
        return "\n".join(blocks)


def formatted(table: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """As text, so that pandas' display options change nothing. A missing number is blank."""
    return table.map(lambda value: f"{value:z,.{decimals}f}" if pd.notna(value) else "")


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _text(part: Part) -> str:
    if isinstance(part, pd.DataFrame):
        return part.to_string(na_rep="")
    return textwrap.fill(part if isinstance(part, str) else f"[Picture] {part.caption}", 110)


def _html(part: Part, is_page: bool) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, pd.DataFrame):
        return _table(part, is_page)
    caption = escape(part.caption)
    image = f'<img src="{_embedded(part.png)}" alt="{caption.partition(". ")[0]}" style="width:100%;max-width:52rem">'
    if is_page:
        image = f'<picture><source media="{PHONE}" srcset="{_embedded(part.phone_png)}">{image}</picture>'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _table(table: pd.DataFrame, is_page: bool) -> str:
    labels = table.index.nlevels
    rows = list(table.reset_index(allow_duplicates=True).itertuples(index=False))
    head = [str(name or "") for name in (*table.index.names, *table.columns)]
    columns = [[str(row[n]) for row in rows] for n in range(len(head))]
    words = [any(len(cell) > LONGEST_NUMBER for cell in column) for column in columns]
    is_text = [n < labels or words[n] or any(cell[:1].isalpha() for cell in column) for n, column in enumerate(columns)]
    as_cards = is_page and (any(words[labels:]) or _least_width(head[labels:], columns[labels:]) > PHONE_LETTERS)

    def line(cells: Sequence[object], is_head: bool = False) -> str:
        parts = []
        for n, cell in enumerate(cells):
            tag, look = "th" if is_head or n < labels else "td", "left" if is_text[n] else "right"
            look += ";white-space:nowrap" * (not is_head and not words[n])
            look += ";overflow-wrap:anywhere" * (len(str(cell)) > LONGEST_WORD)
            attributes = f'style="text-align:{look}"'
            if as_cards and tag == "td":
                attributes += f' data-head="{escape(head[n])}"' + ' class="words"' * words[n]
            content = escape(str(cell))
            if is_page and isinstance(cell, Link):
                content = f'<a href="{escape(cell.address)}">{content}</a>'
            parts.append(f"<{tag} {attributes}>{content}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(map(line, rows))
    opening = '<table class="cards">' if as_cards else "<table>"
    return f'<div class="table">{opening}<thead>{line(head, True)}</thead><tbody>\n{body}\n</tbody></table></div>'


def _least_width(head: list[str], columns: list[list[str]]) -> int:
    """In letters, with one between columns. Headings break at spaces, and numbers do not break."""
    pairs = zip(head, columns, strict=True)
    return sum(1 + max(map(len, [*name.split(), *cells]), default=0) for name, cells in pairs)
