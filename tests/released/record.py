"""Record a release, from a checkout of it: `python -m tests.released.record COMMIT`."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import click

from tests.released import files, inputs, interface, tables

HERE = Path(__file__).parent


def save(path, entries):
    """JSON with a line for each entry, so that two releases can be compared with diff."""
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", newline="\n")


def record(folder, scratch):
    samples = inputs.samples()
    inputs.write(samples, scratch)
    for name, read in inputs.read(samples, scratch).items():
        samples[name]["read"] = read
    for line in files.COMMANDS:
        for name in files.run(line, scratch):
            target = folder / "files" / line.split()[0] / name
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(scratch / name, target)
    save(folder / "files.json", {line: files.outputs(line) for line in files.COMMANDS})
    save(folder / "inputs.json", samples)
    save(folder / "tables.json", tables.layouts(tables.results(scratch)))
    save(folder / "commands.json", interface.commands())
    save(folder / "names.json", interface.names())


@click.command()
@click.argument("commit")
def main(commit):
    """Write the folder tests/released/COMMIT, which the tests then hold every later change to."""
    if (HERE / commit).exists():
        raise click.ClickException(f"{commit} is recorded already, and a record never changes")
    compare = ["git", "diff", "--quiet", commit, "--", "fastsens", "kernels", "cases"]
    if subprocess.run(compare, cwd=HERE.parents[1]).returncode:
        raise click.ClickException(f"the source here is not that of {commit}")
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch, "release"), Path(scratch))
        shutil.move(Path(scratch, "release"), HERE / commit)


if __name__ == "__main__":
    main()
