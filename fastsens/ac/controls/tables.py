"""What the units and the controls have come to, as tables and as warnings."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ...case_formats.equipment import CONTROL_WORDS
from ...errors import listing, warn
from ...network.ids import row_labels
from .devices import Devices
from .settled import Regulated, Settings
from .steps import REASONS, Stuck

_CONTROL_TYPES = {
    "kind": str,
    "element": object,
    "bus": object,
    "setting_before": float,
    "setting": float,
    "at_limit": bool,
}


def generator_table(regulated: Regulated, outputs: Floats) -> pd.DataFrame:
    grid = regulated.ac_system.grid
    mvar, at_limit = (own[: len(grid.gen)] for own in regulated.mvar(grid))
    columns = {"output": outputs + 0.0, "reactive_output": mvar + 0.0, "at_limit": at_limit}
    return pd.DataFrame(columns, row_labels(grid, None, "generator"))


def control_table(settings: Settings | None) -> pd.DataFrame:
    rows = []
    if settings is not None:
        devices, on, *numbers = settings
        for k in np.flatnonzero(on).tolist():
            bus = devices.grid.bus_ids.item(devices.bus[k]) if devices.holds_voltage[k] else None
            kind, element = CONTROL_WORDS[devices.word[k]], devices.element_id(k)
            rows.append((kind, element, bus, *(own[k] for own in numbers)))
    return pd.DataFrame(rows, columns=list(_CONTROL_TYPES), dtype=object).astype(_CONTROL_TYPES)


def warn_of_stuck(devices: Devices | None, stuck: Iterable[tuple[str, int, int]]) -> None:
    """One warning for each reason. Each entry has a place in words, a device and its reason."""
    by_reason: dict[int, dict[int, str]] = {}
    for place, device, reason in stuck:
        by_reason.setdefault(reason, {}).setdefault(device, place)
    for reason, places in sorted(by_reason.items()):
        assert devices is not None
        names = listing((devices.name(device) + place for device, place in places.items()), 3)
        warn(f"{devices.grid.source}: {names} {REASONS[Stuck(reason)]}")
