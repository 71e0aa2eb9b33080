"""What is recorded of one result."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import sympy
from sympy import Basic, Expr, Integer, S, Symbol

from boundkit.theory import symbols as s

Side = Literal["lower", "upper"]

# Left as written: sympy would spend half a second at each import on trying to simplify them.
Min, Max, Piecewise, ceiling, at_least = (
    partial(kind, evaluate=False)
    for kind in (sympy.Min, sympy.Max, sympy.Piecewise, sympy.ceiling, sympy.Ge)
)


@dataclass(frozen=True)
class Hypothesis:
    """A condition on the parameters, or on facts about the system.

    Outside a `range` hypothesis the bound still means something, and is worth comparing.
    """

    text: str
    condition: Basic
    range: bool = False


@dataclass(frozen=True)
class Definition:
    """A named formula. With no formula, the symbol must be given or measured."""

    symbol: Symbol
    formula: Expr | None
    meaning: str


@dataclass(frozen=True)
class Erratum:
    name: str
    where: str
    problem: str
    evidence: str
    repair: str
    # When a value that `eval` prints is affected.
    bears: Basic | bool = False


@dataclass(frozen=True)
class ModelClass:
    text: str
    hypotheses: tuple[Hypothesis, ...] = ()
    averages_deviations: bool = False


_STANDING = (
    Hypothesis("the system is not overloaded (rho <= 1)", s.rho <= 1),
    Hypothesis("the queues start empty", s.empty_start),
    Hypothesis("arrivals are independent over time", s.independent_slots),
)
_FIXED = (*_STANDING, Hypothesis("the scheduling set never changes", s.fixed_set))

GENERAL = ModelClass(
    "systems whose rates lie in rho times the capacity region at every slot, with mean square "
    "schedule at most B^2 and mean variances at most Ca^2 (arrivals) and Cd^2 (departures)",
    _STANDING,
)
INDEPENDENT = ModelClass(f"{GENERAL.text}, and noise independent across queues", _STANDING)
FIXED = ModelClass(
    "systems on one fixed scheduling set, with rates in rho times its capacity region and mean "
    "variances at most Ca^2 and Cd^2",
    _FIXED,
)
VARIANT = ModelClass(
    "systems on one fixed scheduling set, with rates in rho times its capacity region and mean "
    "standard deviations at most Ca and Cd",
    _FIXED,
    averages_deviations=True,
)
ANY_SYSTEM = ModelClass("any system")
NO_SYSTEM = ModelClass("a random walk or Brownian motion, not a queueing system")


@dataclass(frozen=True, kw_only=True)
class Result:
    """One claim: `quantity` is at least, or at most, `bound`."""

    name: str
    source: str
    title: str
    statement: str
    side: Side
    bound: Expr
    model_class: ModelClass
    quantity: str = "total"
    minimax: bool = False
    policy: str | None = None
    aliases: tuple[str, ...] = ()
    conditions: tuple[Hypothesis, ...] = ()
    constants: tuple[Definition, ...] = ()
    companions: tuple[Definition, ...] = ()
    min_T: Expr = Integer(1)  # noqa: RUF009
    min_rho: Expr = Integer(0)  # noqa: RUF009
    tightness: str = ""
    errata: tuple[Erratum, ...] = ()
    refuted: bool = False

    @property
    def kind(self) -> str:
        if self.model_class is NO_SYSTEM:
            return self.side
        return f"{self.side}, {'minimax' if self.minimax else 'per system'}"

    @property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        return self.model_class.hypotheses + self.conditions

    @property
    def expression(self) -> Expr:
        """The bound with every constant written out."""
        return self.expand(self.bound)

    @property
    def symbol_names(self) -> set[str]:
        """Every symbol that the record mentions."""
        formulas = [
            each.formula for each in self.constants + self.companions if each.formula is not None
        ]
        conditions = [each.condition for each in self.hypotheses] + [
            S(e.bears) for e in self.errata
        ]
        return {x.name for part in (self.bound, *formulas, *conditions) for x in part.free_symbols}

    def expand(self, expression: Expr) -> Expr:
        for constant in reversed(self.constants):
            if constant.formula is not None:
                expression = expression.xreplace({constant.symbol: constant.formula})
        return expression

    def companion(self, name: str) -> Expr:
        return next(each.formula for each in self.companions if each.symbol.name == name)
