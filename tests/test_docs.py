"""Run the examples of the README and the manual, page by page, in an empty folder.

A `python` block is a doctest. A `console` block holds commands after `$`, each followed by lines
that its output must contain. A block marked `text NAME` is first saved under that name. A `py`
block needs another tool, and is run in `tests/tools`.
"""

import doctest
import json
import re
import shlex
from pathlib import Path

import pytest

import fastsens as fs
from tests.released import inputs, tables

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def squeezed(text):
    return " ".join(text.split())


def anchors(page):
    """The page's headings, as GitHub spells them in a link."""
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_examples_run_and_the_links_lead_somewhere(page, run):
    text, names = page.read_text("utf-8"), {}
    for language, name, body in BLOCK.findall(text):
        if name:
            Path(name).write_text(body, "utf-8")
        elif language == "python":
            example = doctest.DocTestParser().get_doctest(body, names, page.name, str(page), 0)
            runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
            failed, attempted = runner.run(example, clear_globs=False)
            assert attempted
            assert not failed
            names = example.globs
        elif language == "console":
            for command, *expected in map(str.splitlines, body.split("$ fastsens ")[1:]):
                result = run("", *shlex.split(command))
                assert result.exit_code == 0, result.output
                for line in expected:
                    assert squeezed(line).removesuffix("...") in squeezed(result.output)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_map_of_the_code_is_whole_and_current():
    code_map = (ROOT / "docs/code.md").read_text("utf-8")
    named = {ROOT / path for path in re.findall(r"`(\w+/[\w/.]+)`", code_map)}
    parts = [
        *ROOT.glob("fastsens/[!_]*.py"),
        *(p.parent for p in ROOT.glob("fastsens/*/__init__.py")),
    ]
    assert [path for path in named if not path.exists()] == []
    assert [part for part in parts if part not in named] == []


def test_the_reference_names_everything_public():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    members = [
        name
        for kind in (fs.Network, fs.DCModel, fs.ACModel, fs.Dispatch)
        for name in vars(kind)
        if name[0] != "_"
    ]
    assert [
        name
        for name in [*fs.__all__, *fs.large.__all__, *fs.market.__all__, *fs.plot.__all__, *members]
        if not re.search(rf"\b{name}\b", reference)
    ] == []


@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
def test_each_column_has_its_meaning(tmp_path):
    inputs.write(json.loads((ROOT / "tests/released/d737a04/inputs.json").read_text()), tmp_path)
    results = tables.results(tmp_path)
    dc, screening = results["DCModel"], results["Screening"]
    results |= {"actions": dc.remedial_actions(), "changes": screening.changes(dc.screen(()))}
    columns = {
        column
        for name, layout in tables.layouts(results).items()
        if layout.get("across") == [None] and not name.startswith("named")
        for column, _ in layout["columns"]
    }
    assert len(columns) > 120
    assert (
        columns - set(re.findall(r"`(\w+)`", (ROOT / "docs/columns.md").read_text("utf-8")))
        == set()
    )
