"""`fastsens draw`."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from ...ac.model import ACModel
from ...constraints import Constraint, Contingency, outage_name
from ...contingency.monitored import resolve_constraints
from ...dc.model import DCModel
from ...network.grid import name_key
from ...network.id_grammar import names_one, plain_id, read_id, typed_id
from ...network.ids import branch_positions
from ...network.network import Network, grid_of
from ...output.terminal import progress_bar
from ...plot.grid_picture import draw_scene
from ...plot.scene import scene_of
from ...study_files.coordinates import read_coordinates
from .. import options
from ..case_inputs import CaseInputs
from ..options import check_picture
from ..repeats import LIST
from ..saving import save_plot

_ELEMENT = "a branch by its id or as from:to, or a constraint of --constraints by its name"


@click.command()
@options.case
@options.output_file(
    "-o", "--output", check=check_picture, required=True, help="A .png, .svg or .pdf file."
)
@click.option(
    "--colour",
    "--color",
    type=click.Choice(["loading", "voltage", "lmp", "headroom"], case_sensitive=False),
    help="Colour the branches by their loading in the DC power flow, or the buses by their AC "
    "voltage, LMP or headroom.  [default: loading]",
)
@click.option("--factors", metavar="ELEMENT", help=f"Colour by the shift factors on {_ELEMENT}.")
@click.option(
    "--around",
    metavar="ELEMENT",
    help=f"Draw a one-line diagram around {_ELEMENT}. For a bus, give its name or write bus:16.",
)
@click.option("--outage", type=LIST, help="Draw the grid after the loss of these branches.")
@click.option(
    "--coordinates",
    metavar="FILE",
    help="Place the buses by a sheet of bus, longitude and latitude, or of bus, x and y.",
)
@options.constraints
@options.contingencies()
@options.slack
@options.decimal
def draw(
    case: str,
    output: Path,
    colour: str | None,
    factors: str | None,
    around: str | None,
    outage: str | None,
    coordinates: str | None,
    constraints: str | None,
    contingencies: str | None,
    slack: options.SlackOption,
    decimal: str | None,
) -> None:
    """Draw the grid as a map, or a part of it as a one-line diagram.

    LMPs and headroom respect --constraints and --contingencies. As in their own commands, the
    headroom holds under n-1 unless you say otherwise, and the LMPs hold in the base case.

    \b
    Examples:
      fastsens draw case_ACTIVSg2000 -o grid.png
      fastsens draw case118 --colour voltage -o voltages.png
      fastsens draw case39 --factors 16:17 --slack load -o factors.png
      fastsens draw case39 --around 23:24 --outage 21:22 -o diagram.svg
    """
    if colour and factors:
        raise click.UsageError("--colour and --factors both choose the colours; give one of them")
    if contingencies and colour not in ("lmp", "headroom"):
        raise click.UsageError(
            "--contingencies is for --colour lmp or headroom; to draw one outage, give --outage"
        )
    inputs = CaseInputs(case, decimal)
    net, own = inputs.net, inputs.constraints(constraints)
    if coordinates:
        places = read_coordinates(coordinates, net, decimal=decimal)
        net = net.replace(buses=places.reindex(net.buses.index))
    focus = None if around is None else _focus(inputs, own, around)
    factored = None if factors is None else _element(inputs, own, factors)
    is_named = isinstance(focus, Constraint) or isinstance(factored, Constraint)
    if own and not is_named and colour not in ("lmp", "headroom"):
        raise click.UsageError("name one of the --constraints in --around or in --factors")
    change = _change(inputs.outage(outage), focus, factored)
    lost = f" after {change.name}" if change and (outage or not around) else ""

    model_class = ACModel if colour == "voltage" else DCModel
    model = model_class(net, inputs.slack(slack))
    model = model.after(change) if change else model
    buses, flows, state = None, model.flows(), "DC power flow"
    if isinstance(model, ACModel):
        buses, state = model.voltages["magnitude"], "AC power flow"
    elif colour == "lmp":
        from ...opf.api import dispatch

        outages = inputs.contingencies(contingencies)
        result = dispatch(model.network, model.slack, constraints=own, contingencies=outages)
        buses, flows, state = result.prices["lmp"], result.flows, "Least-cost dispatch"
    elif colour == "headroom":
        outages = inputs.contingencies(contingencies or "n-1")
        with progress_bar("Screening") as progress:
            buses = model.headroom(None, None, outages, own, progress=progress)["transfer"]
    elif factored is not None:
        buses = _shift_factors(DCModel(net, inputs.slack(slack)), factored, change)

    shown_flows = flows if around or buses is None else None
    scene = scene_of(model.network, buses, shown_flows, focus, change is not None)
    scene.state, scene.is_dc_power_flow = state + lost, state == "DC power flow"
    if factored is not None:
        scene.marked = _branches_of(net, factored)
    save_plot(draw_scene(scene), output)


def _element(inputs: CaseInputs, constraints: list[Constraint], text: str) -> Any:
    """The constraint with this name, or else the id of a branch."""
    named = (each for each in constraints if name_key(each.name) == name_key(text))
    return next(named, None) or read_id(grid_of(inputs.net), "branch", text)


def _focus(inputs: CaseInputs, constraints: list[Constraint], text: str) -> Any:
    """The `around` of `plot.network`."""
    grid, (kind, _, bus) = grid_of(inputs.net), text.partition(":")
    if kind.lower() == "bus" and bus:
        return "bus", inputs.bus(bus)
    is_constraint = any(name_key(each.name) == name_key(text) for each in constraints)
    if not is_constraint and (text.isdecimal() or names_one(grid, "bus", text)):
        return plain_id(text)
    return _element(inputs, constraints, text)


def _change(outage: Any, *elements: object) -> Contingency | None:
    """The one contingency that the outage and these constraints name, if any."""
    changes = [each.contingency for each in elements if isinstance(each, Constraint)]
    changes += [Contingency(outage_name(outage, ()), outage)] if outage else []
    distinct = list(dict.fromkeys(change for change in changes if change))
    if len(distinct) > 1:
        names = " and ".join(str(change.name) for change in distinct)
        raise click.UsageError(f"a picture shows one state of the grid, and not both {names}")
    return distinct[0] if distinct else None


def _shift_factors(dc: DCModel, element: Any, change: Contingency | None) -> pd.Series:
    if isinstance(element, Constraint):
        after = Constraint(element.name, element.terms, outage=change or ())
        return dc.shift_factors(after).iloc[0].rename(f"Shift factor on {element.name}")
    factors = dc.ptdf([element], outage=change or ())
    return factors.iloc[0].rename(f"Shift factor on branch {typed_id(factors.index[0])}")


def _branches_of(net: Network, element: Any) -> list[int]:
    if isinstance(element, Constraint):
        return list(resolve_constraints(grid_of(net), element).terms.indices)
    return list(branch_positions(grid_of(net), [element], signed=False))
