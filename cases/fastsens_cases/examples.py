"""Small examples from the literature, as networks that can be solved."""

from collections.abc import Callable

from .tables import REFERENCE_BUS, VOLTAGE_BUS, Case, branches, buses, case, generators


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


EXAMPLES: dict[str, Callable[[], Case]] = {
    example.__name__: example for example in (baldick_three_node,)
}
