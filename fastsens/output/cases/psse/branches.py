"""The records of lines and transformers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ....case_formats.psse.transformers import WINDING_OFF_AT_STATUS
from ....network.rating_units import RatingUnits
from ..equivalents import ac_only_shunts, end_admittances, ratios
from .records import Columns, RawDraft, changed_texts
from .transformer_controls import TransformerControls
from .windings import Windings

# Per unit, in place of a reactance of 0, which RAW refuses. A line with so little counts as having
# none, but a transformer is solved as it is written.
_LEAST_OF_A_LINE, _LEAST_OF_A_TRANSFORMER = 1e-12, 1e-6


class Branches(NamedTuple):
    """What the branches need of the rest of the file."""

    rate_currents: tuple[bool, bool]  # the header's XFRRAT and NXFRAT
    shunts: pd.DataFrame  # fixed ones: the position of a `bus`, its `mva` and `stat`


class _Oriented(NamedTuple):
    """By branch, as seen from its first end in the file. Pairs are (first, second) × branches."""

    buses: Ints
    grounds: Phasors  # the admittance that the record has at each bus
    impedance: Phasors
    winding: Columns
    circuits: list[str]


def add_branches(raw: RawDraft, windings: Windings) -> Branches:
    grid, branch, is_turned = raw.grid, raw.grid.branch, windings.is_turned
    is_line, tap = ~windings.is_transformer, ratios(grid)
    buses = np.array([grid.from_bus, grid.to_bus])
    grounds = np.where(is_line, end_admittances(grid), end_admittances(grid, with_charging=True))
    buses, grounds = (np.where(is_turned, pair[::-1], pair) for pair in (buses, grounds))
    shunts = pd.concat(
        [_move_shunts(raw, windings, buses, grounds), _add_losses(raw, windings, buses, grounds)]
    )

    is_ideal = branch["x"] == 0
    is_ideal[windings.threes] = False
    text = (
        f"RAW allows no reactance of 0, so {{}} has {_LEAST_OF_A_LINE:g} per unit as a line, or "
        f"{_LEAST_OF_A_TRANSFORMER:g} as a transformer"
    )
    raw.note(text, "branch", is_ideal)
    raw.note("{} has both ends at one bus, which PSS/E refuses", "branch", buses[0] == buses[1])
    reactance = branch["x"] + is_ideal * np.where(
        is_line, _LEAST_OF_A_LINE, _LEAST_OF_A_TRANSFORMER
    )
    winding = {
        "windv#": np.where(is_turned, 1 / tap, tap),
        "ang#": np.where(is_turned, -branch["shift"], branch["shift"]),
        **{f"wdg#rate{n}": _rating(raw, letter) for n, letter in enumerate("abc", 1)},
        **{f"{field}#": v for field, v in TransformerControls(raw, windings).fields.items()},
    }
    impedance = (branch["r"] + 1j * reactance) * np.where(is_turned, tap**2, 1)
    oriented = _Oriented(buses, grounds, impedance, winding, _circuits(raw, windings, buses))
    order = np.append(
        _add_lines(raw, oriented, is_line), _add_transformers(raw, oriented, windings)
    )
    if "branch" not in grid.labels:
        text = (
            "RAW lists lines before transformers, so {} gets another row as its id; its ends and "
            "circuit still name it"
        )
        raw.note(text, "branch", order[order != np.arange(len(order))])
    return Branches(_rate_currents(raw, windings), shunts)


def _rating(raw: RawDraft, letter: str) -> Floats:
    rating = raw.grid.branch[f"rating_{letter}"]
    return np.where(np.isfinite(rating), rating, 0)


def _move_shunts(raw: RawDraft, windings: Windings, buses: Ints, grounds: Phasors) -> pd.DataFrame:
    """Leave each transformer with a shunt only at winding 1, and return fixed shunts for the rest.

    A fixed shunt is exact for a susceptance. A conductance there would be load in the DC model,
    and a star point can have no shunt, so those move to winding 1.
    """
    grid, threes = raw.grid, windings.threes
    home = np.arange(grid.branch_count)
    home[threes] = threes[:, :1]
    is_away = np.array([home != np.arange(len(home)), windings.is_transformer])
    away = grounds * is_away
    fixed = away.imag * ~windings.is_star[buses]
    moved = (away - 1j * fixed).sum(axis=0)
    moved[threes[:, 0]] += ac_only_shunts(grid)[windings.stars] / grid.base_mva
    grounds -= away
    np.add.at(grounds[0], home, moved)

    text = (
        "a transformer has a shunt only at winding 1, so the other MVAr of {} are a fixed shunt, "
        "which must be switched with it"
    )
    raw.note(text, "branch", fixed.any(axis=0))
    text = (
        "the iron losses of {}, and any shunt at its star point, move to winding 1, which changes "
        "the AC power flow slightly"
    )
    raw.note(text, "branch", moved != 0)
    mva, is_on = 1j * fixed * grid.base_mva, np.tile(grid.branch_on, 2)
    return pd.DataFrame({"bus": buses.ravel(), "mva": mva.ravel(), "stat": is_on})


def _add_losses(raw: RawDraft, windings: Windings, buses: Ints, grounds: Phasors) -> pd.DataFrame:
    """Give the MW that only the AC model draws at a bus to the shunt of a branch that ends there.

    Return fixed shunts for the MVAr of open-ended branches, and for MW that no branch can take.
    """
    grid = raw.grid
    shunts = ac_only_shunts(grid) * ~windings.is_star
    text = "{} is open at one end, and is written as open at both, with a shunt for its charging"
    raw.note(text, "branch", grid.extra("branch", "open_end") > 0)
    has_shunt = np.array([grid.branch_on, grid.branch_on & ~windings.is_transformer])
    has_shunt[0, windings.threes[:, 1:]] = False
    end, branch = np.nonzero(has_shunt)
    hosts, first = np.unique(buses[end, branch], return_index=True)
    grounds[end[first], branch[first]] += shunts.real[hosts] / grid.base_mva
    text = "the MW of losses at {} are written in the shunt of a branch that ends there"
    raw.note(text, "bus", hosts[shunts.real[hosts] != 0])
    shunts.real[hosts] = 0
    text = "the MW of losses at {} are written as a fixed shunt, which the DC model takes as load"
    raw.note(text, "bus", shunts.real != 0)
    buses = np.arange(grid.bus_count)
    return pd.DataFrame({"bus": buses, "mva": shunts, "stat": True})


def _circuits(raw: RawDraft, windings: Windings, buses: Ints) -> list[str]:
    """By branch. The windings of one transformer have that of the first."""
    given = raw.grid.texts.get("circuit", [""] * raw.grid.branch_count)
    numbers = raw.numbers[buses].astype(int)
    places = list(map(tuple, np.sort(numbers, axis=0).T.tolist()))
    for three in windings.threes:
        places[three[0]] = tuple(sorted(numbers[0, three].tolist()))
    ids = raw.unique_ids(places, given)
    for first, second, third in windings.threes.tolist():
        ids[second] = ids[third] = ids[first]
    text = (
        "{} gets a new circuit id, as RAW needs 1 or 2 capitals or digits that differ in parallel"
    )
    raw.note(text, "branch", changed_texts(given, ids))
    return ids


def _add_lines(raw: RawDraft, oriented: _Oriented, is_line: Mask) -> Ints:
    """Return their rows."""
    branch, (start, end), (at_start, at_end) = raw.grid.branch, oriented.buses, oriented.grounds
    columns = {
        "ibus": raw.numbers[start],
        "jbus": raw.numbers[end],
        "ckt": np.array(oriented.circuits, object),
        "rpu": oriented.impedance.real,
        "xpu": oriented.impedance.imag,
        "bpu": branch["b"],
        **{f"rate{n}": _rating(raw, letter) for n, letter in enumerate("abc", 1)},
        "gi": at_start.real,
        "bi": at_start.imag,
        "gj": at_end.real,
        "bj": at_end.imag,
        "stat": branch["in_service"],
    }
    raw.add("acline", {field: values[is_line] for field, values in columns.items()})
    return np.flatnonzero(is_line)


def _add_transformers(raw: RawDraft, oriented: _Oriented, windings: Windings) -> Ints:
    """Return the rows of their windings, in the order of the file."""
    grid, threes, z = raw.grid, windings.threes, oriented.impedance
    twos = np.setdiff1d(np.flatnonzero(windings.is_transformer), threes)
    numbers, is_on = raw.numbers[oriented.buses], grid.branch["in_service"] > 0
    labels = np.array(raw.names("branch", "branch_name"), object)
    labels[np.setdiff1d(np.arange(len(labels)), [*twos, *threes[:, 0]])] = ""
    names = np.array(raw.fitted(labels.tolist(), "branch", "label"), object)
    circuits = np.array(oriented.circuits, object)

    def head(first: Ints, **columns: object) -> list[str]:
        magnetizing = oriented.grounds[0, first]
        columns |= {"ibus": numbers[0, first], "ckt": circuits[first], "name": names[first]}
        columns |= {"mag1": magnetizing.real, "mag2": magnetizing.imag}
        return raw.lines("transformer", 0, columns)

    def pair(name: str, impedance: Phasors) -> dict[str, object]:
        return {
            f"r{name}": impedance.real,
            f"x{name}": impedance.imag,
            f"sbase{name}": grid.base_mva,
        }

    def winding(n: int, rows: Ints) -> list[str]:
        columns = {field.replace("#", str(n)): v[rows] for field, v in oriented.winding.items()}
        return raw.lines("transformer", n + 1, columns)

    of_two = [
        head(twos, jbus=numbers[1, twos], stat=is_on[twos]),
        raw.lines("transformer", 1, pair("1_2", z[twos]), last="sbase1_2"),
        winding(1, twos),
        ["1, 0"] * len(twos),
    ]
    first, second, third = threes.T
    star, is_live = grid.bus[windings.stars], is_on[threes] & grid.bus_on[windings.stars, None]
    one_off = np.array(list(WINDING_OFF_AT_STATUS.values()))[is_live.argmin(axis=1)]
    status = np.select([is_live.all(axis=1), is_live.any(axis=1)], [1, one_off], 0)
    pairs = pair("1_2", z[first] + z[second]) | pair("2_3", z[second] + z[third])
    pairs |= pair("3_1", z[third] + z[first]) | {"vmstar": star["voltage"], "anstar": star["angle"]}
    of_three = [
        head(first, jbus=numbers[0, second], kbus=numbers[0, third], stat=status),
        raw.lines("transformer", 1, pairs),
        *(winding(n, rows) for n, rows in enumerate(threes.T, 1)),
    ]
    rows = [[row] for row in twos.tolist()] + threes.tolist()
    records = [*zip(*of_two, strict=True), *zip(*of_three, strict=True)]
    order = sorted(range(len(rows)), key=rows.__getitem__)
    raw.sections["transformer"] += ["\n".join(records[k]) for k in order]
    return np.array([row for k in order for row in rows[k]], int)


def _rate_currents(raw: RawDraft, windings: Windings) -> tuple[bool, bool]:
    """Whether most ratings of the transformers are currents, and most of those of the lines."""
    grid, are_currents = raw.grid, []
    is_rated = np.array([_rating(raw, letter) > 0 for letter in "abc"])
    units = [RatingUnits.of(grid, letter) for letter in "abc"]
    weights = np.array([[*unit.current, unit.power] for unit in units])  # letters × 3 × branches
    is_current = weights[:, :2].sum(axis=1) > 0
    is_real = ~windings.is_star[np.array([grid.from_bus, grid.to_bus])]
    as_current = np.vstack([is_real, np.zeros(grid.branch_count)])
    differs = np.zeros(grid.branch_count, bool)
    for is_of_kind in (windings.is_transformer, ~windings.is_transformer):
        counted = is_rated & is_of_kind
        are_currents.append(bool(2 * (is_current & counted).sum() > counted.sum()))
        written = as_current if are_currents[-1] else np.array([[0], [0], [1]])
        differs |= (~np.isclose(weights, written).all(axis=1) & counted).any(axis=0)
    text = (
        "in RAW the ratings of all lines, and of all transformers, are MVA or currents at the "
        "buses' base voltage, which changes the AC limit of {}"
    )
    raw.note(text, "branch", differs)
    return are_currents[0], are_currents[1]
