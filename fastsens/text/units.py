"""The units that a sheet states: in a title, in a row under the titles, or beside a number."""

import re
from functools import lru_cache
from typing import NamedTuple

# The kinds of unit, each by the one that the library works in.
POWER, REACTIVE, PRICE, SHARE, PER_UNIT, OTHER = "MW", "MVAr", "$/MWh", "share", "per unit", "other"

_KIND_AND_DIVISOR = {
    **dict.fromkeys(("mw", "mva", "mwh/h", "megawatt", "megawatts"), (POWER, 1.0)),
    **dict.fromkeys(("kw", "kva"), (POWER, 1e3)),
    **dict.fromkeys(("gw", "gva"), (POWER, 1e-3)),
    **{"mvar": (REACTIVE, 1.0), "kvar": (REACTIVE, 1e3)},
    **dict.fromkeys(("%", "percent", "pct"), (SHARE, 100.0)),
    **dict.fromkeys(("pu", "p.u.", "p.u", "perunit"), (PER_UNIT, 1.0)),
    **dict.fromkeys(("mwh", "kwh", "gwh", "ka", "amps"), (OTHER, 1.0)),
}
_SIGN_OF = {"eur": "€", "euro": "€", "gbp": "£", "jpy": "¥", "cny": "¥", "inr": "₹"}
_SIGN_OF |= dict.fromkeys(("usd", "cad", "aud", "nzd", "us$", "a$", "c$"), "$")
_CURRENCY = "|".join(map(re.escape, _SIGN_OF)) + r"|[$€£¥₹]|r\$|chf|sek|nok|dkk|pln|czk|brl|zar"
_PRICE = re.compile(rf"(?:({_CURRENCY})|(?:¢|ct|cents?)(?=.+wh))(?:(?:/|per|_)(mwh?|kwh))?")
_IN_BRACKETS = re.compile(r"[(\[\uff08]([^()\[\]]*)[)\]\uff09]")
_BEFORE_A_UNIT = re.compile(r"[\s_]+in[\s_]+|[\s_,/]+|(?=%)", re.IGNORECASE)
_AMOUNT = re.compile(
    rf"""([-+−(]?)\s*({_CURRENCY})?\s*
    ([-+−(]?[\d.,](?:[\d.,'\u2019\s]*[\d.,])?(?:e[-+]?\d+)?[)-]?|-$)\s*([^()]*)(\)?)""",
    re.IGNORECASE | re.VERBOSE,
)
# What a row of units has under the columns that hold no amount.
_DATE_PATTERN = re.compile(r"(?=.*(?:yy|hh:))[ymdhst/.: -]+", re.IGNORECASE)
_NO_UNIT = re.compile(
    r"[-–—#]*|id|no\.?|number|name|text|units?:?|h|hours?|date|time|utc|local|kv", re.IGNORECASE
)


class Unit(NamedTuple):
    text: str
    kind: str
    divisor: float  # turns a number in this unit into one in the library's unit of its kind
    currency: str = ""


def unit_of(text: str) -> Unit | None:
    """The unit that the whole text spells, with or without brackets around it."""
    text = text.strip("()[] ")
    key = "".join(text.lower().split()).partition("of")[0]  # as in "% of Pmax"
    if key in _KIND_AND_DIVISOR and (key in ("%", "percent") or "of" not in text.lower()):
        return Unit(text, *_KIND_AND_DIVISOR[key])
    if "of" not in text.lower() and (price := _PRICE.fullmatch(key)):
        currency, per = price.groups("")
        divisor = (1.0 if currency else 100.0) / (1e3 if per == "kwh" else 1.0)
        return Unit(text, PRICE, divisor, _SIGN_OF.get(currency, currency))
    return None


@lru_cache(maxsize=1024)
def split_title(title: str) -> tuple[str, Unit | None]:
    """Part a title like "Load (kW)", "load_kw" or "Load in kW" into its words and its unit."""
    for match in _IN_BRACKETS.finditer(title):
        if unit := unit_of(match[1].removeprefix("in ")):
            return (title[: match.start()] + title[match.end() :]).strip(), unit
    if unit := unit_of(title):
        return title, unit
    for match in _BEFORE_A_UNIT.finditer(title, max(1, len(title) - 30)):
        if unit := unit_of(title[match.end() :]):
            return title[: match.start()].strip(), unit
    return title.strip(), None


def split_amount(cell: str) -> tuple[str, Unit | None]:
    """Part a cell like "85%", "-$12.50" or "1.2 GW" into its number and its unit."""
    if match := _AMOUNT.fullmatch(cell):
        sign, currency, digits, after, bracket = match.groups("")
        if unit := unit_of(currency + after):
            # The accounting format shows 0 as a dash after the currency.
            return "0" if digits == "-" else sign + digits + bracket, unit
    return cell, None


def units_in_row(cells: list[str], titles: list[str]) -> dict[int, Unit] | None:
    """The units by column, if this row under the titles is a row of units and not of data."""
    units, has_date_pattern = {}, False
    for column, (cell, title) in enumerate(zip(cells, titles, strict=False)):
        bare = cell.strip("()[] ")
        if _DATE_PATTERN.fullmatch(bare):
            has_date_pattern = True
        elif unit := unit_of(bare):
            units[column] = unit
        elif cell != title and not _NO_UNIT.fullmatch(bare):
            if not _IN_BRACKETS.fullmatch(cell) or re.search(r"\d", cell):
                return None
            units[column] = Unit(bare, OTHER, 1.0)
    is_known = has_date_pattern or any(unit_of(unit.text) for unit in units.values())
    only_dashes = not "".join(cells).strip("-–—[]")
    return units if (is_known or only_dashes) and len(cells) <= len(titles) else None
