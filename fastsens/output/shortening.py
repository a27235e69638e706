"""Make a table's cells fit a width. Names are shortened, and numbers and ids stay whole.

The patterns are those of the texts in `network/names.py`.
"""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from rich.cells import cell_len

_SHORTEST_NAME = 6
_FIRST_CIRCUIT = re.compile(r" ckt 1(?=$| [+|] )")
_KV = re.compile(r" [\d./]+ kV\b")
_NAMED_BUS = re.compile(
    r"(?P<before>(?:^|: | [-+>] )(?:open |closing |bus |generator at |\S+ MW at )?+)"
    r"(?P<name>(?:(?!: | [-+>|] ).){1,200}?) \((?P<bus>[^()\s]+)\)"
)
_AFTER_AN_ID = re.compile(r": .*?(?= \| |$)")
_ONLY_IDS = re.compile(r"[^a-zA-Z]*|(?:open|branch|generator|outage) \S+(?: \| .*)?")


def fitted(titles: Sequence[str], columns: Sequence[Sequence[str]], room: int) -> list[list[str]]:
    """The columns with their titles on top, in `room` characters altogether if the ids allow.

    A title takes more than one line only if nothing else makes room.
    """
    widths = [_width([title, *cells]) for title, cells in zip(titles, columns, strict=True)]
    if sum(widths) > room:
        of_ids = [_width(_first_that_fits(cell, 0) for cell in cells) for cells in columns]
        for of_titles in (map(cell_len, titles), (_width(title.split()) for title in titles)):
            _narrow(widths, least := list(map(max, of_ids, of_titles)), room)
        # A shorter form seldom fills its column. What is spare goes to the first that can use it.
        for spare_counts in (False, True):
            for k, cells in enumerate(columns):
                allowed = widths[k] + spare_counts * max(room - sum(widths), 0)
                used = _width(_first_that_fits(cell, allowed) for cell in cells)
                widths[k] = max(used, least[k], min(cell_len(titles[k]), allowed))
    heads = [
        textwrap.wrap(title, width or 1, break_long_words=False, break_on_hyphens=False)
        for title, width in zip(titles, widths, strict=True)
    ]
    height = max(map(len, heads))
    return [
        [""] * (height - len(head)) + head + [_first_that_fits(cell, width) for cell in cells]
        for head, cells, width in zip(heads, columns, widths, strict=True)
    ]


def _width(texts: Iterable[str]) -> int:
    return max(map(cell_len, texts), default=0)


def _narrow(widths: list[int], least: list[int], room: int) -> None:
    """Take from the widest column, or from the last of several, until they fit."""
    while sum(widths) > room and (loose := [k for k, w in enumerate(widths) if w > least[k]]):
        widths[max(reversed(loose), key=widths.__getitem__)] -= 1


def _first_that_fits(text: str, width: int) -> str:
    for form in _forms(text, with_names=width > 2 * _SHORTEST_NAME):
        if cell_len(form) <= width:
            break
    return form


def _forms(text: str, with_names: bool) -> Iterator[str]:
    """The text, and then ever shorter forms of it."""
    yield text
    yield (text := _FIRST_CIRCUIT.sub("", " ".join(text.split())))
    yield (text := _KV.sub("", text))
    if with_names:
        longest = max((len(bus["name"]) for bus in _NAMED_BUS.finditer(text)), default=0)
        for length in range(longest - 1, _SHORTEST_NAME - 1, -1):
            yield _NAMED_BUS.sub(partial(_with_name_cut, length), text)
    yield (text := _NAMED_BUS.sub(r"\g<before>\g<bus>", text))
    if ": " in text:
        events = text.split(" + ")
        for count in range(len(events) - 1, 0, -1) if " | " not in text else ():
            yield " + ".join([*events[:count], "…"])
        yield (text := _AFTER_AN_ID.sub("", text))
    if not _ONLY_IDS.fullmatch(text):
        words = text.split(" ")
        for count in range(len(words) - 1, 0, -1):
            if len(kept := " ".join(words[:count])) >= 2 * _SHORTEST_NAME:
                yield kept + "…"


def _with_name_cut(length: int, bus: re.Match[str]) -> str:
    name = bus["name"] if len(bus["name"]) <= length else bus["name"][: length - 1].rstrip() + "…"
    return f"{bus['before']}{name} ({bus['bus']})"
