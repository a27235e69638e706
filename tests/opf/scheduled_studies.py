"""Some hours with every schedule, drawn from a seed, and each hour as a case edited by hand."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.idx_brch import RATE_A, RATE_B, RATE_C
from pypower.idx_gen import PMAX, PMIN, RAMP_AGC

import fastsens as fs
from tests.opf.mixed_options import mixed_study

SCHEDULES = "ratings", "outages", "minimum", "window"


class Hours(NamedTuple):
    case: dict
    load: pd.DataFrame
    options: dict

    def run(self, **changes):
        return fs.dispatch_intervals(self.case, self.load, 60, **self.options | changes)

    def edited(self, hour):
        """The network of that hour."""
        branch, gen, options = self.case["branch"].copy(), self.case["gen"].copy(), self.options
        for row, mw in options["ratings"].loc[hour].items() if "ratings" in options else ():
            branch[row - 1, [RATE_A, RATE_B, RATE_C]] *= mw / branch[row - 1, RATE_A]
        for row, mw in options["minimum"].loc[hour].items() if "minimum" in options else ():
            gen[row - 1, PMIN] = mw
        net = fs.read_case(self.case | {"branch": branch, "gen": gen})
        if "outages" not in options:
            return net
        out = options["outages"].query(f"start <= {hour} < end")["branch"].tolist()
        after = fs.DCModel(net, options.get("slack")).after(out).network
        return after.replace(generators=net.generators[["output"]])

    def alone(self, hour, start=None):
        options = {name: own for name, own in self.options.items() if name not in SCHEDULES}
        if isinstance(options.get("availability"), pd.DataFrame):
            options["availability"] = options["availability"].loc[hour]
        if "interval" in (bids := options.get("bids", ())):
            dated = bids[bids["interval"] == hour]
            general = bids[bids["interval"].isna() & ~bids["generator"].isin(dated["generator"])]
            options["bids"] = pd.concat([dated, general]).drop(columns="interval")
        net = self.edited(hour)
        if "self_schedules" in options:
            is_on = net.generators["in_service"]
            options["self_schedules"] = {
                k: mw for k, mw in options["self_schedules"].items() if is_on[k]
            }
        return fs.dispatch(net, load=self.load.loc[hour], minutes=60, start=start, **options)


def scheduled_hours(seed, losses="none"):
    case, _, options, _ = mixed_study(seed)
    random = np.random.default_rng([seed, 1])
    chance, pick = lambda share: random.random() < share, lambda *of: of[random.integers(len(of))]
    count, gen, branch = pick(2, 5, 12), case["gen"], case["branch"]
    gen[:, RAMP_AGC] /= 15
    level = random.uniform(0.7, 1, (count, 1)) * random.normal(1, 0.05, (count, len(case["bus"])))
    load = pd.DataFrame(level * case["bus"][:, 2], columns=case["bus"][:, 0].astype(int))
    options = {name: own for name, own in options.items() if name not in ("measure", "exact")}
    options |= {"losses": losses, "window": 1}
    options["slack"] = pick(None, None, "load", "load", "generation", "capacity", "headroom")

    def by_hour(sizes, most, *shares):
        rows = random.choice(len(sizes), min(most, len(sizes)), replace=False)
        return pd.DataFrame(
            sizes[rows] * random.choice(shares, (count, len(rows))), columns=rows + 1
        )

    if chance(0.6):
        options["availability"] = by_hour(gen[:, PMAX], 2, 0, 0.5, 0.8, 1, 1)
    if chance(0.3):
        options["minimum"] = by_hour(gen[:, PMAX], 2, 0, 0.1, 0.3)
    if chance(0.5):
        options["ratings"] = by_hour(branch[:, RATE_A], 5, 0.7, 0.9, 1, 1.3)
    if chance(0.4):
        reference = fs.read_case(case).buses.query("type == 3").index
        starts, lost = (
            random.integers(count, size=2),
            random.choice(len(branch), 2, replace=False) + 1,
        )
        with warnings.catch_warnings(action="ignore"):
            keeps_its_slack = (
                fs.DCModel(case).after(lost).network.buses.loc[reference, "type"] == 3
            ).all()
        if keeps_its_slack:
            options["outages"] = pd.DataFrame(
                {"branch": lost, "start": starts, "end": starts + pick(1, 4)}
            )
    if "bids" in options and len(own := options["bids"]) and chance(0.5):
        dated = own.assign(interval=1, price=own["price"] * 0.6).iloc[1:5]
        dated = dated[
            dated["generator"].isin(
                dated.loc[dated["mw"] == gen[dated["generator"] - 1, PMAX], "generator"]
            )
        ]
        options["bids"] = pd.concat([own, dated], ignore_index=True)
    if chance(0.3):
        terms = {1: 1.0, 2: -0.5}
        lost = pick({}, {"outage": len(branch)}, {"generator_outage": 1})
        options["constraints"] = [fs.Constraint("gate", terms, 0.5 * branch[0, RATE_A], **lost)]
    return Hours(case, load, options)


def assert_each_hour_is_as_if_alone(hours):
    """With a window of 1, each starts from the hour before. Returns the result."""
    year, start, cost = hours.run(), None, 0.0
    for place, hour in enumerate(hours.load.index):
        try:
            alone = hours.alone(hour, start)
        except fs.InfeasibleError:
            assert hour in year.unsolved
            assert year.lmp.loc[hour].isna().all()
            start = None
            continue
        assert hour not in year.unsolved, year.unsolved[hour]
        own, cost = year.intervals[place], cost + alone.cost
        assert_allclose(year.generation.loc[hour], alone.generation, atol=2e-3)
        assert own.shortage.sum() == pytest.approx(alone.shortage.sum(), abs=5e-3)
        if np.allclose(own.shortage, alone.shortage, atol=1e-4) and "dcline" not in hours.case:
            assert_allclose(own.flows, alone.flows, atol=5e-3)
        assert_prices_fit(year, place, alone, hours.options.get("pricing"))
        is_on = hours.edited(hour).generators["in_service"]
        available = pd.DataFrame(hours.options.get("availability"), hours.load.index).loc[hour]
        start = own.generation[is_on & (available.reindex(is_on.index) != 0)]
    assert year.cost == pytest.approx(cost, rel=1e-5)
    return year


def assert_prices_fit(year, place, alone, pricing=None):
    """Where a price is not unique, any between what a MW less saves and one more costs will do."""
    own, lmp = year.intervals[place], year.lmp.iloc[place]
    tolerance = 1e-4 * np.nanmax(abs(lmp)) + 1e-9
    assert_allclose(own.prices["lmp"], lmp, atol=tolerance / 100)
    assert lmp.isna().equals(alone.prices["lmp"].isna())
    if pricing:  # only the sum that it lowers is unique
        ours, theirs = (
            abs(d.constraints.query("violation > 0")["shadow_price"]).sum() for d in (own, alone)
        )
        is_same = np.allclose(own.flows, alone.flows, atol=1e-4) and not len(own.curtailment)
        assert not is_same or ours == pytest.approx(theirs, rel=1e-4)
    for bus in lmp.index[(abs(lmp - alone.prices["lmp"]) > tolerance) & (not pricing)][:3]:
        why = alone.explain(bus)
        assert why.one_less - tolerance <= lmp[bus] <= why.one_more + tolerance
    priced = own.constraints["shadow_price"].loc[lambda price: price != 0]
    listed = year.shadow_prices.iloc[place].loc[lambda price: price != 0]
    assert listed.to_dict() == pytest.approx(priced.to_dict())


def assert_paths_add_up(year, source, sink):
    solved = [
        year.intervals[t] for t, label in enumerate(year.labels) if label not in year.unsolved
    ]
    each = [fs.market.path_value(own, source, sink) for own in solved]
    whole = fs.market.path_value(year, source, sink)
    scale = 1e-7 * (1 + year.shadow_prices.abs().sum().sum())
    assert_allclose(
        whole, pd.concat([*each, 0 * whole]).groupby(level=0).sum()[whole.index], atol=scale
    )
    spread = [own.price_shares([source, sink]).sum().diff().iloc[1] for own in solved]
    assert whole.sum() == pytest.approx(sum(spread), abs=scale)
