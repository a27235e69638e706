"""A RAW file whose header names no version, and whose numbers have no decimal point."""

import pytest

import fastsens as fs
from fastsens.case_formats.psse.records import sections

OLD_BUS, NEW_BUS = "{},'B',230,{},0,0,1,1,1,0,1", "{},'B',230,{},1,1,1,1,0"
ENDS = ("1,3,'2'", "1,2,'1'", "2,3,'1'", "1,3,'1'")


@pytest.mark.parametrize("zero", ["0", "0.0"])
@pytest.mark.parametrize(
    ("version", "bus", "before_status"),
    [(26, OLD_BUS, 6), (30, OLD_BUS, 4), (33, NEW_BUS, 4)],
)
def test_the_records_tell_the_version(tmp_path, version, bus, before_status, zero):
    """The first branch is open, so that it alone would not tell."""
    zeros = f"{zero}," * before_status
    records = {
        "bus": [bus.format(*each) for each in ((1, 3), (2, 1), (3, 1))],
        "load": ["3,'1',1,1,1,90"],
        "generator": ["1,'1',90"],
        "acline": [f"{e},0,0.1,0,9,9,9,{zeros}{int(k > 0)},0,1,1" for k, e in enumerate(ENDS)],
    }
    lines = [line for key in sections.in_order(version) for line in (*records.get(key, ()), "0")]
    (tmp_path / "old.raw").write_text("\n".join(["0,100", "", "", *lines, "Q"]))
    with pytest.warns(fs.FastsensWarning, match=f"so {version} is assumed"):
        net = fs.read_case(tmp_path / "old.raw")
    assert fs.DCModel(net).flows().tolist() == pytest.approx([0, 30, 30, 60])
