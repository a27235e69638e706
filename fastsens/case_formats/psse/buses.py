"""Bus records, which every other record refers to."""

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Phasors

from ...errors import InputError
from ..case_builder import Table
from .records.tables import Records

_TOO_LARGE = 10**15  # the numbers of the buses that we add must still be exact
VOLTAGE_TOLERANCE = 1e-3  # per unit: a voltage this near to its set-point is held


class Buses:
    """The buses of the file, and then the sections that open breakers cut from them."""

    def __init__(self, records: Records) -> None:
        self._records = records
        self.rows = records["bus"].assign(section_of=0.0, part_of=0.0)
        if self.rows.empty:
            raise InputError(f"{records.path}: the bus section is empty")
        self._numbers = pd.Index(self.rows["ibus"])
        self._refuse(self.rows["ibus"][self._numbers.duplicated()], "is repeated")
        self._refuse(self.rows["ibus"][abs(self._numbers) >= _TOO_LARGE], "has too large a number")
        #: Star points are numbered from here, and then the sections.
        self.first_free_number: int = 10 ** len(str(int(self._numbers.max()))) + 1

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, sections: pd.DataFrame) -> None:
        self.rows = pd.concat([self.rows, sections])
        self._numbers = pd.Index(self.rows["ibus"])

    def positions(self, numbers: pd.Series) -> Ints:
        """Where these buses stand. `numbers` is indexed by record, for messages."""
        found = self._numbers.get_indexer(pd.Index(numbers))
        self._refuse(numbers[found < 0], "is not in the bus section")
        return found

    def at(self, numbers: pd.Series, field: str) -> Floats:
        """A field of each of these buses."""
        return self.rows[field].to_numpy(float)[self.positions(numbers)]

    def add_to(self, totals: Phasors, numbers: pd.Series, amounts: pd.Series | Phasors) -> None:
        """Add each amount to the total of its bus."""
        np.add.at(totals, self.positions(numbers), np.asarray(amounts))

    def _refuse(self, numbers: pd.Series, complaint: str) -> None:
        faults = zip(numbers.index, numbers, strict=True)
        self._records.refuse((at, f"bus {number:.0f} {complaint}") for at, number in faults)


def bus_table(
    records: Records, buses: Buses, load: Phasors, shunts: Phasors, stars: pd.DataFrame
) -> Table:
    """With the star points of three-winding transformers last."""
    rows, bus = buses.rows, Table("bus")
    bus.add(
        lines=records.lines(rows.index),
        name=rows["name"],
        bus=rows["ibus"],
        type=rows["ide"],
        load=load.real,
        reactive_load=load.imag,
        shunt_conductance=shunts.real,
        shunt_susceptance=shunts.imag,
        area=rows["area"],
        voltage=rows["vm"],
        angle=rows["va"],
        base_kv=rows["baskv"],
        zone=rows["zone"],
        area_name=records.names("area", rows["area"]),
        zone_name=records.names("zone", rows["zone"]),
        max_voltage=rows["nvhi"],
        min_voltage=rows["nvlo"],
        emergency_max_voltage=rows["evhi"].mask(rows["evhi"] == rows["nvhi"], 0),
        emergency_min_voltage=rows["evlo"].mask(rows["evlo"] == rows["nvlo"], 0),
        section_of=rows["section_of"],
        owner=rows["owner"],
        part_of=rows["part_of"],
    )
    if len(stars):
        bus.add(stars, lines=records.lines(stars.index))
    return bus
