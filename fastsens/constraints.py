"""Monitored constraints (branches, interfaces, flowgates, nomograms) and contingencies.

These are plain data, tied to no network.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, TypeGuard

import pandas as pd

from .errors import InputError, raise_faults
from .type_aliases import (
    AmountsByBus,
    Branches,
    BranchId,
    Buses,
    BusId,
    DCLineId,
    DCLines,
    ElementId,
    GeneratorId,
    Generators,
)

MAX_NESTING = 50  # of constraints within constraints

# Keys are branches or constraints. With their type here, a dict[int, float] would be refused.
Terms: TypeAlias = Mapping[Any, float]


def is_number(value: object) -> TypeGuard[float]:
    """Whether `value` is a real number other than NaN. True and False are not."""
    return type(value) is int or (
        isinstance(value, float | Real) and not isinstance(value, bool) and not math.isnan(value)
    )


def as_tuple(items: object) -> tuple[Any, ...]:
    """One id or several, or those that a boolean Series marks, as a tuple."""
    if isinstance(items, pd.Series) and pd.api.types.is_bool_dtype(items):
        items = items.index[items.fillna(False)]
    if hasattr(items, "tolist"):
        items = items.tolist()
    if items is None:
        return ()
    if isinstance(items, Iterable) and not isinstance(items, str):
        return tuple(tuple(item) if isinstance(item, list) else item for item in items)
    return (items,)


@dataclass(frozen=True)
class Constraint:
    """A limit on a weighted sum of branch flows: a branch, an interface, a flowgate or a nomogram.

        lower ≤ Σ coefficient · flow ≤ limit        in MW

    `terms` maps branches, or other constraints, to coefficients. A branch is its id, (from, to) or
    (from, to, circuit). Its flow is positive from its from-bus, or from the first bus named.
    `lower` is −`limit` unless it is given, and −inf makes the limit one-way. The sum is taken after
    the loss of the branches in `outage` and the generators in `generator_outage`. Each of those is
    one id, several, or a boolean mask, and is kept as a tuple. `outage` may also be a
    `Contingency`, and `contingency` gives back the whole change.

    Raises InputError for an empty name, no terms, a coefficient that is not finite, or limits that
    no flow can meet. Ids are checked when the constraint is used with a network.
    """

    name: str
    terms: Terms
    limit: float = math.inf
    outage: tuple[BranchId, ...] = ()
    lower: float | None = None
    generator_outage: tuple[GeneratorId, ...] = ()
    # A field, so that `dataclasses.replace` keeps what the two tuples above cannot hold.
    _contingency: "Contingency | None" = field(default=None, kw_only=True)

    if TYPE_CHECKING:  # the arguments may take more forms than the attributes keep

        def __init__(
            self,
            name: str,
            terms: Terms | pd.Series,
            limit: float = math.inf,
            outage: "Outage" = (),
            lower: float | None = None,
            generator_outage: Generators | None = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        if not hasattr(self.terms, "items"):
            raise InputError(f"constraint {self.name!r}: terms must map branches to coefficients")
        if len(terms := dict(self.terms.items())) != len(self.terms):
            raise InputError(f"constraint {self.name!r}: a branch is given more than once")
        fields, units = vars(self), as_tuple(self.generator_outage)
        if isinstance(change := fields["outage"], Contingency):
            fields.update(_contingency=change, outage=change.branches)
            units = change.generators + units
        fields.update(
            terms=MappingProxyType(terms), outage=as_tuple(self.outage), generator_outage=units
        )
        raise_faults(f"constraint {self.name!r}", self._faults())

    def _faults(self) -> list[str]:
        faults = [
            f"the coefficient of {getattr(term, 'name', term)!r} is {value!r}, not a finite number"
            for term, value in self.terms.items()
            if not (is_number(value) and math.isfinite(value))
        ]
        if not (isinstance(self.name, str) and self.name):
            faults.append("its name must be text")
        if not self.terms:
            faults.append("it has no terms")
        if not is_number(self.limit) or not (self.lower is None or is_number(self.lower)):
            faults.append("its limits must be numbers")
        elif self.bounds[0] > self.limit or self.bounds[0] == math.inf or self.limit == -math.inf:
            faults.append(f"no flow lies between its limits, {self.bounds[0]:g} and {self.limit:g}")
        return faults

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and the upper limit in force, in MW."""
        return -float(self.limit) if self.lower is None else float(self.lower), float(self.limit)

    @property
    def contingency(self) -> "Contingency | None":
        """The whole change after which the sum is taken, or None in the base case."""
        lost = self.outage, self.generator_outage
        if self._contingency:
            return replace(self._contingency, branches=lost[0], generators=lost[1])
        return Contingency(outage_name(*lost), *lost) if any(lost) else None

    def __hash__(self) -> int:
        return hash(self.name)

    def __reduce__(self) -> tuple[type["Constraint"], tuple[object, ...]]:
        outage, units = self.outage, self.generator_outage
        change = (
            (self.contingency, self.lower) if self._contingency else (outage, self.lower, units)
        )
        return Constraint, (self.name, dict(self.terms), self.limit, *change)

    def __repr__(self) -> str:
        terms = {getattr(term, "name", term): value for term, value in self.terms.items()}
        shown = {name: getattr(self, name) for name in ("outage", "lower", "generator_outage")}
        if self._contingency:
            shown |= {"outage": self.contingency, "generator_outage": None}
        rest = "".join(
            f", {name}={value}" for name, value in shown.items() if value not in (None, ())
        )
        return f"Constraint({self.name!r}, {terms}, limit={self.limit}{rest})"


def id_text(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def outage_name(branches: Iterable[object], generators: Iterable[object]) -> str:
    """'outage 942', or 'outage 17+942+generator 5'."""
    units = (f"generator {id_text(unit)}" for unit in generators)
    return "outage " + "+".join([*map(id_text, branches), *units])


def branch_name(branch: object, change: str = "") -> str:
    """'branch 17', or with the name of a change 'branch 17 | outage 942'."""
    return f"branch {id_text(branch)} | {change}" if change else f"branch {id_text(branch)}"


class Share(NamedTuple):
    """A part of the MW that a contingency adds at `bus`: `share` times a load or a unit's output.

    That was `mw` in the case that the contingency was read for. Where a study has another amount,
    the MW added follow it. So do the MVAr added, if `mvar` has the load's.
    """

    bus: BusId
    table: str  # "bus" for a load, "gen", or "from_end" or "to_end" for what a DC line injects
    followed: BusId | GeneratorId
    share: float
    mw: float
    mvar: float | None = None


@dataclass(frozen=True)
class Contingency:
    """What happens together. `name` labels it in results.

    The `branches`, `generators` and `dc_lines` are lost, and the `buses` with all that is attached.
    The branches in `close` go into service. Each of these is one id, several, or a boolean mask,
    and is kept as a tuple. Inside a list, a branch may also be (from, to) or (from, to, circuit).
    `injections` adds MW by bus, which the slack makes up for, and `reactive` MVAr in the AC model.

    Ids are checked when the contingency is used with a network. Raises InputError unless `name` is
    text or a whole number.
    """

    name: str | int
    branches: tuple[BranchId, ...] = ()
    generators: tuple[GeneratorId, ...] = ()
    _: KW_ONLY
    buses: tuple[BusId, ...] = ()
    dc_lines: tuple[DCLineId, ...] = ()
    close: tuple[BranchId, ...] = ()
    injections: Mapping[Any, float] = field(default_factory=dict, hash=False)
    reactive: Mapping[Any, float] = field(default_factory=dict, hash=False)
    shunts: Mapping[Any, float] = field(default_factory=dict, hash=False)
    _shares: tuple[Share, ...] = field(default=(), compare=False)

    if TYPE_CHECKING:  # the arguments may take more forms than the attributes keep

        def __init__(
            self,
            name: str | int,
            branches: Branches | None = (),
            generators: Generators | None = (),
            *,
            buses: Buses | None = (),
            dc_lines: DCLines | None = (),
            close: Branches | None = (),
            injections: AmountsByBus | None = None,
            reactive: AmountsByBus | None = None,
            shunts: AmountsByBus | None = None,
            _shares: tuple[Share, ...] = (),
        ) -> None: ...

    def __post_init__(self) -> None:
        if not isinstance(self.name, str | Integral):
            raise InputError(f"a contingency's name is text or a whole number, not {self.name!r}")
        fields = vars(self)
        for name in ("branches", "generators", "buses", "dc_lines", "close"):
            if not (isinstance(fields[name], tuple) and not fields[name]):
                fields[name] = as_tuple(fields[name])
        for name in ("injections", "reactive", "shunts"):
            by_bus = {} if fields[name] is None else fields[name]
            if not hasattr(by_bus, "items") or len(amounts := dict(by_bus.items())) != len(by_bus):
                raise InputError(f"contingency {self.name!r}: {name} must have one number by bus")
            fields[name] = amounts

    def __setstate__(self, state: dict[str, object]) -> None:
        """One that was pickled may have only its first three attributes."""
        vars(self).update(vars(Contingency(0)) | state)

    def __repr__(self) -> str:
        shown = ["name", "branches", "generators"]
        shown += [name for name in OTHER_EVENTS if getattr(self, name)]
        return f"Contingency({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


#: What a `Contingency` can do besides taking out branches and generators.
OTHER_EVENTS = ("buses", "dc_lines", "close", "injections", "reactive", "shunts")
#: Any `outage=`: branches that are lost, or a whole change.
Outage: TypeAlias = Branches | Contingency | None


def shares_of(contingency: Contingency) -> tuple[Share, ...]:
    """How its injections follow the loads and outputs, for the other packages of fastsens."""
    return contingency._shares  # noqa: SLF001


def whole_change(constraint: Constraint) -> Contingency | None:
    """Its `contingency`, unless `outage` and `generator_outage` were all that it was given."""
    return constraint._contingency and constraint.contingency  # noqa: SLF001


def branch_constraint(
    branch: ElementId, limit: float, change: str = "", after: Mapping[str, object] | None = None
) -> Constraint:
    """The limit of one branch. The checks are skipped, since a screen can find millions.

    `change` is the name of its contingency, and `after` has the `outage_fields` of that.
    """
    constraint = object.__new__(Constraint)
    name, terms = branch_name(branch, change), MappingProxyType({branch: 1.0})
    vars(constraint).update(after or (), name=name, terms=terms, limit=limit)
    return constraint


def outage_fields(lost: Contingency, is_plain: bool) -> dict[str, object]:
    """The fields of a `Constraint` after this change. A plain one needs no more than its ids."""
    whole = None if is_plain else lost
    return {"outage": lost.branches, "generator_outage": lost.generators, "_contingency": whole}


@dataclass(frozen=True, eq=False, repr=False)
class Monitored:
    """What a `.mon` file lists. It stands for `monitored=` in a screen or a transfer study.

    `branches` are held to their ratings, and `constraints` are its interfaces and flowgates.
    `voltages` is for the AC screen, by bus, in per unit: `min_voltage`, `max_voltage`, and the
    `max_drop` and `max_rise` from the base case, with NaN for no limit. With None, the case's
    limits hold.
    """

    branches: tuple[BranchId, ...]
    constraints: tuple[Constraint, ...] = ()
    voltages: pd.DataFrame | None = None

    def __repr__(self) -> str:
        buses = 0 if self.voltages is None else len(self.voltages)
        return (
            f"<Monitored: {len(self.branches):,} branches, {len(self.constraints):,} interfaces, "
            f"{buses:,} voltages>"
        )
