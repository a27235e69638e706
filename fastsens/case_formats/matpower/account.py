"""What becomes of each field of a MATPOWER case, and of those that other programs add to it.

Names are in lower case. Any other field that holds numbers is unknown, and gets a warning.
"""

from ..caveats import Affects
from ..columns import EXTRA_FIELDS, TEXT_COLUMNS
from ..equipment import EQUIPMENT

TABLES = ("bus", "gen", "branch", "gencost", "dcline", *EQUIPMENT)
TEXTS = tuple(field for columns in TEXT_COLUMNS.values() for field in columns.values())
#: By field: the column of a written case that has this added for MATPOWER's sake. We take it off.
ADDED = {
    "added_conductance": ("bus", "shunt_conductance"),
    "added_susceptance": ("bus", "shunt_susceptance"),
    "added_reactance": ("branch", "x"),
}
_OTHER_FIELDS = "basemva version susceptance references switch storage"
MODELLED = {*TABLES, *TEXTS, *EXTRA_FIELDS, *ADDED, *_OTHER_FIELDS.split()}

_RESULTS = "order et success iterations f x g mu om var nle nli nln lin qdc nlc quad cost raw"
# Settings of what is named below, which say nothing by themselves.
_COMPANIONS = """l u h cw fparm z0 zl zu dcpol pol basemvaac basemvadc freq basekva lc buslink
    time_elapsed iess iwind isolar"""
NO_EFFECT = {"areas", "per_unit", "internal", *_RESULTS.split(), *_COMPANIONS.split()}


def _each(fields: str, affects: Affects, text: str) -> dict[str, tuple[Affects, str]]:
    return dict.fromkeys(fields.split(), (affects, text))


#: By field: the results that it could change, and a text with {} in place of the field.
NAMED = {
    **_each(
        "busdc convdc branchdc dcbus dcconv dcbranch",
        Affects.EVERYTHING,
        "the DC grid ({}) is left out, with the power that its converters exchange",
    ),
    **_each(
        "bus3p load3p gen3p line3p xfmr3p shunt3p",
        Affects.EVERYTHING,
        "the three-phase network ({}) is left out, with the power that it draws",
    ),
    **_each(
        "ne_branch ne_storage busdc_ne convdc_ne branchdc_ne",
        Affects.DISPATCH,
        "the candidates in {} are not built",
    ),
    "if": (
        Affects.RATINGS,
        "the interfaces in the field {} are not held; give them as constraints",
    ),
    "a": (Affects.DISPATCH, "the user's own constraints, in {}, l and u, are not held"),
    "n": (Affects.DISPATCH, "the user's own costs, in {} and Cw, are not counted"),
    "user_constraints": (Affects.DISPATCH, "{} are not held"),
    "reserves": (Affects.DISPATCH, "{} are not held"),
    "softlims": (Affects.DISPATCH, "{} is not followed: a limit gives way only at the `penalty`"),
    "dclinecost": (Affects.DISPATCH, "{} is not counted"),
}

#: Past our own columns, up to these, a table holds the results of a solution.
WIDTH_WITH_RESULTS = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
