"""The records of multi-section lines."""

from collections import defaultdict

from ....case_formats.equipment import id_of_code
from .records import RawDraft, fitted_name, quoted

_MOST_SECTIONS = 10


def add_multi_section_lines(raw: RawDraft) -> None:
    grid, lines, broken = raw.grid, defaultdict(list), []
    for section in grid.equipment["line_section"]:
        line = section["from_bus"], section["to_bus"], id_of_code(section["id"])
        lines[line].append(int(section["branch"]) - 1)
    for (from_bus, _, id_), branches in lines.items():
        ends = [{int(grid.from_bus[branch]), int(grid.to_bus[branch])} for branch in branches]
        path = [bus for bus in ends[0] if grid.bus["bus"][grid.whole_bus[bus]] == from_bus][:1]
        for pair in ends:
            if path and path[-1] in pair:
                path += pair - {path[-1]}
        if len(path) != len(branches) + 1 or len(branches) > _MOST_SECTIONS:
            broken += branches
            continue
        start, *dummies, end = (f"{number:.0f}" for number in raw.numbers[path])
        raw.sections["msline"].append(
            ", ".join([start, end, quoted(fitted_name(id_)), "1", *dummies])
        )
    text = "the multi-section line of {} is left out, since its sections no longer make one chain"
    raw.note(text, "branch", broken)
