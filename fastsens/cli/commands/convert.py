"""`fastsens convert`."""

import click

from ...output.cases.choose_writer import checked_path, write_case
from ...output.terminal import say
from .. import options
from ..case_inputs import CaseInputs


@click.command()
@options.case
@click.argument("output")
def convert(case: str, output: str) -> None:
    """Save a case as MATPOWER .m or .mat, or as PSS/E .raw.

    The ending of OUTPUT chooses the format, and RAW is version 33. Warnings name whatever the
    format cannot hold.

    \b
    Examples:
      fastsens convert case118 case118.raw
    """
    checked_path(output)  # before a large case is read
    write_case(CaseInputs(case).net, output)
    say(f"Wrote {output}")
