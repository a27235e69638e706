"""`fastsens report`."""

from pathlib import Path

import click

from ... import __version__
from ...errors import InputError
from ...network.arguments import check_threshold
from ...network.network import grid_of
from ...network.slack import slack_shares
from ...output.atomic import check_writable, replacing
from ...output.terminal import say
from .. import options
from ..case_inputs import CaseInputs
from ..id_options import SHARE
from ..saving import piped
from ..study_record import recorded_warnings


def _check_page(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: the report's name must end in .html")
    check_writable(path)


@click.command()
@options.case
@click.option(
    "--critical",
    type=SHARE,
    default=0.8,
    show_default=True,
    help="List a branch as critical when it carries this share of its rating, such as 90%.",
)
@options.constraints
@options.contingencies("n-1")
@options.slack
@options.output_file(
    "-o", "--output", check=_check_page, required=True, help="Write the report to this .html file."
)
@options.decimal
def report(
    case: str,
    critical: float,
    constraints: str | None,
    contingencies: str,
    slack: options.SlackOption,
    output: Path,
    decimal: str | None,
) -> None:
    """Write a study of the case as one HTML page that works offline.

    The page opens with a verdict and a map. It then has the critical constraints, the overloads and
    voltages after each contingency, the losses and the prices.

    \b
    Examples:
      fastsens report case39 -o report.html
      fastsens report case_ACTIVSg2000 --slack load -o report.html
    """
    from ...output.report import Report

    check_threshold(critical)
    warnings = recorded_warnings()
    inputs = CaseInputs(case, decimal)
    resolved_slack = inputs.slack(slack)
    slack_shares(grid_of(inputs.net), resolved_slack)  # a wrong slack is an error, not a note
    monitored, outages = inputs.constraints(constraints), inputs.contingencies(contingencies) or ()
    page = Report(
        inputs.net,
        resolved_slack,
        critical,
        monitored,
        outages,
        release=__version__,
        input_warnings=warnings,
    ).html()
    with piped() if output == options.STDOUT else replacing(output) as file:
        file.write(page.encode())
    if output != options.STDOUT:
        say(f"Wrote {output}")
