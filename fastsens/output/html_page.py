"""The pieces of a self-contained HTML page. Whatever is not made here is escaped as text."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from itertools import starmap
from typing import TYPE_CHECKING

from ..network.id_grammar import typed_id
from .terminal import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_IN_VIEW = 10
#: A longer table is cut, so that the page stays small.
MOST_ROWS = 500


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
    more = folded(f"Show {counted(len(rest), 'more row')}", table(header, rest, justify))
    return table(header, first, justify) + (more if rest else "")


def left_out(count: int, command: str) -> str:
    """Say so if a table of `count` rows was cut to MOST_ROWS, and which command writes them all."""
    text = f"This table has the first {MOST_ROWS:,} of {count:,} rows. Run {command} for them all."
    return note(text) if count > MOST_ROWS else ""


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def cards(statements: Mapping[str, Iterable[tuple[str, bool]]]) -> str:
    """Lists side by side under their titles. Each sentence is marked as trouble or as none."""

    def card(title: str, sentences: Iterable[tuple[str, bool]]) -> str:
        items = (
            f'<li class="{"trouble" if is_trouble else "fine"}">{escape(text)}</li>'
            for text, is_trouble in sentences
        )
        return f"<div>{heading(title)}<ul>{''.join(items)}</ul></div>"

    return f'<div class="cards">{"".join(starmap(card, statements.items()))}</div>'


def embedded(name: str, data: object) -> str:
    """Data for the script. With no "<" in it, no text can end the element or open a comment."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>'


def asset(name: str) -> str:
    """The text of a file that the package holds for the page."""
    return (files(__package__) / "assets" / name).read_text("utf-8")


def picture(figure: "Figure", description: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="{source}">'


def document(title: str, subtitle: str, sections: dict[str, list[str]]) -> str:
    """The whole page. Its policy lets only our own script and styles act, and fetches nothing."""
    style, script = asset("report.css"), asset("map.js")
    policy = (
        f"default-src 'none'; img-src data:; style-src '{_digest(style)}'; "
        f"script-src '{_digest(script)}'; base-uri 'none'; form-action 'none'"
    )
    links = "".join(f'<a href="#part-{i}">{escape(name)}</a>' for i, name in enumerate(sections))
    body = "\n".join(
        f'<h2 id="part-{i}">{escape(name)}</h2>\n' + "\n".join(parts)
        for i, (name, parts) in enumerate(sections.items())
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><header><h1>{escape(title)}</h1>{paragraph(subtitle)}<nav>{links}</nav></header>\n"
        f"{body}\n<script>{script}</script></body></html>\n"
    )


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
