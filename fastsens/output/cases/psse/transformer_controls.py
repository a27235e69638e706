"""Tap changers and phase shifters, with the tables by which their impedance changes."""

from collections import defaultdict

import numpy as np

from fastsens_kernels.arrays import Floats

from ....case_formats.columns import Records
from ....case_formats.equipment import MVAR, MW, PHASE_SHIFTER, TAP, VOLTAGE
from ..draft import number_texts
from ..equivalents import end_admittances, ratios
from .records import RawDraft
from .windings import Windings, is_even

_CODES = {(TAP, VOLTAGE): 1, (TAP, MVAR): 2, (PHASE_SHIFTER, MW): 3}  # COD
_DEFAULTS = {
    "cod": 0,
    "cont": 0,
    "rma": 1.1,
    "rmi": 0.9,
    "vma": 1.1,
    "vmi": 0.9,
    "ntp": 33,
    "tab": 0,
}
_STEPS_IF_CONTINUOUS = 999
_MOST_POINTS = 11
_USUAL_RATIOS = 0.5, 1.5  # a table that reaches past these is read as one of angles
_ALIKE = 1e-7


class TransformerControls:
    """`fields` has a value by branch for each field of a winding's control."""

    def __init__(self, raw: RawDraft, windings: Windings) -> None:
        grid = raw.grid
        self._raw, self._windings, self._taps = raw, windings, ratios(grid)
        self._has_shunts = abs(end_admittances(grid, with_charging=True)).sum(axis=0) > 0
        self._tables: dict[str, int] = {}
        self._changes: defaultdict[str, list[int]] = defaultdict(list)
        self.fields = {
            field: np.full(grid.branch_count, blank, float) for field, blank in _DEFAULTS.items()
        }
        controls = grid.equipment["control"]
        regulated = raw.renumbered(controls["bus"])
        for branch, row in windings.control.items():
            if len(steps := windings.steps[row]):
                fields = self._range(branch, controls[row], steps)
                fields |= self._band(branch, controls[row], regulated[row])
                for field, value in fields.items():
                    self.fields[field][branch] = value
            elif controls["enabled"][row]:
                self._changes["has no steps, and is left out"].append(branch)
        raw.sections["impcor"] += [f"{number}, {points}" for points, number in self._tables.items()]
        for change, branches in self._changes.items():
            raw.note(f"the control of {{}} {change}", "branch", branches)

    def _band(self, branch: int, control: Records, regulated: float) -> dict[str, float]:
        grid, is_turned = self._raw.grid, self._windings.is_turned[branch]
        code = _CODES.get((int(control["kind"]), int(control["holds"])))
        if code is None:
            self._changes["holds what RAW has no code for, and is switched off"].append(branch)
            return {"cod": -1 if control["kind"] == TAP else -3}
        low, high = float(control["low"]), float(control["high"])
        fields: dict[str, float] = {"cod": code if control["enabled"] else -code}
        if control["holds"] != VOLTAGE:
            if control["end"] != is_turned:
                self._changes["holds its flow at the other end"].append(branch)
            return fields | (
                {"vmi": -high, "vma": -low} if is_turned else {"vmi": low, "vma": high}
            )
        # A minus sign says that the bus is on the side of winding 1.
        near, far = grid.from_bus[branch], grid.to_bus[branch]
        near, far = (far, near) if is_turned else (near, far)
        kv = grid.bus["base_kv"]
        held = np.flatnonzero(self._raw.numbers == regulated)
        is_near = near in held or (kv[near] in kv[held] and kv[far] != kv[near])
        return fields | {"cont": -regulated if is_near else regulated, "vmi": low, "vma": high}

    def _range(self, branch: int, control: Records, steps: Records) -> dict[str, float]:
        """The steps say only how each quantity changes from its value at the present setting."""
        setting, is_tap = float(control["setting"]), control["kind"] == TAP
        settings = steps["setting"]

        def growth(column: str) -> Floats:
            present = np.interp(setting, settings, steps[column])
            return steps[column] / present if present else np.ones(len(steps))

        def name(change: str, applies: object) -> None:
            if applies and control["enabled"]:
                self._changes[change].append(branch)

        if is_tap:
            present, ratio = self._taps[branch], settings / setting
            positions, other_moves = present * ratio, np.ptp(steps["other"]) > _ALIKE
        else:
            present, ratio = self._raw.grid.branch["shift"][branch], growth("other")
            positions, other_moves = settings + present - setting, np.ptp(ratio) > _ALIKE
        name("moves only its ratio or only its angle, and no longer both", other_moves)
        name("keeps the R/X that it has now", not _are_alike(growth("r"), growth("x")))
        impedance, at_winding_1 = growth("x"), growth("b") / ratio**2
        if self._windings.is_turned[branch]:
            positions, present = (1 / positions, 1 / present) if is_tap else (-positions, -present)
            impedance, at_winding_1 = impedance * ratio**2, growth("b")
        is_constant = _are_alike(at_winding_1, 1) and _are_alike(growth("g"), growth("b"))
        name(
            "no longer changes the magnetizing admittance",
            self._has_shunts[branch] and not is_constant,
        )

        is_continuous = bool(control["continuous"])
        name("gets even steps", is_tap and (is_continuous or not is_even(positions)))
        name(
            "moves continuously, as every phase shifter does in RAW", not (is_tap or is_continuous)
        )
        fields = {"rmi": positions.min(), "rma": positions.max()}
        fields["ntp"] = _STEPS_IF_CONTINUOUS if is_tap and is_continuous else max(len(steps), 2)
        if not _are_alike(impedance, 1):
            is_of_ratios = (
                _USUAL_RATIOS[0] <= positions.min() <= positions.max() <= _USUAL_RATIOS[1]
            )
            if is_of_ratios == is_tap:
                fields["tab"], error = self._table(positions, impedance, present)
                name(
                    f"follows its impedance by a table of only {_MOST_POINTS} points",
                    error > _ALIKE,
                )
            name("keeps the impedance that it has now", is_of_ratios != is_tap)
        return fields

    def _table(self, positions: Floats, factors: Floats, present: float) -> tuple[int, float]:
        """The number of a table whose factor is 1 at the `present` position, and its error."""
        is_apart = abs(positions - present) > _ALIKE
        positions, factors = (
            np.append(positions[is_apart], present),
            np.append(factors[is_apart], 1),
        )
        order = positions.argsort()
        positions, factors = positions[order], factors[order]
        kept = np.unique([0, order.argmax(), len(order) - 1])
        while True:
            errors = abs(np.interp(positions, positions[kept], factors[kept]) - factors)
            if len(kept) == _MOST_POINTS or errors.max() <= _ALIKE:
                break
            kept = np.union1d(kept, errors.argmax())
        points = ", ".join(number_texts(np.column_stack([positions, factors])[kept].ravel()))
        return self._tables.setdefault(points, len(self._tables) + 1), errors.max()


def _are_alike(first: Floats, second: Floats | float) -> bool:
    return bool(abs(first - second).max() <= _ALIKE)
