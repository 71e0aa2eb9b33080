"""A scipy.stats distribution as a law."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr, Rational, oo

from boundkit.errors import InputError
from boundkit.model.laws import Law
from boundkit.model.numbers import Floats, ForAll, Vector, floats, intended, is_sequence


@dataclass(frozen=True, kw_only=True)
class Distribution(Law):
    """Frozen scipy.stats distributions: one for all queues, or one for each.

    For departures they are factors on the schedule, with mean 1.
    """

    of: Any
    independent = convex = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("of", tuple(self.of) if is_sequence(self.of) else ForAll([self.of]))
        for each in self.of:
            if not hasattr(each, "rvs") or not hasattr(each, "dist"):
                raise InputError(
                    "give one law, like Poisson(mean=[1, 2]), or frozen scipy.stats"
                    " distributions, like scipy.stats.expon()"
                )
            if np.ndim(each.mean()):
                raise InputError("give a list with one distribution for each queue, not arrays")
            if each.support()[0] < 0 or not np.isfinite(each.var()) or not each.mean() > 0:
                raise InputError("needs values from 0 up, and a finite mean and variance")

    @cached_property
    def own_mean(self) -> Vector:
        return tuple(intended(each.mean()) for each in self.of)

    def variance_at(self, i: int, mean: Expr) -> Expr:
        return intended(self.of[i].var()) * (mean / self.own_mean[i]) ** 2

    def fourth_at(self, i: int, mean: Expr) -> Expr:
        kurtosis = float(self.of[i].stats(moments="k")) + 3
        finite = np.isfinite(kurtosis) and kurtosis >= 1
        return Rational(kurtosis) * self.variance_at(i, mean) ** 2 if finite else oo

    def whole(self, i: int, mean: Expr) -> bool:
        law = self.of[i]
        counts = hasattr(law, "pmf") and not hasattr(law.dist, "xk") and law.support()[0] % 1 == 0
        return bool(counts and (mean / self.own_mean[i]).is_Integer)

    def draw(self, rng: np.random.Generator, mean: Floats) -> Floats:
        drawn = [each.rvs(size=len(mean), random_state=rng) for each in self.of]
        return np.column_stack(drawn) * (mean / floats(self.own_mean))
