"""Ids and shares, as they are typed on the command line."""

import click


class Ids(str):
    """The text of a list of ids. `CaseInputs` reads it, since that takes the network."""


class Share(click.ParamType):  # type: ignore[type-arg]
    name = "share"

    def convert(
        self, value: str | float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return share(str(value))
        except ValueError:
            self.fail(f"{value!r} is not a share, such as 0.8 or 80%", param, ctx)


def share(text: str) -> float:
    text = text.strip()
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


SHARE = Share()
