"""Make a table's cells fit a width. Names are shortened, and numbers and ids stay whole.

The patterns are those of the texts in `network/names.py`.
"""

import re
from collections.abc import Iterator, Sequence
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


def fitted(columns: Sequence[Sequence[str]], room: int) -> list[list[str]]:
    """The columns, each with its title first, in `room` characters altogether if the ids allow."""
    widths = [max(map(cell_len, column)) for column in columns]
    if sum(widths) > room:
        least = [max(map(cell_len, _shortened(column, 0))) for column in columns]
        while sum(widths) > room and widths != least:
            loose = (k for k, width in enumerate(widths) if width > least[k])
            widths[max(reversed(list(loose)), key=widths.__getitem__)] -= 1
    return list(map(_shortened, columns, widths))


def _shortened(column: Sequence[str], width: int) -> list[str]:
    title, *cells = column
    return [_first_that_fits(title, width) if " (" in title else title] + [
        _first_that_fits(cell, width) for cell in cells
    ]


def _first_that_fits(text: str, width: int) -> str:
    for form in _forms(text, with_names=width > 2 * _SHORTEST_NAME):
        if cell_len(form) <= width:
            break
    return form


def _forms(text: str, with_names: bool) -> Iterator[str]:
    """The text, and then ever shorter forms of it."""
    yield text
    yield (text := _FIRST_CIRCUIT.sub("", text))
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
