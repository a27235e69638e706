"""Today's code against the record of every release. `record.py` adds one."""

import functools
import json
import re
from pathlib import Path

import numpy as np
import pytest

import fastsens as fs
from tests.released import files, inputs, interface, tables
from tests.released.breaks import command_breaks, entry_breaks, value_breaks
from tests.released.corrections import corrected
from tests.released.keywords import CHANGES, KEYWORDS, NOT_ZONAL, STRAINED, outcome

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/names.json"))

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@functools.cache
def recorded(release, part):
    return json.loads((release / f"{part}.json").read_text())


@pytest.fixture(scope="module")
def once(tmp_path_factory):
    """Gives `work(folder)`, on just the inputs that `line` names. Releases share equal work."""
    done = {}

    def result(release, line, work):
        samples = recorded(release, "inputs")
        named = {word: samples[word] for word in re.split("[ /]", line) if word in samples}
        key = line, *(sample.get("text") or sample["base64"] for sample in named.values())
        if key not in done:
            inputs.write(named, folder := tmp_path_factory.mktemp("released"))
            done[key] = work(folder)
        return done[key]

    return result


@pytest.fixture
def net(tmp_path):
    """The sample case without resistance, on which a dispatch needs few rounds."""
    (tmp_path / "grid.m").write_text(inputs.CASE)
    net = fs.read_case(tmp_path / "grid.m")
    return net.replace(branches=net.branches.assign(r=0.0, min_angle=-2.0, max_angle=2.0))


def test_the_releases_are_on_record():
    assert {"70ade98", "d737a04"} <= {release.name for release in RELEASES}


@each_release
def test_names_and_parameters_stay(release):
    assert entry_breaks(recorded(release, "names"), interface.names()) == []


@each_release
def test_commands_and_flags_stay(release):
    assert command_breaks(recorded(release, "commands"), interface.commands()) == []


@each_release
def test_tables_keep_their_columns(release, once):
    old = recorded(release, "tables")
    assert entry_breaks(old, tables.layouts(once(release, "grid.m", tables.results), old)) == []


@each_release
def test_inputs_are_read_as_they_were(release, tmp_path):
    samples = recorded(release, "inputs")
    inputs.write(samples, tmp_path)
    old = {name: sample["read"] for name, sample in samples.items() if sample["reader"]}
    assert value_breaks(old, inputs.read(samples, tmp_path)) == []


@pytest.mark.parametrize(
    ("release", "line"),
    [
        pytest.param(release, line, id=f"{release.name}-{written[0]}")
        for release in RELEASES
        for line, written in recorded(release, "files").items()
    ],
)
def test_stored_files_open_and_match_those_of_today(release, line, once):
    def written(folder):
        return {name: files.content(folder / name) for name in files.run(line, folder)}

    today = once(release, line, written)
    for name in recorded(release, "files")[line]:
        old = files.content(release / "files" / line.split()[0] / name)
        old = corrected(release.name, name, old)
        assert value_breaks(old, today[name], name) == []


@pytest.mark.parametrize("function", KEYWORDS)
@pytest.mark.parametrize("strain", [{}, STRAINED], ids=["plain", "strained"])
def test_options_are_accepted_and_keep_their_defaults(function, strain, net):
    spelt_out = outcome(function, net, **KEYWORDS[function] | strain)
    np.testing.assert_allclose(outcome(function, net, **strain), spelt_out, atol=1e-6)


@pytest.mark.parametrize("function", KEYWORDS)
def test_options_take_effect(function, net):
    strain = STRAINED | {"max_rounds": 1}  # enough to show an effect
    before = outcome(function, net, **strain)
    refused = NOT_ZONAL if function == "market.compare_zonal" else set()
    ignored = [
        keyword
        for keyword in CHANGES.keys() & KEYWORDS[function].keys() - refused
        if np.allclose(before, outcome(function, net, **strain | {keyword: CHANGES[keyword]}))
    ]
    assert ignored == []


@pytest.mark.parametrize("function", KEYWORDS)
@pytest.mark.parametrize("wrong", [{"max_rounds": 0}, {"threads": 0}, {"progress": "bar"}], ids=str)
def test_options_that_change_no_result_are_still_looked_at(function, wrong, net):
    with pytest.raises(fs.InputError):
        outcome(function, net, **wrong)
