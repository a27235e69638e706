"""Ids as text: the one grammar of flags, sheets and results. PSS/E's lists have their own.

    bus          17 (or 17.0, as a column of floats has it), a label, or a name
    row          17, or a label: north, line:5, line>5 or line 5. A generator may be its name.
    branch       a row, or by its buses: from:to or from:to:circuit, also with >
    list         ids or ranges (10-20, 10..20), with commas or blanks between
    outage       a list of branches, which may also have + ; or & between
    pair         source:sink or source>sink
    group        area:3 or zone:2, perhaps with its key, as in area:3:load
    slack        a bus, or one of `SLACK_WORDS`

A name may hold any of these marks, so the network decides where a text is cut.
Reading gives the ids that the library takes. A `table` is "bus", "branch", "gen" or "dcline".
"""

import re
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from fastsens_kernels.arrays import Mask

from ..case_formats.columns import LAYOUTS
from ..errors import InputError, warn
from ..groups import Group
from ..text.numbers import as_whole
from ..type_aliases import ElementId
from .grid import Grid, name_key, typed_form
from .ids import OutagePair, label_position, locate_branch
from .shift_keys import area_or_zone, members_of
from .slack import SLACK_WORDS

# The marks between ids, in the order in which they are tried. Those after a | cut only a text that
# names nothing as it stands, so that the circuit in 1:2:&1 stays whole.
IN_LIST, IN_OUTAGE = ", ", ", |+;&"
_RANGE = re.compile(r"(\d{1,18})(?:-|\.\.)(\d{1,18})")
_AREA_OR_ZONE = re.compile(r"(area|zone):(\d{1,9})(?::(\w+))?")
_ADVICE = {
    "bus": "the case's buses have no names",
    "branch": "write it like 17, by its ends like 5:6 or 8:9:2, or as a label like line:5",
    "gen": "write it like 3, or as a label like gen:2",
    "dcline": "write it like 3, or as a label like dcline:2",
}


def typed_id(label: object) -> object:
    """Another tool's label as text, such as `line:5`. Two outages are `17+942`. Other ids stay."""
    if isinstance(label, OutagePair):
        return "+".join(str(typed_id(one)) for one in label)
    return ":".join(map(str, label)) if isinstance(label, tuple) else label


def label_text(label: object) -> str:
    """A transfer as `source>sink`, or a label as a Zarr store has it: `line>5`."""
    return ">".join(map(str, label)) if isinstance(label, tuple) else str(label)


def plain_id(text: str) -> int | str:
    """The number, if that prints as this very text, or else the text. It needs no network."""
    number = typed_form(text)
    return number if isinstance(number, int) and str(number) == text else text


def plain_ids(text: str, has_parts: bool) -> list[object]:
    """A list cut at all its marks, with no network, as the settings of a result record it."""
    words = [word for piece in _cut(text, ",") for word in _cut(piece, " ")]
    parts = [tuple(map(plain_id, _cut(word, ":") if has_parts else [word])) for word in words]
    return [each[0] if len(each) == 1 else each for each in parts]


def read_id(grid: Grid, table: str, text: str, what: str = "", in_cell: bool = False) -> ElementId:
    """The id of one element, which the case need not have. An error calls the text `what`.

    `in_cell` says that a spreadsheet may have written 17 as 17.0, so that is no name.
    """
    what = what or f"the {LAYOUTS[table].element}"
    labels, number = grid.position_of_label.get(table, {}), _number(text)
    unit_names = grid.generators_by_name if table == "gen" else {}
    is_number = text.isdecimal() or (in_cell and number is not None)
    if text in labels and (table == "bus" or not is_number):
        return text
    if table == "bus" and not is_number and name_key(text) in grid.buses_by_name:
        return text
    if number is not None:
        named = [labels[text]] if text in labels else unit_names.get(text)
        if named and number - 1 not in named:
            warn(f"{what} {text} is taken as row {number} of the case, not as the one of that name")
        return number
    if not text:
        raise InputError(f"{what} is missing")
    if table == "bus" and grid.buses_by_name:
        return text  # the error of `locate_bus` has the nearest names
    if table != "bus" and (label := _label(grid, table, text)):
        if (named := unit_names.get(name_key(text))) and labels[label] not in named:
            warn(f"{what} {text!r} is taken as {typed_id(label)}, not as the one of that name")
        return label
    if name_key(text) in unit_names or (unit_names and "gen_name" in grid.texts):
        return text  # the error of `row_positions` has the nearest names
    parts = _parts(grid, text)
    if table == "branch" and len(parts) in (2, 3) and all(parts):
        return _by_ends(grid, parts)
    if labels:
        raise InputError(f"{what} is {text!r}, not a whole number or a label in this case")
    raise InputError(f"{what} is {text!r}, not a whole number; {_ADVICE[table]}")


def read_ids(
    grid: Grid, table: str, text: str, marks: str = IN_LIST, what: str = "", in_cell: bool = False
) -> list[Any]:
    """The ids in a list, or with the `marks` of `IN_OUTAGE` in an outage."""
    return [
        word if isinstance(word, int) else read_id(grid, table, word, what, in_cell)
        for word in split_ids(grid, table, text, marks)
    ]


def split_ids(grid: Grid, table: str, text: str, marks: str = IN_LIST) -> list[int | str]:
    """The text of each id in a list, with the numbers of a range in its place."""
    words: list[int | str] = []
    for word in _words(text, marks, lambda word: names_one(grid, table, word)):
        if (match := _RANGE.fullmatch(word)) and word not in grid.position_of_label.get(table, ()):
            words += _in_range(grid, table, int(match[1]), int(match[2]))
        else:
            words.append(word)
    return words


def split_pairs(grid: Grid, text: str) -> list[list[str]]:
    """The text of the source and of the sink, for each pair in a list."""
    words = _words(text, IN_LIST, lambda word: _are_ends(grid, _parts(grid, word)))
    pairs = [_parts(grid, word) for word in words]
    if not pairs or not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise InputError(f"{text!r} is not a list of pairs; write it like 1:9,2:9 or A>B,A>C")
    return pairs


def read_group(grid: Grid, text: str) -> Group | None:
    """The area or zone that a text like `area:3` names, or None for any other text."""
    match = _AREA_OR_ZONE.fullmatch(text.lower())
    return area_or_zone(grid, match[1], int(match[2]), match[3]) if match else None


def read_members(grid: Grid, text: str) -> Mask | None:
    """By bus: whether it is in the area or zone that the text names. None for any other text."""
    match = _AREA_OR_ZONE.fullmatch(text.lower())
    return members_of(grid, match[1], int(match[2])) if match and not match[3] else None


def read_slack_word_or_bus(grid: Grid, text: str) -> Any:
    """One of the `SLACK_WORDS` as it is, or the id of a bus."""
    return text if text.lower() in SLACK_WORDS else read_id(grid, "bus", text)


def names_one(grid: Grid, table: str, text: str) -> bool:
    """Whether the text is a number, or a label, a name or the ends of a branch in this case."""
    if _number(text) is not None:
        return True
    if table == "bus":
        return name_key(text) in grid.buses_by_name
    if text in grid.position_of_label.get(table, ()) or _label(grid, table, text):
        return True
    if table == "gen":
        return name_key(text) in grid.generators_by_name
    if table != "branch" or not _are_ends(grid, parts := _parts(grid, text)):
        return False
    try:
        locate_branch(grid, _by_ends(grid, parts))
    except InputError:
        return False
    return True


def _number(text: str) -> int | None:
    number = typed_form(text if text.isdecimal() else as_whole(text))
    return number if isinstance(number, int) else None


def _label(grid: Grid, table: str, text: str) -> ElementId | None:
    """The label of two parts that the text spells, if the case has it."""
    kind_and_name = tuple(re.split(r"\s*[:>]\s*|\s+", text, maxsplit=1))
    position = label_position(grid, table, kind_and_name)
    if position is None and table == "branch" and typed_form(kind_and_name) in grid.line_switches:
        return cast("ElementId", typed_form(kind_and_name))
    return None if position is None else grid.id_of(table, position)


def _by_ends(grid: Grid, parts: list[str]) -> tuple[object, ...]:
    """A branch's buses and any circuit. Other text stays: it may be the kind in `trafo3w:0`."""
    ends = (read_id(grid, "bus", end) if names_one(grid, "bus", end) else end for end in parts[:2])
    return (*ends, *map(typed_form, parts[2:]))


def _parts(grid: Grid, text: str) -> list[str]:
    """The text cut at each > or else at each colon, but not at those in a bus's name."""
    cuts = (text.split(":"), text.split(">"), re.split("[:>]", text, maxsplit=1))
    at_colons, at_arrows, at_first = ([part.strip() for part in cut] for cut in cuts)
    for parts in (at_colons, at_arrows, at_first):
        if _are_ends(grid, parts):
            return parts
    return at_arrows if ">" in text else at_colons


def _are_ends(grid: Grid, parts: list[str]) -> bool:
    return len(parts) in (2, 3) and all(names_one(grid, "bus", part) for part in parts[:2])


def _words(text: str, marks: str, is_id: Callable[[str], bool]) -> list[str]:
    """The first way to cut a list, or to leave it whole, in which every word names something."""

    def readings(some_marks: str) -> list[list[str]]:
        cuts = (pieces for mark in some_marks if (pieces := _cut(text, mark)) != [text])
        return [[word for piece in cut for word in _words(piece, marks, is_id)] for cut in cuts]

    usual_marks, _, rare_marks = marks.partition("|")
    usual, rare = readings(usual_marks), readings(rare_marks)
    for words in [*usual, [text], *rare]:
        if all(_RANGE.fullmatch(word) or is_id(word) for word in words):
            return words
    return [*usual, *rare, [text]][0]  # its faults are named when its words are read


def _cut(text: str, mark: str) -> list[str]:
    """The pieces between the marks. Blanks cut only between numbers, since names have blanks."""
    if mark != " ":
        return [piece for piece in map(str.strip, text.split(mark)) if piece]
    starts = [re.split("[:>]", word)[0] for word in text.split()]
    is_numbered = all(_number(start) is not None or _RANGE.fullmatch(start) for start in starts)
    return text.split() if is_numbered else [text]


def _in_range(grid: Grid, table: str, first: int, last: int) -> list[int]:
    """The buses that exist between these numbers, or the rows from the first to the last."""
    if table == "bus":
        numbers = np.empty(0, int) if "bus" in grid.labels else grid.sorted_bus_ids
        inside: list[int] = numbers[(numbers >= first) & (numbers <= last)].tolist()
    else:  # only the last of the rows past the end is kept, and gets its error later
        past_the_end = len(grid.tables[table]) + 1
        inside = [*range(first, min(last, past_the_end)), last] if first <= last else []
    if table == "branch":
        _warn_if_ends(grid, first, last)
    if not inside:
        raise InputError(f"the range {first}-{last} holds no id")
    return inside


def _warn_if_ends(grid: Grid, first: int, last: int) -> None:
    start, end = (grid.position_of_bus.get(bus, -1) for bus in (first, last))
    forward = (grid.from_bus == start) & (grid.to_bus == end)
    if (forward | ((grid.from_bus == end) & (grid.to_bus == start))).any():
        warn(
            f"{first}-{last} is taken as a range of branches; "
            f"for the one between these buses, write {first}:{last}"
        )
