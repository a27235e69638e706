"""An option that is given twice adds to a list, or is refused. Click alone would keep the last."""

from collections.abc import Sequence
from typing import Any, Self

import click

_REPEATS = "fastsens.repeats"


class ListText(str):
    """The text of an option that may be repeated. `parts` has what was typed each time."""

    parts: tuple[str, ...]

    def __new__(cls, *parts: str) -> Self:
        text = super().__new__(cls, ",".join(parts))
        text.parts = parts
        return text


class ListType(click.ParamType):  # type: ignore[type-arg]  # not generic in older clicks
    """An option of this type adds up when it is repeated."""

    name = "list"

    def __init__(self, text_class: type[ListText] = ListText) -> None:
        self._text_class = text_class

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        repeats = ctx.meta.get(_REPEATS, {}).get(param.name) if ctx and param else None
        return self._text_class(*(repeats or parts_of(value)))


LIST = ListType()


def parts_of(text: str) -> tuple[str, ...]:
    return text.parts if isinstance(text, ListText) else (text,)


def gather_repeats(command: click.Command, args: Sequence[str], ctx: click.Context) -> None:
    """Keep every value of each list for `ListType`, and refuse two values of any other option."""
    options = [param for param in command.params if isinstance(param, click.Option)]
    counter = click.Command(None, params=[twin for each in options for twin in _twins(each)])
    typed = counter.make_context(
        None, list(args), resilient_parsing=True, ignore_unknown_options=True
    ).params
    for option in options:
        flag, values = max(option.opts, key=len), typed.get(f"all_{option.name}")
        if option.is_flag or option.count:
            if values and typed.get(f"not_{option.name}"):
                raise click.UsageError(f"give {flag} or {option.secondary_opts[0]}, not both")
        elif len(values := list(dict.fromkeys(values or ()))) > 1 and not option.multiple:
            if not isinstance(option.type, ListType):
                raise click.UsageError(
                    f"{flag} takes one value, but was given both {values[0]!r} and {values[1]!r}"
                )
            ctx.meta.setdefault(_REPEATS, {})[option.name] = values


def _twins(option: click.Option) -> list[click.Option]:
    """Options that are parsed as this one is, but keep all that is typed and do nothing else."""
    names = [f"all_{option.name}", *option.opts]
    if not (option.is_flag or option.count):
        bare: dict[str, Any] = {}
        if isinstance(option.flag_value, str):  # its value may be left out
            bare = {"is_flag": False, "flag_value": option.flag_value}
        return [click.Option(names, multiple=True, nargs=option.nargs, **bare)]
    sides = [names, [f"not_{option.name}", *option.secondary_opts]]
    return [click.Option(side, count=True) for side in sides if len(side) > 1]
