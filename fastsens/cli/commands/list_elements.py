"""`fastsens list`."""

import re
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints

from ...network.grid import name_key
from ...network.id_grammar import typed_id
from ...network.names import Names
from ...output.terminal import counted, say, show_table
from .. import options
from ..case_inputs import CaseInputs
from ..saving import save_indexed

_MOST_ROWS = 40
# By kind: what one is called, its text, and its columns with their titles in the terminal.
_KINDS: dict[str, tuple[str, Callable[[Names, Ints], list[str]], dict[str, str]]] = {
    "buses": ("bus", Names.bus_texts, {"area": "Area", "zone": "Zone", "load": "Load, MW"}),
    "branches": (
        "branch",
        Names.branch_texts,
        {"x": "x", "rating_a": "Rating A", "rating_b": "B", "rating_c": "C", "in_service": ""},
    ),
    "generators": (
        "generator",
        Names.generator_texts,
        {"output": "MW", "min_output": "Least", "max_output": "Most", "in_service": ""},
    ),
}


class _Kind(click.Choice[str]):
    """Takes the singular too."""

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str:
        plurals = {element: kind for kind, (element, *_) in _KINDS.items()}
        return super().convert(plurals.get(value.lower(), value), param, ctx)


@click.command("list")
@options.case
@click.argument("kind", type=_Kind(list(_KINDS), case_sensitive=False))
@click.argument("text", nargs=-1)
@options.output
@options.all_rows
def list_elements(case: str, kind: str, text: tuple[str, ...], output: Path | None) -> None:
    """Find buses, branches or generators by name, number, kV or fuel.

    Each word of TEXT must appear, in any letter case. A number must appear whole.

    \b
    Examples:
      fastsens list case_ACTIVSg2000 buses cedar creek
      fastsens list case_ACTIVSg2000 branches austin 500
      fastsens list case_ACTIVSg2000 generators nuclear -o units.csv
    """
    inputs = CaseInputs(case)
    element, describe, columns = _KINDS[kind]
    table: pd.DataFrame = getattr(inputs.net, kind)[list(columns)]
    texts = describe(inputs.tables.names, np.arange(len(table)))
    keys = [name_key(f"{typed_id(id_)} {own}") for id_, own in zip(table.index, texts, strict=True)]
    found, phrase = list(range(len(table))), name_key(" ".join(text))
    for word in phrase.split():
        pattern = re.compile(rf"(?<![\d.]){word}(?![\d.])" if word.isdecimal() else re.escape(word))
        found = [row for row in found if pattern.search(keys[row])]
    # Those with the words side by side, as in one name, come first.
    found.sort(key=lambda row: phrase not in keys[row])
    count = counted(len(found), element)
    verdict = f"the search finds {count} of {len(table):,}" if text else f"it has {count}"
    say(f"{inputs.net.source}: {verdict}.")
    if output:
        save_indexed(inputs.net.named(table.iloc[found]), inputs, output)
    elif found:
        shown = inputs.tables.first(pd.Index(found), _MOST_ROWS)
        each = zip(shown, table.iloc[shown].itertuples(), strict=True)
        rows = [[id_, texts[row], *map(_cell, cells)] for row, (id_, *cells) in each]
        show_table(["Id", element.capitalize(), *columns.values()], rows, "rl")
        inputs.tables.say_rest(len(shown), len(found))


def _cell(value: float) -> str:
    return "out" * (not value) if isinstance(value, bool) else f"{value:z,.6g}"
