"""Ids and shares, as they are typed on the command line."""

import click

from .repeats import ListText, ListType


class Ids(ListText):
    """The text of a list of ids. `CaseInputs` reads it, since that takes the network."""


IDS = ListType(Ids)


def share(given: str | float) -> float:
    text = str(given).strip()
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise click.BadParameter(f"{given!r} is not a share, such as 0.8 or 80%") from None


SHARE = click.types.convert_type(share)
