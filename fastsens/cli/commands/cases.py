"""`fastsens cases`."""

import click

from fastsens_cases import lookup

from ...output.terminal import counted, say, show_table


@click.command()
@click.argument("text", nargs=-1)
def cases(text: tuple[str, ...]) -> None:
    """List the public cases that any command takes by name.

    Each word of TEXT must appear in a case's name or in that of its package.

    \b
    Examples:
      fastsens cases
      fastsens cases activsg
    """
    installed = lookup.installed()
    matches = [
        entry
        for entry in installed
        if all(word.lower() in f"{entry.name} {entry.package}".lower() for word in text)
    ]
    total = counted(len(installed), "installed case")
    say(f"The search finds {len(matches):,} of {total}." if text else f"There are {total}.")
    if matches:
        rows = [
            [entry.name, *(f"{count:,}" for count in size), entry.package]
            for size, _, entry in sorted((entry.size(), entry.name, entry) for entry in matches)
        ]
        show_table(["Case", "Buses", "Branches", "Generators", "Package"], rows, "lrrrl")
    for package in filter(None, map(lookup.absent_collection, ("case", "pglib"))):
        say(f"`pip install {package}` adds the cases of that package.")
