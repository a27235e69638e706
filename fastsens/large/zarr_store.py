"""Stream a table into a Zarr store, in chunks of whole rows.

The work is done in `NAME.part`, which is no Zarr group until its last chunk is written, and is
then renamed. Chunks are not compressed, so a file of the right size is a finished chunk.
"""

import hashlib
import importlib.metadata
import json
import shutil
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fastsens_kernels.threads import Schedule, available_cores

from ..dc.factor_table import FactorTable
from ..errors import FastsensError, InputError, TooLargeError, require_library
from ..memory import readable_size
from ..network.id_grammar import label_text
from ..output.atomic import check_folder, exclusive, flush_to_disk, spare_name, unfinished
from .workers import on_cluster, on_threads

if TYPE_CHECKING:
    from distributed import Client

ZARR_VERSION = 1

# Zarr's format 2, since its consolidated metadata and its text arrays are stable.
# All is spelt out, since Zarr's own defaults are the user's to change.
_FORMAT = {
    "zarr_format": 2,
    "compressors": None,
    "filters": None,
    "order": "C",
    "chunk_key_encoding": {"name": "v2", "separator": "."},
}
_BYTES_IN_FLIGHT = 400e6
_COPIES_OF_A_CHUNK = 3  # with the memory to solve it
_BYTES_PER_LABEL = 256


def check_store(path: Path) -> None:
    """Raise unless a store can be written to `path`. Only one of our own is ever replaced."""
    require_library("Zarr output", "zarr", "cluster")
    require_library("Zarr output", "filelock", "cluster")
    check_folder(path)
    if path.exists() and "fastsens" not in _attributes(path):
        raise InputError(f"{path}: this is there already, and is no store of fastsens")


def fingerprint(table: FactorTable) -> str:
    """Changes with anything that could change a value, a label or the chunks."""
    grid, digest = table.system.grid, hashlib.sha256()
    about = (
        importlib.metadata.version("fastsens"),
        table.name,
        table.dtype.name,
        table.row_chunks()[:1],
    )
    digest.update(repr(about).encode())
    if grid.susceptance != "matpower":
        digest.update(grid.susceptance.encode())
    weights, unit_shares, (_, given), _ = table.system.slack
    unit_shares = unit_shares * (given != 0)  # the others follow from the grid
    arrays = [*grid.tables.values(), weights, unit_shares, *map(_ids, (table.rows, table.columns))]
    for part in table.definition():
        arrays += [part] if isinstance(part, np.ndarray) else [part.indptr, part.indices, part.data]
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()


def write(
    table: FactorTable,
    path: Path,
    settings: Mapping[str, object],
    client: "Client | None",
    schedule: Schedule,
) -> None:
    """Solve and write the chunks that are missing, here or on the cluster of `client`."""
    check_store(path)
    about = _about(table, settings)
    target = path.resolve()
    store = _UnfinishedStore(table, target.with_name(target.name + ".part"))
    try:
        with exclusive(target):
            _fill(store, client, schedule)
            store.finish(about, target)
    except OSError as error:
        raise FastsensError(
            f"{path}: cannot be written: {error.strerror or error}. "
            f"What is done stays in {store.folder.name}, and the same call goes on from there"
        ) from None


def _fill(store: "_UnfinishedStore", client: "Client | None", schedule: Schedule) -> None:
    table = store.table
    store.check_resumable()
    missing = [rows for rows in table.row_chunks() if not store.is_done(rows)]
    store.check_disk(len(missing))
    store.begin()
    if client is None:
        room = int(_BYTES_IN_FLIGHT / _COPIES_OF_A_CHUNK / store.chunk_bytes)
        threads = max(1, min(schedule.threads or available_cores(), room))
        written = on_threads(threads, store, missing)
    else:
        written = on_cluster(client, store, missing)
    total = len(table.rows)
    done = total - sum(rows.stop - rows.start for rows in missing)
    with closing(written):
        for count in written:
            done += count
            if schedule.progress:
                schedule.progress(done, total)


class _UnfinishedStore:
    """Calling it solves and writes one chunk."""

    def __init__(self, table: FactorTable, folder: Path) -> None:
        self.table, self.folder, self._values = table, folder, folder / table.name
        self._fingerprint, chunks = fingerprint(table), table.row_chunks()
        self._chunk_shape = chunks[0].stop if chunks else 1, max(1, len(table.columns))
        self.chunk_bytes = self._chunk_shape[0] * self._chunk_shape[1] * table.dtype.itemsize

    def __call__(self, rows: slice) -> int:
        if _attributes(self._values).get("fingerprint") != self._fingerprint:
            raise FastsensError(f"{self.folder}: a worker cannot see it; use a shared folder")
        values = np.ascontiguousarray(self.table.values(rows, Schedule(threads=1)))
        # Such a chunk is the numbers' own bytes, and Zarr's copies of them take longer than this.
        with unfinished(self._file(rows), durable=True) as file:
            file.write(values.ravel().data)
            file.write(bytes(self.chunk_bytes - values.nbytes))  # the last chunk is of full size
        return len(values)

    def _file(self, rows: slice) -> Path:
        return self._values / f"{rows.start // self._chunk_shape[0]}.0"

    def is_done(self, rows: slice) -> bool:
        file = self._file(rows)
        return file.exists() and file.stat().st_size == self.chunk_bytes

    def check_resumable(self) -> None:
        begun = _attributes(self._values).get("fingerprint")
        if self.folder.exists() and begun != self._fingerprint:
            raise InputError(
                f"{self.folder}: this was begun for another case, other settings or another "
                "release; delete it, or choose another name"
            )

    def check_disk(self, chunks: int) -> None:
        labels = len(self.table.rows) + len(self.table.columns)
        needed = chunks * self.chunk_bytes + labels * _BYTES_PER_LABEL
        if needed > (free := shutil.disk_usage(self.folder.parent).free):
            raise TooLargeError(
                f"the store needs {readable_size(needed)}, and {readable_size(free)} of disk is "
                f"free in {self.folder.parent}; ask for less, or for float32"
            )

    def begin(self) -> None:
        import zarr

        if self.folder.exists():
            return
        table, fresh = self.table, spare_name(self.folder)
        labels = {_dimension(index): _ids(index) for index in (table.rows, table.columns)}
        try:
            for name, ids in labels.items():
                # With a fill value, xarray would take the id 0 for a missing one.
                zarr.create_array(
                    fresh / name,
                    data=ids,
                    chunks=(max(1, len(ids)),),
                    fill_value=None,
                    attributes={"_ARRAY_DIMENSIONS": [name]},
                    config={"write_empty_chunks": True},
                    **_FORMAT,
                )
            zarr.create_array(
                fresh / table.name,
                shape=(len(table.rows), len(table.columns)),
                chunks=self._chunk_shape,
                dtype=table.dtype,
                fill_value=np.nan,
                attributes={"_ARRAY_DIMENSIONS": list(labels), "fingerprint": self._fingerprint},
                **_FORMAT,
            )
            flush_to_disk(*fresh.rglob("*"), fresh)
            fresh.rename(self.folder)
        finally:
            shutil.rmtree(fresh, ignore_errors=True)

    def finish(self, about: dict[str, object], target: Path) -> None:
        import zarr

        chunks = self.table.row_chunks()
        if not all(map(self.is_done, chunks)):
            raise FastsensError(f"{self.folder}: chunks that were written are gone; run it again")
        kept = {".zarray", ".zattrs", *(self._file(rows).name for rows in chunks)}
        for file in list(self._values.iterdir()):
            if file.name not in kept:  # half written by a process that was killed
                file.unlink(missing_ok=True)
        zarr.open_group(self.folder, mode="a", zarr_format=2).attrs.put(about)
        zarr.consolidate_metadata(self.folder, zarr_format=2)
        flush_to_disk(*self.folder.iterdir(), self.folder)
        old = spare_name(target)
        if target.exists():
            target.rename(old)
        self.folder.rename(target)
        flush_to_disk(target.parent)
        shutil.rmtree(old, ignore_errors=True)


def _about(table: FactorTable, settings: Mapping[str, object]) -> dict[str, object]:
    """The store's attributes. They are text and numbers, so that netCDF can hold them too."""
    system, release = table.system, importlib.metadata.version("fastsens")
    weighted = np.flatnonzero(system.slack.weights)
    buses = map(str, system.grid.bus_ids[weighted])
    slack = dict(zip(buses, system.slack.weights[weighted].tolist(), strict=True))
    try:
        text = json.dumps({"case": system.grid.source, "slack": slack, **settings})
    except (TypeError, ValueError) as error:
        raise InputError(f"settings must be a dict that JSON can hold: {error}") from None
    return {"fastsens": release, "format_version": ZARR_VERSION, "settings": text}


def _attributes(folder: Path) -> dict[str, object]:
    try:
        return dict(json.loads((folder / ".zattrs").read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _dimension(labels: pd.Index) -> str:
    return "transfer" if labels.names[-1] == "sink" else str(labels.names[-1])


def _ids(labels: pd.Index) -> NDArray[np.int64 | np.str_]:
    if labels.dtype.kind == "i":
        return labels.to_numpy(np.int64)
    return np.array(list(map(label_text, labels)), str)
