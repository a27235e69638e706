"""Options that several commands share, and the handing over of a result."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from .. import __version__
from ..network.network import Network
from ..output import terminal
from ..output.files import check_output, write_matrix


class IdList(click.ParamType):  # type: ignore[type-arg]
    """Ids with commas between. With `most_parts` over 1, an item may be `from:to` and so on."""

    name = "ids"

    def __init__(self, example: str, least_parts: int = 1, most_parts: int = 1) -> None:
        self._example, self._parts = example, range(least_parts, most_parts + 1)

    def convert(self, value: Any, param: Any, ctx: Any) -> list[Any]:
        items = []
        for word in value.replace(",", " ").split() or [value]:
            parts = word.split(":")
            if len(parts) not in self._parts or not all(map(_is_id, parts)):
                self.fail(f"{word!r} is not understood; write it like {self._example}", param, ctx)
            items.append(int(word) if len(parts) == 1 else tuple(map(int, parts)))
        return items


def _is_id(word: str) -> bool:
    return word.isdecimal() and len(word) < 20


BRANCHES = IdList("17,942 or, by ends and circuit, 5:6,8:9:2", most_parts=3)
BUSES = IdList("1,4,9")
TRANSFERS = IdList("1:9,2:9", least_parts=2, most_parts=2)


def _parse_slack(ctx: click.Context, param: click.Parameter, text: str | None) -> Any:
    if text is None or text.lower() in ("load", "generation"):
        return text
    if _is_id(text):
        return int(text)
    try:
        pairs = [(int(bus), float(share)) for bus, share in (i.split("=") for i in text.split(","))]
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not load, generation, a bus, or weights like 1=0.7,4=0.3"
        ) from None
    return pd.Series([share for _, share in pairs], [bus for bus, _ in pairs])


def _checked_output(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    if path is not None:
        check_output(path)
    return path


case = click.argument("case")
slack = click.option(
    "--slack",
    metavar="SLACK",
    callback=_parse_slack,
    help="load, generation, a bus, or weights like 1=0.7,4=0.3.  [default: the reference bus]",
)
output = click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_checked_output,
    help="Write the result to a .csv or .npz file, in place of a short table.",
)
float32 = click.option("--float32", is_flag=True, help="Single precision, in half the memory.")
threads = click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Cores to use.  [default: all]"
)


def settings(net: Network) -> dict[str, Any]:
    """What made a result: the command, the case, and each option that was given."""
    context = click.get_current_context()
    given = {
        name: value.to_dict() if isinstance(value, pd.Series) else value
        for name, value in context.params.items()
        if value is not None and name not in ("output", "threads")
    }
    return {"fastsens": __version__, "command": context.command.name, **given, "case": net.source}


def deliver_matrix(matrix: pd.DataFrame, net: Network, path: Path | None, summary: str) -> None:
    """Write a matrix to `path`, or else show its first rows."""
    terminal.say(f"{net.source}: {summary}")
    if path is None:
        terminal.show_matrix(matrix)
        return
    with terminal.progress_bar(f"Writing {path.suffix}") as progress:
        write_matrix(matrix, path, settings(net), progress)
    terminal.say(f"Wrote {path}")
