"""What a reader could not model, kept with the case until a call's result would depend on it."""

from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from ..constraints import id_text
from ..errors import listing, warn

MOST_NAMED = 3  # of the elements in one message
#: Of a unit in a saved state of the grid, where 0 MW is no mere starting point for an optimizer.
NOT_STARTED = (
    "is in service at 0 MW, below its minimum, and is run at that minimum or more; "
    "an `availability` of 0 keeps it off"
)


class Affects(Enum):
    """The results that a caveat could change. Each value opens its warning."""

    EVERYTHING = ""  # the topology or the MW; announced when the case is read
    SETPOINTS = "at the case's set-points, "  # flows for which the user gives no injections
    AC = "in the AC model, "
    REACTIVE_LIMITS = "with reactive limits, "
    RATINGS = "among the limits, "  # of a screen, a critical list or a dispatch
    OUTAGES = "after an outage, "
    AC_OUTAGES = "in AC after an outage, "
    DISPATCH = "in a dispatch, "
    FIXED_DC_LINES = "in a dispatch with DC lines fixed, "
    FREE_DC_LINES = "in a dispatch with DC lines free, "
    INTERVALS = "over several intervals, "  # also in one interval that has a `start`
    PERIODS = "over several periods, "  # flows for a table of injections
    AC_PERIODS = "in AC over several periods, "
    PERIOD_LIMITS = "among the limits of several periods, "  # of a screen or a critical list


class Caveat(NamedTuple):
    """`text` names the elements, and says what is done in place of modelling them."""

    affects: Affects
    text: str
    # With this it no longer holds: a word of `controls=`, "references", or a keyword that is given.
    control: str = ""

    def __str__(self) -> str:
        return self.affects.value + self.text


class Caveats(list[Caveat]):
    """Those of one case, in the order in which its reader meets them."""

    def note(
        self,
        affects: Affects,
        text: str,
        elements: Iterable[object],
        kind: str = "",
        control: str = "",
    ) -> None:
        """Add a caveat about these elements, unless there are none or it is here already.

        The first few take the place of {} in `text`, after their `kind` if one is given.
        """
        if names := listing(dict.fromkeys(map(id_text, elements)), MOST_NAMED):
            text = text.replace("{}", f"{kind} {names}" if kind else names, 1)
            if (caveat := Caveat(affects, text, control)) not in self:
                self.append(caveat)


def announce(source: str, caveats: Iterable[Caveat], *affected: Affects) -> None:
    """Warn of each caveat that bears on these results."""
    for caveat in caveats:
        if caveat.affects in affected:
            warn(f"{source}: {caveat}")
