"""The law: each situation gives the same warning from every study."""

import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from pypower.idx_brch import RATE_A, RATE_B, RATE_C
from pypower.idx_gen import PG, PMAX

import fastsens as fs
from fastsens_cases import tables
from tests.grids import small_case


def two_islands():
    """A ring of four buses with units at 1, 2 and 3, and a triangle with one unit at 5."""
    ring = [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1), (4, 1, 0.1), (1, 3, 0.2)]
    triangle = [(5, 6, 0.1), (6, 7, 0.1), (7, 5, 0.1)]
    load, generation = {2: 20, 4: 100, 6: 10, 7: 20}, {1: 30, 2: 50, 3: 40, 5: 30}
    case = small_case(ring + triangle, load, generation, rating=200)
    case["gencost"] = tables.costs(0, 10 / case["gen"][:, PG])  # the dispatch is then the case's
    return case


def edited(table, row, columns, value):
    case = two_islands()
    case[table][row, columns] = value
    return case


def with_cancelling_circuits():
    """Branches 9 and 10 cancel each other, so only branch 11 holds bus 8."""
    case = two_islands()
    extra = small_case([(4, 8, 0.1), (4, 8, -0.1), (4, 8, 0.05)], {8: 1}, rating=200)
    return case | {
        "bus": np.vstack([case["bus"], extra["bus"][-1]]),
        "branch": np.vstack([case["branch"], extra["branch"]]),
    }


class Situation(NamedTuple):
    warning: str | None  # a pattern. A flowgate's plain outage is named by what it loses.
    change: dict | None  # None is an empty list of contingencies
    case: dict = two_islands()
    slack: str | None = None
    constraints: tuple = ()


BRANCH = {"branches": [1]}
#: These bear on factors, flows and limits alike.
OF_FACTORS = {
    "an ordinary outage": Situation(None, BRANCH),
    "an ordinary trip": Situation(None, {"generators": [2]}),
    "the slack's unit trips": Situation(
        "(event|generator 1) trips a generator at the slack, which has no other",
        {"generators": [1]},
    ),
    "an island's last unit trips": Situation(
        "(event|generator 4) leaves an island with no generator", {"generators": [4]}, slack="load"
    ),
}
OF_FLOWS = {
    "a pickup passes a unit's maximum": Situation(
        "the pickup takes generator 1 to 80.0 MW, past its max_output of 60",
        {"generators": [2]},
        edited("gen", 0, PMAX, 60),
    ),
    "a pickup passes a unit's minimum": Situation(
        "the pickup takes generator 1 to -70.0 MW, past its min_output of 0",
        {"buses": [4]},
    ),
    "the pickup is by headroom": Situation(
        None, {"generators": [2]}, edited("gen", 0, PMAX, 60), "headroom"
    ),
}
OF_LIMITS = {
    "no ratings": Situation(
        "no branch has a rating", BRANCH, edited("branch", slice(None), [RATE_A, RATE_B, RATE_C], 0)
    ),
    "a constraint with no limit": Situation(
        "constraint 'free' has no limit", BRANCH, constraints=(fs.Constraint("free", {2: 1.0}),)
    ),
    "an empty list": Situation("there is no contingency in the list", None),
    "reactances cancel": Situation(
        "after contingency event (reactances cancel|the AC power flow has no solution)",
        {"branches": [11]},
        with_cancelling_circuits(),
    ),
}


class Asked:
    def __init__(self, situation):
        self.net, self.slack = fs.read_case(situation.case), situation.slack
        self.event = situation.change and fs.Contingency("event", **situation.change)
        self.listed = {
            "contingencies": [self.event] if self.event else [],
            "constraints": situation.constraints,
        }
        self.flowgate = fs.Constraint("gate", {2: 1.0}, 200, self.event or ())
        self.dc, self.ac = fs.DCModel(self.net, self.slack), fs.ACModel(self.net, self.slack)


def flow_based(a):
    zones = {1: "west", 2: "west", 3: "east", 4: "east"}
    monitored = fs.Monitored(a.net.branches.index, a.listed["constraints"])
    return fs.market.flow_based(a.dc, zones, a.listed["contingencies"], monitored=monitored)


def two_hours(a):
    load = pd.DataFrame([a.net.buses["load"]] * 2, index=[1, 2])
    return fs.dispatch_intervals(a.net, load, 5, slack=a.slack, losses="none", **a.listed)


FACTORS = {
    "dc.ptdf": lambda a: a.dc.ptdf(outage=a.event),
    "dc.lodf": lambda a: a.dc.lodf(outage=a.event),
    "dc.shift_factors": lambda a: a.dc.shift_factors(a.flowgate),
    "ac.shift_factors": lambda a: a.ac.shift_factors(a.flowgate),
    "ac.shift_factors, exact": lambda a: a.ac.shift_factors(a.flowgate, exact=True),
}
FLOWS = {
    "dc.flows": lambda a: a.dc.flows(outage=a.event),
    "dc.after": lambda a: a.dc.after(a.event),
    "dc.loadings": lambda a: a.dc.loadings(a.flowgate),
    "dc.screen of a flowgate": lambda a: a.dc.screen((), 1, a.flowgate),
    "ac.after": lambda a: a.ac.after(a.event),
    "ac.loadings": lambda a: a.ac.loadings(a.flowgate),
    "ac.loadings, exact": lambda a: a.ac.loadings(a.flowgate, exact=True),
}
SEARCHES = {
    "dc.screen": lambda a: a.dc.screen(**a.listed),
    "ac.screen": lambda a: a.ac.screen(**a.listed),
    "dc.critical": lambda a: a.dc.critical(**a.listed),
    "ac.critical": lambda a: a.ac.critical(**a.listed),
    "ac.critical, exact": lambda a: a.ac.critical(**a.listed, exact=True),
    "transfer_limits": lambda a: a.dc.transfer_limits(3, 2, **a.listed),
    "headroom": lambda a: a.dc.headroom([2, 3], **a.listed),
    "flow_based": flow_based,
    "remedial_actions": lambda a: a.dc.remedial_actions([5], **a.listed),
    "redispatch": lambda a: fs.redispatch(a.net, a.slack, **a.listed),
    "linearize": lambda a: fs.linearize(a.net, None, a.slack, "none", **a.listed),
    "linearize, AC": lambda a: fs.linearize(a.net, None, a.slack, **a.listed),
    "dispatch": lambda a: fs.dispatch(a.net, a.slack, "none", **a.listed),
    "dispatch, AC": lambda a: fs.dispatch(a.net, a.slack, **a.listed),
    "dispatch, exact": lambda a: fs.dispatch(a.net, a.slack, **a.listed, exact=True),
    "dispatch_intervals": two_hours,
}
SITUATIONS, STUDIES = OF_FACTORS | OF_FLOWS | OF_LIMITS, FACTORS | FLOWS | SEARCHES
TABLE = [
    *((situation, study) for situation in OF_FACTORS for study in STUDIES),
    *((situation, study) for situation in OF_FLOWS for study in FLOWS | SEARCHES),
    *((situation, study) for situation in OF_LIMITS for study in SEARCHES),
]


def warnings_of(call, asked):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(asked)
    # A study that then has no answer says so too, in its own terms.
    said = [str(each.message) for each in caught]
    return [text for text in said if not re.search("nothing limits|no limit is known", text)]


@pytest.mark.parametrize(("situation", "study"), TABLE)
def test_a_situation_gives_its_one_warning_from_every_study(situation, study):
    expected = SITUATIONS[situation].warning
    asked = Asked(SITUATIONS[situation])
    for _ in ("a new model", "a kept one"):
        said = warnings_of(STUDIES[study], asked)
        assert len(said) == bool(expected), said
        assert all(re.search(expected, text) for text in said), said
