"""`fastsens draw`."""

from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from fastsens.cli.commands import draw


@pytest.fixture
def scene(run, monkeypatch):
    """What the command would draw."""

    def scene(line):
        scenes = []
        monkeypatch.setattr(draw, "draw_scene", scenes.append)
        monkeypatch.setattr(draw, "save_plot", lambda *_: None)
        Path("gates.csv").write_text("name,branch,limit,outage\nEast,1,300,6\n")
        result = run(f"draw case5 -o grid.png {line}")
        assert result.exit_code == 0, result.output
        return scenes[0]

    return scene


def test_it_writes_a_picture(run):
    assert "Wrote grid.png" in run("draw case5 -o grid.png").output
    assert Path("grid.png").read_bytes().startswith(b"\x89PNG")


def test_each_colour_is_the_librarys(scene, public):
    net = public("case5")
    dc = fs.DCModel(net, "load")
    for line, expected in {
        "--colour voltage --outage 6": fs.ACModel(net).after(6).voltages["magnitude"],
        "--color LMP": fs.dispatch(net).prices["lmp"],
        "--colour headroom --slack load": dc.headroom(contingencies="n-1")["transfer"],
        "--factors 1:2 --slack load": dc.ptdf().loc[1],
        "--factors east --constraints gates.csv --slack load": dc.ptdf(outage=6).loc[1],
    }.items():
        assert_allclose(scene(line).bus_scale.values, expected, atol=1e-6)


def test_a_diagram_is_drawn_after_the_outage(scene, public):
    flows = fs.DCModel(public("case5")).flows(outage=6)
    for line in ("--around bus:2 --outage 4:5", "--around East --constraints gates.csv"):
        drawn = scene(line)
        assert_allclose(drawn.flows, flows, atol=1e-9)
        assert drawn.is_open.tolist() == [False] * 5 + [True]
        assert "rating C" in drawn.branch_scale.label
    assert scene("--around 2").focus.title.startswith("branch 2")
    assert scene("--around bus:2").focus.title.startswith("bus 2")


def test_a_sheet_places_the_buses(scene):
    Path("places.csv").write_text("bus,x,y\n2,10,20\n1,30,40\n")
    assert scene("--coordinates places.csv").grid.coordinates[:, :2].tolist() == [
        [30, 10],
        [40, 20],
    ]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-o grid.jpg", "must end in .png, .svg or .pdf"),
        ("-o a.png --colour lmp --factors 1", "give one of them"),
        ("-o a.png --constraints gates.csv", "name one of the --constraints"),
        ("-o a.png --contingencies n-1", "give --outage"),
        ("-o a.png --around East --constraints gates.csv --outage 2", "outage 6 and outage 2"),
    ],
)
def test_options_that_do_not_fit_are_refused(run, line, message):
    Path("gates.csv").write_text("name,branch,limit,outage\nEast,1,300,6\n")
    result = run(f"draw case5 {line}")
    assert result.exit_code != 0
    assert message in result.output
