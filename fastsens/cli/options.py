"""Options that several commands share."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, TextIO, TypeAlias, TypeVar

import click
import pandas as pd

from ..case_formats.columns import SUSCEPTANCES
from ..case_formats.equipment import CONTROL_WORDS
from ..errors import InputError, require_library
from ..large.zarr_store import check_store
from ..network.id_grammar import plain_id
from ..network.slack import SLACK_WORDS
from ..output.atomic import check_writable
from ..output.files import check_output
from .id_options import SHARE, share
from .repeats import LIST

# What the options give a command.
SlackOption: TypeAlias = int | str | pd.Series | Path | None

Command = TypeVar("Command", bound=Callable[..., None])


STDOUT = Path("-")

# Options that many commands share are kept in the context, and not passed to each.
_READING, _SHARED, _PIPE = "fastsens.reading", "fastsens.shared", "fastsens.pipe"
_SUBSYSTEMS = "fastsens.subsystems"
_SHEETS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".gz", ".zip")


def is_sheet(text: str) -> bool:
    return bool({Path(text).suffix.lower(), Path(text).parent.suffix.lower()} & set(_SHEETS))


def _parse_slack(ctx: click.Context, param: click.Parameter, text: str | None) -> SlackOption:
    if text is None:
        return None
    if is_sheet(text):
        return Path(text)
    if "=" not in text:
        return plain_id(text)
    try:
        pairs = [
            (plain_id(bus.strip()), share(weight))
            for bus, weight in (i.split("=") for i in text.split(","))
        ]
    except (ValueError, click.BadParameter):
        raise click.BadParameter(f"{text!r} is not a list of weights like 1=0.7,4=0.3") from None
    return pd.Series([weight for _, weight in pairs], [bus for bus, _ in pairs])


def is_store(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".zarr"


def _check_matrix_path(path: Path) -> None:
    (check_store if is_store(path) else check_output)(path)


def _kept_option(store: str, flag: str, **settings: Any) -> Callable[[Command], Command]:
    """An option whose value, if it is given, goes to this `store` of the context."""

    def keep(ctx: click.Context, param: click.Parameter, value: str | bool | None) -> None:
        if value is not None and (value is not False or param.name == "day_first"):
            ctx.meta.setdefault(store, {})[param.name] = value

    return click.option(flag, callback=keep, expose_value=False, **settings)


def reading_options() -> dict[str, str]:
    """The keywords for `read_case` that the running command was given."""
    return dict(click.get_current_context().meta.get(_READING, {}))


def shared_flags() -> dict[str, bool]:
    """Those that the running command was given, such as `names`, `all` and `day_first`."""
    return dict(click.get_current_context().meta.get(_SHARED, {}))


def _shared_flag(flag: str, help: str) -> Callable[[Command], Command]:
    return _kept_option(_SHARED, flag, is_flag=True, default=None, help=help)


all_rows = _shared_flag("--all", "Show every row of the tables, not only the first few.")
long = _shared_flag("--long", "Write a row for each factor, in place of a matrix.")
day_first = _shared_flag(
    "--day-first/--month-first", "Say how to read a date like 1/2/2030, if that is in doubt."
)


def presentation(command: Command) -> Command:
    names = _shared_flag("--names", "In files, put names, ends and kV beside each id.")
    return names(all_rows(command))


def pipe() -> TextIO:
    """The standard output, which `-o -` keeps for the result."""
    stream: TextIO = click.get_current_context().meta[_PIPE]
    return stream


def _reserve_pipe(ctx: click.Context) -> None:
    if _PIPE in ctx.meta:
        raise click.UsageError("only one result can go to -")
    ctx.meta[_PIPE] = sys.stdout
    ctx.with_resource(redirect_stdout(sys.stderr))


def case(command: Command) -> Command:
    """The CASE argument, and the options for reading it."""
    return click.argument("case")(reading(command))


def reading(command: Command) -> Command:
    """The options for reading a case, which `reading_options` gives."""
    help = "The snapshot of a PyPSA network to study.  [default: the first]"
    snapshot = _kept_option(_READING, "--snapshot", metavar="LABEL", help=help)
    susceptance = _kept_option(
        _READING,
        "--susceptance",
        type=click.Choice(SUSCEPTANCES, case_sensitive=False),
        help="A branch's susceptance in the DC model is 1/(x·tap) for matpower and 1/x for psse. "
        "For powermodels it is x/(r²+x²), and phase shifts are ignored.  [default: matpower]",
    )
    references = _kept_option(
        _READING,
        "--references",
        type=click.Choice(["first", "all"], case_sensitive=False),
        help="If an island has several reference buses, let the first or all of them hold their "
        "angles.  [default: first]",
    )
    switches = _kept_option(
        _READING,
        "--switches",
        type=click.Choice(["rated", "all"], case_sensitive=False),
        help="Keep the rated closed switches inside a bus as branches, or all of them.  "
        "[default: rated]",
    )
    return susceptance(references(switches(snapshot(command))))


def bus(ctx: click.Context, param: click.Parameter, text: str | None) -> int | str | None:
    """The callback of an option that names one bus."""
    return None if text is None else plain_id(text)


def slack_like(flag: str, help: str) -> Callable[[Command], Command]:
    return click.option(flag, metavar="SLACK", callback=_parse_slack, help=help)


slack = slack_like(
    "--slack",
    "Where the grid is balanced. Give a bus's number or name, or spread it with one of the words "
    f"{', '.join(SLACK_WORDS)}, with weights like 1=0.7,4=0.3, with a sheet of weights, "
    "or over a group like area:3.  "
    "[default: the reference bus]",
)


def output_file(
    *flags: str, help: str, check: Callable[[Path], None] = check_output, required: bool = False
) -> Callable[[Command], Command]:
    """An option whose path is checked before any work is done."""

    def checked(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
        if path == STDOUT and check is not check_picture:
            _reserve_pipe(ctx)
        elif path is not None:
            check(path)
        return path

    kind = click.Path(path_type=Path)
    return click.option(
        *flags, type=kind, metavar="FILE", callback=checked, required=required, help=help
    )


output = output_file(
    "-o",
    "--output",
    help="Write the whole result to a .csv, .xlsx, .npz or .parquet file, in place of the short "
    "table. The name - sends CSV to a pipe.",
)
matrix_output = output_file(
    "-o",
    "--output",
    check=_check_matrix_path,
    help="Write the whole result to a .csv, .xlsx, .npz or .parquet file. A .zarr store takes a "
    "result of any size, and the name - sends CSV to a pipe.",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Spread the work over this Dask cluster."
)
constraints = click.option(
    "--constraints",
    type=LIST,
    metavar="FILE",
    help="Read flowgates, interfaces and nomograms from this sheet. Repeat it for more sheets.",
)


def injections(command: Command) -> Command:
    help = "Study other net MW by bus than the case's, from a sheet or a MATPOWER scenario table."
    return click.option("--injections", metavar="FILE", help=help)(day_first(command))


ac_load = click.option(
    "--load",
    metavar="FILE",
    help="Read the load in MW by bus, for one period or many, from a sheet or a MATPOWER scenario "
    "table. Each load keeps its power factor. Without --injections, the generators follow the load "
    "in proportion.",
)
rating = click.option(
    "--rating",
    type=click.Choice(["A", "B", "C"], case_sensitive=False),
    help="The rating that holds after an outage. A branch with no rating C uses rating B, and one "
    "with no rating B uses rating A.  [default: C]",
)
ratings = click.option(
    "--ratings",
    metavar="FILE",
    help="Read rating A in MW from a sheet with a row for each period and a column for each "
    "branch. Ratings B and C change in proportion.",
)
outages = click.option(
    "--outages",
    type=LIST,
    metavar="FILE",
    help="Read planned outages from a sheet with the columns branch, start and end. Repeat it "
    "for more sheets.",
)
worst = click.option("--worst", is_flag=True, help="Keep only each branch's worst contingency.")
decimal = click.option(
    "--decimal",
    type=click.Choice([".", ","]),
    help="The decimal mark of the CSV files, if that is in doubt.",
)


def power_flow(command: Command) -> Command:
    """The flags that `ac_inputs.ac_model` reads."""
    flags = {
        "--distributed": "Balance the AC power flow with the slack's weights, not at the reference "
        "bus.",
        "--reversible": "Hold generators within their MVAr limits, and let one that has reached "
        "a limit hold its voltage again when it can.",
        "--reactive-limits": "Hold generators within their MVAr limits.",
    }
    help = f"Let the case's controls act. Give all, or any of {', '.join(CONTROL_WORDS)}."
    command = click.option("--controls", type=LIST, callback=_controls, help=help)(command)
    for flag, help in flags.items():
        command = click.option(flag, is_flag=True, help=help)(command)
    return command


def _controls(_: click.Context, __: click.Parameter, text: str | None) -> list[str] | None:
    if text is None:
        return None
    words = text.lower().replace("-", "_").replace(",", " ").split()
    if not words or not set(words) <= {"all", *CONTROL_WORDS}:
        raise click.BadParameter(f"{text!r} is not all, or a list of {', '.join(CONTROL_WORDS)}")
    return list(CONTROL_WORDS) if "all" in words else words


POWER_FLOW_FLAGS = ("reactive_limits", "reversible", "distributed", "controls")


def contingencies(
    default: str | None = None, in_pairs: bool = False
) -> Callable[[Command], Command]:
    help = (
        "The outages to study. n-1 trips each branch in turn, "
        f"{'n-2 trips each pair' if in_pairs else 'none trips nothing'}, and generators "
        "trips each unit. 35,36 trips these branches in turn, 35+36 trips them together, 21:22 "
        "trips the branch between these buses, and area:1 trips each branch with an end there. "
        "A file may be a sheet, a .con file or a MATPOWER contingency table."
    )
    listed = click.option(
        "--contingencies", type=LIST, default=default, show_default=True, help=help
    )
    skip = _shared_flag(
        "--skip-faulty",
        "Leave out a listed contingency, or an entry of a .mon file, that cannot be modelled.",
    )
    return lambda command: listed(skip(subsystems(command)))


def subsystems_option() -> dict[str, str]:
    """The file that the running command was given, if any."""
    return dict(click.get_current_context().meta.get(_SUBSYSTEMS, {}))


subsystems = _kept_option(
    _SUBSYSTEMS,
    "--subsystems",
    type=LIST,
    metavar="FILE",
    help="Read subsystems from this .sub file, so that other options and files can name them. "
    "Repeat it for more files.",
)
monitored = click.option(
    "--monitored",
    type=LIST,
    help="The branches to check. Give ids, from:to pairs or a .mon file. A group like area:1 or "
    "zone:2, or a subsystem, stands for the branches with an end in it.  [default: all]",
)


def cutoff(default: float) -> Callable[[Command], Command]:
    help = "Ignore a limit on which the factor is smaller than this, such as 3%."
    return click.option("--cutoff", type=SHARE, default=default, show_default=True, help=help)


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    require_library("A plot", "matplotlib", "plot")
    check_writable(path)


plot = output_file(
    "--plot", check=check_picture, help="Draw the result in a .png, .svg or .pdf file."
)


float32 = click.option(
    "--float32", is_flag=True, help="Use single precision, which takes half the memory."
)
threads = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="The number of cores to use.  [default: all]",
)


def check_matrix_output(scheduler: str | None, output: Path | None) -> None:
    if scheduler and not is_store(output):
        raise click.UsageError("--scheduler needs -o FILE.zarr")
    if is_store(output) and shared_flags().keys() & {"names", "long"}:
        raise click.UsageError("--names and --long cannot be used with a .zarr store")
