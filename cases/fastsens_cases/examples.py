"""Small examples from the literature, as networks that can be solved."""

from collections.abc import Callable

from .tables import (
    LOAD_BUS,
    REFERENCE_BUS,
    VOLTAGE_BUS,
    Case,
    branches,
    buses,
    case,
    costs,
    generators,
    stepped_costs,
)


def baldick_three_node() -> Case:
    """Ross Baldick's example of outage shift factors and proxy limits (2003).

    Buses 1, 2 and 3 are S, D and W, the reference. The branches are S–D, S–W and two of D–W.
    """
    return case(
        buses([VOLTAGE_BUS, VOLTAGE_BUS, REFERENCE_BUS], load=[0, 0, 1.5]),
        generators([1, 2, 3], output=[1, 0.5, 0], capacity=2),
        branches([1, 1, 2, 2], [2, 3, 3, 3], x=[0.5, 1, 1, 1], rating=[2, 1, 1, 1]),
        bus_name=["S", "D", "W"],
    )


def caiso_lossy_shift_factors() -> Case:
    """CAISO's example of lossy against lossless shift factors (technical bulletin 2009-06-03).

    Buses 1, 2 and 3 are A, B and C. A–B is lossless and limited to 10 MW. The impedance of B–C
    gives the bulletin's 15 MW of losses and its penalty factor of 0.9 at C.
    """
    return case(
        buses([REFERENCE_BUS, VOLTAGE_BUS, LOAD_BUS], load=[0, 0, 300]),
        generators([1, 2], output=[10, 305], capacity=500),
        branches([1, 2], [2, 3], x=[0.1, 0.0661266333], rating=[10, 0], r=[0, 0.0144300144]),
        gencost=costs([10, 30]),
        bus_name=["A", "B", "C"],
    )


def caiso_negative_price() -> Case:
    """The two ramping units of CAISO's technical bulletin 2009-07-01, at buses 1 and 2.

    The breakpoints of the bids are chosen to give the bulletin's dispatch. The load is at bus 3.
    """
    return case(
        buses([VOLTAGE_BUS, VOLTAGE_BUS, REFERENCE_BUS], load=[0, 0, 297.365425]),
        generators([1, 2], output=[10.848, 293.533], capacity=[100, 600], ramp=[3.4, 24.19]),
        branches([1, 2], [3, 3], x=0.01),
        gencost=stepped_costs([[20, 100], [350, 600]], prices=[[0, 12.33], [18.11, 21.97]]),
        bus_name=["A", "B", "load"],
    )


def liu_zebian_losses() -> Case:
    """Liu and Zebian's example of marginal loss pricing. Sending Q MW from B loses 0.01 Q².

    Buses 1 and 2 are A and B. Only B holds its voltage, so it is the reference of the power flow;
    the paper's prices are those of `slack=1`.
    """
    return case(
        buses([LOAD_BUS, REFERENCE_BUS], load=[20, 0]),
        generators([1, 2], output=[11, 10], capacity=[20, 10]),
        branches([2], [1], x=1e-6, r=1),
        gencost=costs([50, 40]),
        bus_name=["A", "B"],
    )


def caiso_pivotal_unit() -> Case:
    """From CAISO's addendum on market power (2011): 150 MW of load behind a line of 100 MW."""
    return case(
        buses([REFERENCE_BUS, VOLTAGE_BUS], load=[0, 150]),
        generators([1, 2], output=[100, 50], capacity=[120, 100]),
        branches([1], [2], x=0.05, rating=100),
        gencost=costs([40, 500]),
    )


def caiso_generation_pocket() -> Case:
    """From the same addendum: the system, a load pocket, and a generation pocket behind that."""
    return case(
        buses([REFERENCE_BUS, VOLTAGE_BUS, VOLTAGE_BUS], load=[0, 200, 0]),
        generators([1, 2, 3], output=[100, 50, 50], capacity=300),
        branches([1, 3], [2, 2], x=0.05, rating=[100, 50]),
        gencost=costs([40, 140, 30]),
    )


def caiso_deadband() -> Case:
    """After the same addendum: generator 2 bids so high that an import (3) runs instead."""
    return case(
        buses([REFERENCE_BUS, VOLTAGE_BUS], load=[0, 150]),
        generators([1, 2, 2], output=[100, 0, 50], capacity=[300, 100, 100]),
        branches([1], [2], x=0.05, rating=100),
        gencost=costs([40, 500, 200]),
    )


EXAMPLES: dict[str, Callable[[], Case]] = {
    example.__name__: example
    for example in (
        baldick_three_node,
        caiso_lossy_shift_factors,
        caiso_negative_price,
        liu_zebian_losses,
        caiso_pivotal_unit,
        caiso_generation_pocket,
        caiso_deadband,
    )
}
