"""Stated units are converted or refused. The units of case9 have 250, 300 and 270 MW."""

import numpy as np
import pytest

import fastsens as fs
from fastsens.study_files.series.ratings import read_ratings


@pytest.fixture
def read(tmp_path, public):
    def read(reader, text, net=None):
        (path := tmp_path / "file.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return reader(path, net or public("case9"))

    return read


@pytest.mark.parametrize(
    ("reader", "text", "mw"),
    [
        (fs.read_generation, "generator,availability (%) / 2,85", [255]),
        (fs.read_generation, "generator,Availability % / 2,85% / 1,40", [255, 100]),
        (fs.read_generation, "generator,output [% of Pmax] / 2,85", [255]),
        (fs.read_generation, "generator;availability / 2;85,5 % / 1;40", [256.5, 40]),
        (fs.read_generation, "generator,availability / -,% / 2,85", [255]),
        (fs.read_generation, "hour,G1 (%),G2 / 1,80,80 / 2,10,10%", [200, 80, 25, 30]),
        (fs.read_generation, "hour,generator,output_pct / 1,1,80 / 2,1,10", [200, 25]),
        (fs.read_load, "bus,Load (kW) / 5,900", [0.9]),
        (fs.read_load, "bus,load in GW / 5,0.5", [500]),
        (fs.read_load, "bus,Load \uff08kW\uff09 / -,- / 5,900", [0.9]),
        (fs.read_load, "bus,kW / 5,900", [0.9]),
        (fs.read_load, "bus,load / 5,90 MW / 7,1.5GW / 9,(20 kW)", [90, 1500, -0.02]),
        (fs.read_load, "hour,5,7 / h,[kW],[MW] / 1,900,900", [0.9, 900]),
        (fs.read_load, "hour,Load (GW) / 1,0.63", [0, 0, 0, 0, 180, 0, 200, 0, 250]),
        (fs.read_load, "Reserve (%),15 / bus,load / 5,90", [90]),
        (fs.read_injections, "bus,injection,unit / 5,90,MW", [90]),
        (fs.read_slack, "bus,weight (%) / 1,70 / 2,30%", [0.7, 0.3]),
        (read_ratings, "hour,Branch 1 (kW),2 / 1,9000,1 GW / 2,inf,5", [9, 1000, np.inf, 5]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*column 'unit' is ignored")
def test_a_stated_unit_is_converted(read, reader, text, mw):
    assert read(reader, text).to_numpy().ravel() == pytest.approx(mw)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (fs.read_load, "bus,load (%) / 5,85", "row 1: the load is in percent; give it in MW"),
        (fs.read_load, "bus,load / 5,85%", "row 2: the load is '85%', which is in percent"),
        (fs.read_load, "hour,5 (%) / 1,85", r"column 5 \(%\) is in percent"),
        (fs.read_load, "bus,load / ,p.u. / 5,0.9", "in per unit"),
        (fs.read_load, "bus,load (MVAr) / 5,9", "in MVAr; give it in MW"),
        (fs.read_load, "bus,load (MW) / ,kW / 5,9", "has the unit kW under its title"),
        (fs.read_load, "bus,load,unit / 5,9,kW", "has units, such as kW"),
        (fs.read_injections, "hour,5,7 / ,MW,[A] / 1,9,9", "column 7 is in A"),
        (fs.read_generation, "generator,MW / 1,85%", "in percent"),
        (fs.read_generation, "generator,availability (pu) / 1,0.8", "in per unit"),
        (fs.read_constraints, "name,branch,limit (%) / a,1,90", "the limit is in percent"),
        (fs.read_constraints, "name,branch,limit (kA) / a,1,2", "the limit is in kA"),
        (fs.read_contingencies, "name,bus,injection (%) / a,5,10", "in percent"),
        (read_ratings, "hour,1 (%) / 1,90", "in percent"),
        (fs.read_bids, "generator,quantity (%),price / 1,90,10", "the MW is in percent"),
        (fs.read_bids, "generator,mw,price / 1,$90,10", r"is in \$; give it in MW"),
        (fs.read_default_bids, "generator,bid (%) / 1,110", "as a price per MWh"),
        (fs.read_default_bids, "generator,bid (EUR/MWh) / 1,$10", r"both \$ and €"),
    ],
)
def test_a_unit_with_no_plain_meaning_is_refused(read, reader, text, message):
    with pytest.raises(fs.InputError, match=message):
        read(reader, text)


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("generator,mw,price / 1,90,$12.50", 12.5),
        ('generator,mw,price / 1,90," $1,250.50 "', 1250.5),
        ("generator,mw,price / 1,90,-$12.50", -12.5),
        ("generator,mw,price / 1,90,($12.50)", -12.5),
        ("generator,mw,price / 1,90,$ (12.50)", -12.5),
        ("generator,mw,price / 1,90, $-  ", 0),
        ("generator;mw;price / 1;90;12,50 €", 12.5),
        ("generator,mw,price (EUR/MWh) / 1,90,EUR 12.5", 12.5),
        ("generator,mw,price_usd_mwh / 1,90,12.5", 12.5),
        ("generator,mw,price [ct/kWh] / 1,90,1.25", 12.5),
        ("generator,mw,price ($/kWh) / 1,90,$0.0125", 12.5),
        ("generator,quantity,price / ,kW,£/MWh / 1,90000,12.5", 12.5),
    ],
)
def test_prices_as_people_write_them(read, text, price):
    assert read(fs.read_bids, text).iloc[0].tolist() == pytest.approx([1, 90, price])


def test_limits_and_contingencies_take_units(read):
    (only,) = read(fs.read_constraints, "name,branch,limit,lower / ,,GW,MW / a,1,0.5,-20")
    assert only.bounds == (-20, 500)
    assert read(fs.read_contingencies, "name,bus,kW,kVAr / a,5,500,250") == [
        fs.Contingency("a", injections={5: 0.5}, reactive={5: 0.25})
    ]


@pytest.mark.parametrize(
    ("reader", "text", "words", "mw"),
    [
        (fs.read_load, "Load in kW / bus,load / 5,900", "taken in kW", 0.9),
        (fs.read_load, "bus,Load (MVAr),Load (MW) / 5,30,90", r"MVAr\)' is ignored", 90),
        (fs.read_generation, "generator,availability (%) / 1,0.8", "no value is over 1%", 2),
    ],
)
def test_a_unit_that_may_surprise_gets_a_warning(read, reader, text, words, mw):
    with pytest.warns(fs.FastsensWarning, match=words):
        assert read(reader, text).item() == pytest.approx(mw)


def test_a_name_that_ends_like_a_unit_is_a_name(read, public):
    net = fs.read_case(public("case9").to_dict() | {"gen_name": ["Dam", "Dam GW", "Mill"]})
    assert read(fs.read_generation, "hour,Dam GW,Mill kW / 1,5,5", net).loc[1].to_dict() == {
        2: 5,
        3: 0.005,
    }
