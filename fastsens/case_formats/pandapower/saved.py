"""A network that `pandapower.to_json` saved, read as data.

pandapower's loader imports the modules and builds the classes that a file names, and hands pandas
whatever path and keywords it finds there. So the file never reaches it: tables are built here from
their cells, and any other object stays the plain JSON that it is.
"""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ...errors import InputError, require_library
from ...text.encoding import parse_json, read_text
from ..case_data import CaseData
from ..caveats import Affects, Caveats
from .account import CHARACTERISTICS, CONTROLLERS, DESCRIPTIVE, KNOWN_TABLES
from .controls import SavedController
from .elements import flags, in_service, labels
from .reader import from_pandapower

if TYPE_CHECKING:
    from pandapower import pandapowerNet

_SETTINGS = ("name", "f_hz", "sn_mva", "sn_kva", "version", "format_version")
_OLD_COSTS = ("polynomial_cost", "piecewise_linear_cost")
# pandapower's upgrade would call on the objects in these, or needs nothing of them.
_NOT_UPGRADED = (*CONTROLLERS, *CHARACTERISTICS)
_GEODATA = "bus_geodata"
_IF_ENCRYPTED = "an encrypted network must be saved again with no key"
_RENAMED = {"q_capability_curve_characteristic": "q_capability_characteristic"}

Fields = dict[str, object]


def read_json(path: Path) -> CaseData:
    fields = _network_fields(path)
    require_library(f"{path}: a saved pandapower network", "pandapower", "pandapower")
    net, caveats = _network(fields, path), Caveats()
    _drop_splines(net, caveats)
    if "object" in net["controller"]:
        each = [_controller(saved, path) for saved in net["controller"]["object"]]
        net["controller"]["object"] = pd.Series(each, net["controller"].index, object)
    case = from_pandapower(net, str(path))
    return replace(case, name=str(net.name or path.stem), caveats=[*case.caveats, *caveats])


def _network_fields(path: Path) -> Fields:
    """Before pandapower 2.1 they are JSON within a string, and before 1.6 they have no wrapper."""
    content = parse_json(read_text(path), path, _IF_ENCRYPTED)
    if isinstance(content, dict) and content.get("_class") == "pandapowerNet":
        content = content.get("_object")
        content = parse_json(content, path) if isinstance(content, str) else content
    if not (isinstance(content, dict) and all(key in content for key in ("bus", "line"))):
        raise InputError(
            f"{path}: this JSON is not a pandapower network; a .json case is one that "
            "pandapower.to_json saved"
        )
    return content


def _plain(value: object) -> object:
    """NumPy's numbers and arrays, and tuples, without the wrapper that names their class."""
    if isinstance(value, dict) and value.get("_module") in ("numpy", "builtins"):
        kind, value = str(value.get("_class")), value.get("_object")
        if kind.startswith("bool"):
            return value in (True, "true")
        if kind.startswith("float") and isinstance(value, str):
            return float(value)
    return [_plain(each) for each in value] if isinstance(value, list) else value


def _controller(saved: object, path: Path) -> SavedController:
    """Its class is only a name here, and is never imported."""
    if not isinstance(saved, dict):
        return SavedController("", {})
    fields = saved.get("_object")
    with suppress(InputError):
        fields = parse_json(fields, path) if isinstance(fields, str) else fields
    plain = {key: _plain(own) for key, own in fields.items()} if isinstance(fields, dict) else {}
    return SavedController(str(saved.get("_class")), plain)


def _table(saved: Fields, place: str) -> pd.DataFrame:
    cells = saved.get("_object", saved)
    cells = parse_json(cells, place) if isinstance(cells, str) else cells
    if not isinstance(cells, dict):
        raise InputError(f"{place} is not a table")
    if cells.keys() == {"columns", "index", "data"}:
        table = pd.DataFrame(cells["data"], cells["index"], cells["columns"], dtype=object)
    else:  # by column, and then by index
        table = pd.DataFrame(cells, dtype=object)
        table.index = pd.Index([int(key) if str(key).isdigit() else key for key in table.index])
    if not table.columns.is_unique:
        raise InputError(f"{place} has two columns of one name")
    types = saved.get("dtype")
    columns = {
        name: _typed(column, types.get(name) if isinstance(types, dict) else None)
        for name, column in table.items()
    }
    return pd.DataFrame(columns, table.index if len(table) else pd.Index([], int))


def _typed(cells: pd.Series, saved_type: object) -> pd.Series:
    """The file's name for a type only chooses among ours, since pandas imports by such names."""
    kind = re.match(r"float|u?int|bool|", str(saved_type).lower())
    if saved_type is not None and not (kind and kind[0]):
        return cells.map(_plain).astype(object).where(cells.notna(), None)
    blank, inferred = cells.isna().any(), cells.infer_objects()
    if kind and kind[0] == "bool":
        return cells.astype("boolean" if blank else bool)
    if kind and kind[0]:
        is_whole = kind[0] != "float" and (inferred.dtype.kind == "i" or not len(cells))
        return cells.astype(int if is_whole else float)
    has_gaps = blank and pd.api.types.infer_dtype(cells) == "mixed-integer-float"
    return cells.astype(float) if has_gaps else inferred


def _tables(fields: Fields, path: Path) -> dict[str, pd.DataFrame]:
    tables = {}
    for key, saved in fields.items():
        name, place = _RENAMED.get(key, key), f"{path}: table {key}"
        if name.startswith(("_", "res_")) or (name in DESCRIPTIVE and name != _GEODATA):
            continue
        is_table = isinstance(saved, dict) and saved.get("_class") == "DataFrame"
        if not (is_table or name in KNOWN_TABLES or name in _OLD_COSTS):
            continue
        if not isinstance(saved, dict):
            raise InputError(f"{place} is not a table")
        try:
            tables[name] = _table(saved, place)
        except InputError:
            raise
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"{place} cannot be read: {error}") from None
    return tables


def _network(fields: Fields, path: Path) -> "pandapowerNet":
    """In the installed pandapower's format."""
    import pandapower

    tables, net = _tables(fields, path), pandapower.create_empty_network()
    upgraded = KNOWN_TABLES.difference(_NOT_UPGRADED).union(_OLD_COSTS)
    net.update({name: table for name, table in tables.items() if name in upgraded})
    try:
        net.update({key: _plain(fields[key]) for key in _SETTINGS if key in fields})
        if "format_version" not in fields:
            net.format_version = net.version
        options = fields.get("user_pf_options")
        if isinstance(options, dict):
            net.user_pf_options = {key: _plain(value) for key, value in options.items()}
        with warnings.catch_warnings(action="ignore"):
            pandapower.convert_format(net)
    except Exception as error:  # it raises many kinds
        raise InputError(
            f"{path}: pandapower {pandapower.__version__} does not support this network of "
            f"version {net.version}: {str(error) or type(error).__name__}"
        ) from None
    taken = {*upgraded, *_SETTINGS, "std_types", "user_pf_options"}
    net.update({name: table for name, table in tables.items() if name not in taken})
    return net


def _drop_splines(net: "pandapowerNet", caveats: Caveats) -> None:
    """pandapower 2 kept the impedance at each tap in objects, which are not built here."""
    using = []
    for kind in ("trafo", "trafo3w"):
        if "tap_dependent_impedance" in net[kind] and "tap_dependency_table" not in net[kind]:
            units = in_service(net, kind)
            using += labels(kind, units[flags(units, "tap_dependent_impedance")])
            del net[kind]["tap_dependent_impedance"]
    caveats.note(
        Affects.EVERYTHING,
        "tap_dependent_impedance of {} is not read from a file, so the rated impedance holds at "
        "every tap; if you trust the file, pass the network from pandapower.from_json",
        using,
    )
