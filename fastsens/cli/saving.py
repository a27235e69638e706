"""Hand over a result: to a file, with the settings that made it, to a pipe, or to the terminal."""

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from .. import __version__
from ..dc.factor_table import FactorTable
from ..large import zarr_store
from ..large.workers import connected
from ..network.id_grammar import plain_ids
from ..network.named_tables import named
from ..network.network import Network
from ..output import files, terminal
from ..output.atomic import replacing
from ..output.labels import typed_ids, with_id_columns, with_typed_cells
from ..output.layouts import long_layout, named_layout
from ..output.workbook import write_workbook
from .case_inputs import CaseInputs
from .id_options import Ids
from .options import STDOUT, pipe, reading_options, shared_flags, subsystems_option
from .repeats import ListText

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run_settings(net: Network) -> dict[str, object]:
    """The command, the case, and each option that was given."""
    context = click.get_current_context()
    given = {
        name: _plain(name, value)
        for name, value in (
            context.params | reading_options() | subsystems_option() | shared_flags()
        ).items()
        if value is not None and name not in ("output", "threads", "scheduler", "all")
    }
    return {"fastsens": __version__, "command": context.command.name, **given, "case": net.source}


def _plain(name: str, value: object) -> object:
    if isinstance(value, Ids):
        has_parts = name not in ("buses", "at")
        return [id_ for part in value.parts for id_ in plain_ids(part, has_parts)]
    if isinstance(value, ListText):
        return list(value.parts) if len(value.parts) > 1 else str(value)
    if isinstance(value, pd.Series):
        return value.to_dict()
    return str(value) if isinstance(value, Path) else value


def save(table: pd.DataFrame, inputs: CaseInputs, path: Path) -> None:
    """The columns of a table."""
    if "names" in shared_flags():
        table = named(inputs.tables.names, table)
    _write(with_typed_cells(table), inputs.net, path, is_matrix=False)


def save_indexed(table: pd.DataFrame, inputs: CaseInputs, path: Path) -> None:
    """A table with the ids of its index as the first columns."""
    _write(_with_ids(table, inputs), inputs.net, path, is_matrix=False)


def save_workbook(tables: Mapping[str, pd.DataFrame], inputs: CaseInputs, path: Path) -> None:
    """Such tables, each on a sheet under its name."""
    sheets = {name: _with_ids(table, inputs) for name, table in tables.items()}
    for sheet in sheets.values():
        files.check_size(path, *sheet.shape)
    with terminal.progress_bar("Writing .xlsx") as progress, replacing(path) as file:
        write_workbook(sheets, file, path, run_settings(inputs.net), progress)
    terminal.say(f"Wrote {path}")


def _with_ids(table: pd.DataFrame, inputs: CaseInputs) -> pd.DataFrame:
    if "names" in shared_flags():
        table = named(inputs.tables.names, table)
    return with_typed_cells(with_id_columns(table))


def save_plot(figure: "Figure", path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
    terminal.say(f"Wrote {path}")


def save_matrix(matrix: pd.DataFrame, inputs: CaseInputs, path: Path) -> None:
    if "long" in shared_flags():
        save(long_layout(matrix), inputs, path)
    elif "names" not in shared_flags():
        typed = matrix.set_axis(typed_ids(matrix.index)).set_axis(typed_ids(matrix.columns), axis=1)
        _write(typed, inputs.net, path, is_matrix=True)
    elif path.suffix.lower() == ".npz":
        raise click.UsageError("in .npz, --names needs --long")
    else:
        _write(named_layout(inputs.tables.names, matrix), inputs.net, path, is_matrix=False)


def _write(result: pd.DataFrame, net: Network, path: Path, is_matrix: bool) -> None:
    if path == STDOUT:
        with piped() as stream:
            files.write_csv(result, is_matrix, stream, None)
        return
    with terminal.progress_bar(f"Writing {path.suffix}") as progress:
        files.write_result(result, is_matrix, path, run_settings(net), progress)
    terminal.say(f"Wrote {path}")


@contextmanager
def piped() -> Iterator[BinaryIO]:
    """The standard output. If that is a terminal, no control character reaches it."""
    stream = pipe()
    with terminal.until_closed(stream):
        if stream.isatty():
            yield (held := io.BytesIO())
            stream.write(terminal.printable(held.getvalue().decode()))
        else:
            yield stream.buffer


def check_fits(path: Path | None, rows: int, columns: int) -> None:
    """Refuse a workbook that could not hold this matrix, before the matrix is solved."""
    if path and path.suffix.lower() == ".xlsx":
        shape = (rows * columns, 3) if "long" in shared_flags() else (rows, columns + 1)
        files.check_size(path, *shape)


def deliver_matrix(
    matrix: pd.DataFrame,
    inputs: CaseInputs,
    path: Path | None,
    importance: Callable[[], Floats | None],
) -> None:
    """Write a matrix to `path`, or else show the rows of most `importance`."""
    if path is None:
        inputs.tables.matrix(matrix, importance())
    else:
        save_matrix(matrix, inputs, path)


def deliver_store(table: FactorTable, net: Network, path: Path, scheduler: str | None) -> None:
    """Solve and write a chunk of rows at a time, here or on a cluster."""
    terminal.say(f"{net.source}: {len(table.rows):,} × {len(table.columns):,} factors")
    with connected(scheduler) as client, terminal.progress_bar("Writing .zarr") as progress:
        zarr_store.write(
            table, path, run_settings(net), client, Schedule(table.system.threads, progress)
        )
    terminal.say(f"Wrote {path}")
