"""Sections of words, tables and pictures, as text, as HTML for Jupyter, or as a page that stands alone."""

import base64
import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import TypeAlias

import pandas as pd

LONGEST_NUMBER = 22  # characters; a column with longer cells holds words
LONGEST_WORD = 32  # a longer cell may break anywhere, so that its table fits the page
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #1f2733; font: 15px/1.45 system-ui, sans-serif; }
h1 { font-size: 1.7em; }
h2 { font-size: 1.2em; margin: 1.8em 0 0.5em; border-bottom: 2px solid #2479b0; break-after: avoid; }
h1, p, figcaption { overflow-wrap: anywhere; }
p { margin: 0.55em 0; }
p:has(+ .table) { break-after: avoid; }
.table { margin: 0.7em 0 1.2em; overflow-x: auto; }
table { border-collapse: collapse; font-size: 0.87em; font-variant-numeric: tabular-nums; }
th, td { padding: 0.2em 0.5em; border-bottom: 1px solid #dfe2e6; vertical-align: top; }
thead th { border-color: #1f2733; vertical-align: bottom; }
tbody th { font-weight: normal; }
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


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes = field(repr=False)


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
        return f'<div class="tex2jax_ignore mathjax_ignore">{self._body("h4", "h4")}</div>'

    def page(self) -> bytes:
        """An HTML file that needs no other, under the first section's title."""
        return (
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
            f"<title>{escape(next(iter(self.sections)))}</title>\n<style>{STYLE}</style>\n</head>\n"
            f"<body>\n{self._body('h1', 'h2')}\n</body>\n</html>\n"
        ).encode(errors="backslashreplace")  # a folder's name need not be valid text

    def _body(self, first_heading: str, heading: str) -> str:
        blocks: list[str] = []
        for title, parts in self.sections.items():
            tag = heading if blocks else first_heading
            blocks += [f"<{tag}>{escape(title)}</{tag}>", *map(_html, parts)]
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


def _html(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, pd.DataFrame):
        return _table(part)
    source, caption = f"data:image/png;base64,{base64.b64encode(part.png).decode()}", escape(part.caption)
    image = f'<img src="{source}" alt="{caption.partition(". ")[0]}" style="width:100%;max-width:52rem">'
    return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def _table(table: pd.DataFrame) -> str:
    labels = table.index.nlevels
    rows = [[*map(str, row)] for row in table.reset_index(allow_duplicates=True).itertuples(index=False)]
    head = [str(name or "") for name in (*table.index.names, *table.columns)]
    words = [any(len(row[n]) > LONGEST_NUMBER for row in rows) for n in range(len(head))]

    def line(cells: list[str], is_head: bool = False) -> str:
        parts = []
        for n, cell in enumerate(cells):
            tag, look = "th" if is_head or n < labels else "td", "left" if n < labels or words[n] else "right"
            look += ";white-space:nowrap" * (not is_head and not words[n])
            look += ";overflow-wrap:anywhere" * (len(cell) > LONGEST_WORD)
            parts.append(f'<{tag} style="text-align:{look}">{escape(cell)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    body = "\n".join(map(line, rows))
    return f'<div class="table"><table><thead>{line(head, True)}</thead><tbody>\n{body}\n</tbody></table></div>'
