"""Generators: outputs, limits, ramps and costs, and the buses whose voltage they hold."""

import numpy as np

from fastsens_kernels.arrays import Floats, Ints, Mask

from ..case_builder import CostTable, Table
from ..caveats import Affects
from ..columns import LOAD_BUS, REFERENCE_BUS, VOLTAGE_BUS, ZERO_LIMIT
from .branches import BASE_MVA
from .snapshot import Snapshot, share_of

_KIND = "Generator"
_AMPLE_MVAR = 9999  # PyPSA's generators have no reactive limits


def slack_units(at: Snapshot) -> Mask:
    """As PyPSA chooses: each sub-network's first Slack unit, else its first, active or not."""
    preferred = np.argsort((at.text(_KIND, "control") != "Slack").to_numpy(), kind="stable")
    first = np.unique(at.sub_network[at.buses(_KIND)][preferred], return_index=True)[1]
    return np.isin(np.arange(len(preferred)), preferred[first])


def _regulating(at: Snapshot) -> Mask:
    return np.asarray(slack_units(at) | at.text(_KIND, "control").isin(("PV", "Slack")))


def bus_types(at: Snapshot) -> Ints:
    bus, area, regulating = at.buses(_KIND), at.sub_network, _regulating(at)
    types = np.full(len(area), LOAD_BUS)
    types[bus[regulating]] = VOLTAGE_BUS
    types[bus[slack_units(at)]] = types[np.setdiff1d(area, area[bus])] = REFERENCE_BUS

    on, connected = at.active(_KIND), np.bincount(area)[area[bus]] > 1
    text = "{} is not active and holds no voltage, though in PyPSA's pf its control still would"
    at.name(Affects.AC, _KIND, regulating & connected & ~np.isin(bus, bus[on]), text)
    unknown = ~regulating & (at.text(_KIND, "control") != "PQ")
    at.name(Affects.AC, _KIND, on & unknown, "control of {} is not PV or Slack, so it is PQ")
    return types


def generator_table(at: Snapshot, peak: Floats | None) -> Table:
    """`peak` is the most that each unit can give at any snapshot, if there are several."""
    gen, bus, on = Table("gen"), at.buses(_KIND), at.active(_KIND)
    sign, regulating = generator_signs(at), _regulating(at)
    least, most = generator_range(at)
    up, down = _ramps(at, sign)
    gen.add(
        labels=at.static[_KIND].index.tolist(),
        bus=bus + 1,
        output=at.power(_KIND) * sign,
        reactive_output=at.value(_KIND, "q_set") * sign,
        max_reactive=_AMPLE_MVAR,
        min_reactive=-_AMPLE_MVAR,
        voltage=at.value("Bus", "v_mag_pu_set", 1)[bus],
        base_mva=BASE_MVA,
        in_service=on,
        max_output=most,
        min_output=least,
        ramp_agc=np.where(up < np.inf, up, 0),
        ramp_down=np.where(down == up, 0, down),
        peak_output=0 if peak is None else np.where(peak > most, peak, 0),
        fixed_reactive=~regulating & np.isin(bus, bus[regulating & on]),
        # PQ is only PyPSA's default, and says little of a unit that an optimization dispatches.
        spare_slack=~regulating & (at.tables.optimized | np.isnan(at.given(_KIND, "p_set"))),
    )
    return gen


def generator_range(at: Snapshot) -> tuple[Floats, Floats]:
    """The least and the most MW that each injects."""
    sign = generator_signs(at)
    lowest, highest = (limit * sign for limit in at.output_range(_KIND))
    return np.where(sign > 0, lowest, highest), np.where(sign > 0, highest, lowest)


def ramp_limited(at: Snapshot) -> Mask:
    limits = (at.given(_KIND, f"ramp_limit_{n}") for n in ("up", "down", "start_up", "shut_down"))
    return np.asarray(~np.isnan(np.broadcast_arrays(*limits)).all(axis=0))


def generator_signs(at: Snapshot) -> Floats:
    sign = at.column(_KIND, "sign")
    usable = np.isfinite(sign) & (sign != 0)
    at.refuse(_KIND, ~usable & at.active(_KIND), "sign of {} must be a number other than 0")
    return np.where(usable, sign, 1)


def _ramps(at: Snapshot, sign: Floats) -> tuple[Floats, Floats]:
    """MW a minute by which the injection may rise and fall. PyPSA's are shares for a snapshot."""
    rates = []
    for direction, switching in (("up", "start_up"), ("down", "shut_down")):
        share = at.given(_KIND, f"ramp_limit_{direction}")
        # Beside a limit for switching, PyPSA reads a blank as 1.
        share[np.isnan(share) & ~np.isnan(at.column(_KIND, f"ramp_limit_{switching}"))] = 1
        at.refuse(_KIND, share < 0, f"ramp_limit_{direction} of {{}} is negative")
        rate = share_of(at.capacity(_KIND), share) * abs(sign) / at.minutes[at.position]
        rates.append(np.where(np.isnan(rate), np.inf, np.maximum(rate, ZERO_LIMIT)))
    return np.where(sign > 0, *rates), np.where(sign < 0, *rates)


def cost_table(at: Snapshot) -> CostTable:
    sign = generator_signs(at)
    costs = CostTable(len(sign))
    costs.set_polynomial(
        linear=at.value(_KIND, "marginal_cost") / sign,
        quadratic=at.value(_KIND, "marginal_cost_quadratic") / sign**2,
    )
    return costs
