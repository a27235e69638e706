"""Small studies that between them call every kernel, with each type of argument."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from fastsens_cases import synthetic_grid

from ..ac.model import ACModel
from ..constraints import Contingency
from ..dc.model import DCModel
from ..network.network import Network, read_case

_BUSES = 400  # with enough contingencies for the screen to skip subtrees
_BUSES_FOR_A_CORE = 5000


def _network() -> Network:
    return read_case(synthetic_grid(_BUSES))


def _periods(net: Network) -> pd.DataFrame:
    return pd.DataFrame(np.outer([0.8, 0.9, 0.95, 1], net.injections), columns=net.buses.index)


def _ac_screens() -> None:
    net = _network()
    ACModel(net).screen(threshold=0.5)
    scarce = net.replace(generators=net.generators.assign(max_reactive=30.0)[["max_reactive"]])
    ACModel(scarce, reactive_limits=True).screen()


def _ac_trips() -> None:
    ACModel(_network()).screen([Contingency("trip", generators=[2])])


def _factors() -> None:
    dc = DCModel(synthetic_grid(_BUSES_FOR_A_CORE))
    for precision in np.float64, np.float32:
        dc.ptdf(range(1, 257), dtype=precision)
    dc.lodf([1, 2], [3, 4])
    dc.flows(outage=[1, 2])


def _dc_screens() -> None:
    dc = DCModel(_network())
    dc.screen(threshold=0.5)
    dc.screen("n-2")


def _dc_periods() -> None:
    dc = DCModel(_network())
    periods = _periods(dc.network)
    by_row, by_column = np.ascontiguousarray(periods), np.asfortranarray(periods)
    for values in by_row, by_column, np.repeat(by_row, 2, axis=0)[::2]:
        dc.flows(pd.DataFrame(values, columns=periods.columns, copy=False))
    for worst in False, True:
        dc.screen(threshold=0.5, injections=periods, worst=worst)


def _transfers_and_actions() -> None:
    dc = DCModel(_network())
    dc.transfer_limits(2, 3, "n-1")
    dc.headroom(contingencies="n-1")
    dc.remedial_actions()


def _ac_factors() -> None:
    ac = ACModel(_network())
    ac.loss_factors()
    ac.ptdf([1, 2])


def _ac_periods() -> None:
    ac = ACModel(_network())
    periods = ac.periods(_periods(ac.network))
    periods.loss_factors()
    periods.flows()


#: The slowest to compile comes first. The last two share kernels with it, and so find them done.
STUDIES: dict[str, Callable[[], None]] = {
    "AC periods": _ac_periods,
    "shift and outage factors": _factors,
    "the DC screens": _dc_screens,
    "DC periods": _dc_periods,
    "transfers and remedial actions": _transfers_and_actions,
    "AC factors": _ac_factors,
    "the AC screen": _ac_screens,
    "generator outages in AC": _ac_trips,
}


def warm_up(name: str) -> str:
    """Run one of the `STUDIES`, and return its name."""
    with warnings.catch_warnings(action="ignore"):
        STUDIES[name]()
    return name
