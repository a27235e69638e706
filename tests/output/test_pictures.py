import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs


def drawn(figure):
    figure.savefig(io.BytesIO())
    return figure.axes[0]


def test_each_plot_draws_its_data(public):
    dc, ac, result = (
        fs.DCModel(public("case39")),
        fs.ACModel(public("case39")),
        fs.dispatch(public("case5")),
    )
    assert_allclose(
        drawn(fs.plot.prices(result)).patches[-1].get_data().values, sorted(result.prices["lmp"])
    )
    assert_allclose(
        drawn(fs.plot.convergence(result)).lines[1].get_ydata(),
        result.history["mismatch"].clip(1e-12),
    )
    gaps = drawn(fs.plot.lossy_factors(ac.ptdf(3), dc.ptdf())).lines[1].get_ydata()
    assert_allclose(gaps, (ac.ptdf(3) - dc.ptdf(3)).iloc[0])
    bars = drawn(fs.plot.contingencies(dc.screen(), most=2)).containers[0]
    assert bars[-1].get_width() == pytest.approx(100 * dc.screen().violations["loading"].max())
    ratios = fs.market.proxy_ratios({1: 0.2, 2: -0.1, 3: 0.2}, {1: 0.4, 2: 0.4, 3: 0})
    labels = drawn(fs.plot.proxy_ratios(ratios)).get_legend_handles_labels()[1]
    assert labels == ["Right sign: 1", "Wrong sign: 1", "Off the scale: 1"]


def test_the_zones_plot_keeps_names_as_text():
    factors = pd.DataFrame([[0.1, 0.3, 0.8]], [r"$\frac$"], [1, 2, 3])
    ax = drawn(fs.plot.zones(factors, {1: "$a_$", 2: "$a_$", 3: "b"}, {1: 30, 2: 10, 3: 5}))
    assert_allclose(
        [line.get_segments()[0] for line in ax.collections],
        [[[0, 0.15], [40, 0.15]], [[40, 0.8], [45, 0.8]]],
    )


def test_the_zones_and_mitigate_commands_write_their_tables(run):
    assert "3 zones" in run("zones case39 --by area --compare").output
    run("zones case39 --branches 3,6 --tolerance 0.05 -o zones.csv")
    assert 0 < pd.read_csv("zones.csv")["error"].max() <= 0.05
    Path("bids.csv").write_text("Generator;Default bid\n2;60,5\n")
    run("mitigate caiso_pivotal_unit --noncompetitive 1 --default-bids bids.csv -o out.csv")
    assert_allclose(pd.read_csv("out.csv")["mitigated_bid"], [40, 60.5])
    assert (
        "'branch 9'"
        in run("mitigate caiso_pivotal_unit --noncompetitive 9 --default-bids bids.csv").stderr
    )
