"""The pieces of a self-contained HTML page. Whatever is not made here is escaped as text."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING

from ..network.id_grammar import typed_id

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; margin: 2rem auto; max-width: 76rem;
       padding: 0 1rem; background: white }
h1 { margin-bottom: 0 } h2 { margin-top: 2.2rem; border-bottom: 2px solid #1f6fb2 }
nav a { margin-right: 1.2rem; color: #1f6fb2 }
.table { overflow-x: auto } table { border-collapse: collapse; margin: .8rem 0 }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #e6e8eb; text-align: right;
         font-variant-numeric: tabular-nums; vertical-align: top }
th { color: #555d68; font-weight: 600 } .l { text-align: left }
table { font-size: 14px } td { white-space: nowrap } td.l { white-space: normal }
td div { font-size: 13px; padding-left: 1em; text-indent: -1em }
summary { cursor: pointer; color: #1f6fb2; margin: .4rem 0 }
img { max-width: 100% }
.note { background: #fdf3e7; border-left: 4px solid #d9711a; padding: .5rem .8rem;
        white-space: pre-wrap }
"""
_ROWS_IN_VIEW = 10
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Lines(list[str]):
    """A cell with several entries, one under the other."""


def _cell(value: object) -> str:
    if isinstance(value, Lines):
        return "".join(f"<div>{escape(line)}</div>" for line in value)
    return escape(str(typed_id(value)))


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], justify: str = "l") -> str:
    """`justify` has an "l" for each column that is set left."""

    def line(tag: str, cells: Sequence[object]) -> str:
        sides = justify.ljust(len(cells), "r")
        inside = (
            f'<{tag} class="{side}">{_cell(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(inside)}</tr>"

    lines = [line("th", header)] * any(header) + [line("td", row) for row in rows]
    return '<div class="table"><table>' + "\n".join(lines) + "</table></div>"


def folded(summary: str, inside: str) -> str:
    return f"<details><summary>{escape(summary)}</summary>\n{inside}</details>"


def long_table(header: Sequence[str], rows: Sequence[Sequence[object]], justify: str = "l") -> str:
    """The first rows, and the rest folded away."""
    first, rest = rows[:_ROWS_IN_VIEW], rows[_ROWS_IN_VIEW:]
    more = folded(f"{len(rest):,} more", table(header, rest, justify)) if rest else ""
    return table(header, first, justify) + more


def picture(figure: "Figure", description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="{source}">'


def document(title: str, subtitle: str, sections: dict[str, list[str]]) -> str:
    links = "".join(f'<a href="#part-{i}">{escape(name)}</a>' for i, name in enumerate(sections))
    body = "\n".join(
        f'<h2 id="part-{i}">{escape(name)}</h2>\n' + "\n".join(parts)
        for i, (name, parts) in enumerate(sections.items())
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1>{paragraph(subtitle)}<nav>{links}</nav>\n{body}\n</body></html>\n"
    )
