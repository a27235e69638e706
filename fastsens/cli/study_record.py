"""Keep a command's warnings for those who will see only its file, and save a screen as a study."""

import warnings
from pathlib import Path
from typing import Any

import click

from ..errors import FastsensWarning
from ..network.named_tables import named
from ..output import files, terminal
from ..output.atomic import replacing
from ..output.labels import with_typed_cells
from ..output.screen.findings import Findings
from ..output.screen.study import numbered_warnings, study_settings, study_sheets
from ..output.workbook import write_workbook
from .case_inputs import CaseInputs
from .options import shared_flags
from .saving import run_settings


def recorded_warnings() -> list[str]:
    """A list that gains each warning until the command ends. They are still shown."""
    messages: list[str] = []
    show = warnings.showwarning

    def record(message: Warning | str, *details: Any) -> None:
        if isinstance(message, FastsensWarning):
            messages.append(str(message))
        show(message, *details)

    warnings.showwarning = record  # type: ignore[assignment]
    click.get_current_context().call_on_close(lambda: setattr(warnings, "showwarning", show))
    return messages


def save_study(
    findings: Findings, inputs: CaseInputs, path: Path, slack: str, messages: list[str]
) -> None:
    """Write the workbook of any table, and after its two sheets those that are for people."""
    violations = findings.screening.violations
    files.check_size(path, *violations.shape)
    if "names" in shared_flags():
        violations = named(inputs.tables.names, violations)
    sheets, options = study_sheets(findings), run_settings(inputs.net)
    opening = {key: options[key] for key in ("fastsens", "command", "case")}
    settings = opening | study_settings(findings, slack) | numbered_warnings(messages) | options
    with terminal.progress_bar("Writing .xlsx") as progress, replacing(path) as file:
        result = {"result": with_typed_cells(violations)}
        write_workbook(result, file, path, settings, progress, sheets)
    terminal.say(f"Wrote {path}")
