"""The `fastsens` command."""

import gc
import signal
import warnings
from importlib import import_module

import click

from fastsens_kernels.cache import cache_folder
from fastsens_kernels.compiler import CompilerOffError, on_first_compilation

from .. import __version__
from ..errors import FastsensError, FastsensWarning
from ..output.terminal import printable, say
from .repeats import gather_repeats

_NAMES = (
    "cases compare compile convert critical dispatch draw flow-based headroom info list lodf "
    "losses mitigate powerflow ptdf relieve report screen transfer voltages zones"
)
# These commands have the names of Python's own functions.
_FUNCTIONS = {"compile": "compile_kernels", "list": "list_elements"}


class _Commands(click.Group):
    """Imports only the command that is run. Its errors and warnings come out as plain lines."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return _NAMES.split()

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands:
            # All of them for an unknown name, so that the nearest can be suggested.
            for name in [cmd_name] if cmd_name in _NAMES.split() else _NAMES.split():
                job = _FUNCTIONS.get(name, name.replace("-", "_"))
                self.add_command(getattr(import_module(f".commands.{job}", __name__), job))
        return self.commands.get(cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            gather_repeats(command, rest, ctx)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> object:
        with warnings.catch_warnings(), on_first_compilation(_announce_compilation):
            warnings.simplefilter("default", FastsensWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except (FastsensError, CompilerOffError) as error:
                raise click.ClickException(printable(str(error))) from None
            except click.MissingParameter as error:
                raise click.UsageError(_with_an_example(error), error.ctx) from None
            except MemoryError:
                raise click.ClickException("out of memory; ask for less at a time") from None


def _with_an_example(error: click.MissingParameter) -> str:
    """The message, and the first example in the command's help."""
    lines = (error.ctx.command.help or "").splitlines() if error.ctx else []
    examples = [line.strip() for line in lines if line.strip().startswith("fastsens ")]
    return " ".join(error.format_message().split()) + "".join(
        f"\nFor example: {example}" for example in examples[:1]
    )


def run() -> None:
    """The program's entry."""
    gc.freeze()  # spares the collector the imported libraries, now and at exit
    for name in ("SIGTERM", "SIGHUP"):
        # Under nohup, SIGHUP is ignored and stays so.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _stop)
    main(prog_name="fastsens")


def _stop(number: int, _: object) -> None:
    """Unwind as Ctrl-C does, so that unfinished files are removed."""
    signal.signal(number, signal.SIG_DFL)  # a second one ends it at once
    raise SystemExit(128 + number)


def _announce_compilation() -> None:
    afterwards = (
        "They are kept for later runs, and `fastsens compile` does those of all commands at once."
        if cache_folder()
        else "Each run will do so, until NUMBA_CACHE_DIR names a folder that can be written."
    )
    wait = "That takes some seconds, or up to a minute for an AC screen or a report."
    say(f"Compiling the kernels that this command needs. {wait} {afterwards}", stderr=True)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"Warning: {message}", stderr=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="fastsens")
def main() -> None:
    """Power-flow sensitivities of large grids: PTDF, OTDF, LODF and loss factors, with DC and
    AC contingency analysis, transfer limits, and a dispatch (DC OPF, SCED) that gives LMPs.

    CASE is the name of a public case, which `fastsens cases` lists, or a file: MATPOWER .m or
    .mat, PSS/E .raw or .rawx, pandapower .json, PyPSA .nc or CSV folder, CGMES, .uct or .xiidm.
    Any file may be packed in .gz or .zip. A sheet is a CSV file or an .xlsx workbook. A bus may be
    given by its name.

    An option that takes a LIST may be repeated, and its lists add up. Tables shorten names to
    fit the screen, whose width the variable COLUMNS can set.

    \b
    Examples:
      fastsens cases
      fastsens info case9241pegase
      fastsens critical case_ACTIVSg2000 --threshold 90%
      fastsens list case_ACTIVSg2000 branches cedar creek
      fastsens ptdf case9241pegase --critical 0.8 --slack load -o sf.csv
      fastsens lodf case118 --outages 7,38
      fastsens screen case39
      fastsens transfer case39 --source area:1 --sink area:3
      fastsens dispatch case5 --explain 3
    """
