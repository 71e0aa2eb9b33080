"""Scheduling sets, and the exact geometry of each kind."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import Expr, Rational, oo

from boundkit.errors import InputError
from boundkit.limits import QUEUES, SCHEDULES
from boundkit.model import geometry
from boundkit.model.numbers import (
    ONE,
    ZERO,
    Field,
    Floats,
    Matrix,
    Vector,
    compare,
    floats,
    from_field,
    greatest,
    is_sequence,
    matrix,
    tidy,
    vector,
)

Term = Callable[[int, Expr], Expr]


@dataclass(frozen=True)
class Load:
    """The least rho with the rate in rho times the capacity region, and the face that binds.

    `weights` are the dual prices of the queues, scaled so that the largest is 1.
    """

    rho: Expr
    weights: Vector


class Schedules(ABC):
    """A compact set of service vectors."""

    continuous = False

    @property
    @abstractmethod
    def reach(self) -> Vector:
        """The most service that each queue can get."""

    @abstractmethod
    def largest(self, term: Term) -> Expr:
        """The largest sum of term(i, d_i) over the set's corners d."""

    @abstractmethod
    def _load(self, rate: Vector) -> Load: ...

    @abstractmethod
    def covers(self, rate: Vector) -> bool:
        """Whether one schedule is at least `rate` at every queue."""

    @abstractmethod
    def contains(self, rate: Vector) -> bool: ...

    @property
    @abstractmethod
    def balanced(self) -> Vector:
        """The mixture of least norm among those with the largest total."""

    @abstractmethod
    def levels(self, i: int) -> set[Expr]:
        """The service that queue i gets at the corners."""

    @property
    def n(self) -> int:
        return len(self.reach)

    def load(self, rate: Vector) -> Load:
        unserved = [x != 0 and most == 0 for x, most in zip(rate, self.reach)]
        if any(unserved):
            return Load(oo, tuple(ONE * int(flag) for flag in unserved))
        return self._load(rate) if any(rate) else Load(ZERO, (ZERO,) * self.n)

    def support(self, weights: Sequence[Expr]) -> Expr:
        """The largest w.d."""
        return self.largest(lambda i, d: weights[i] * d)

    @cached_property
    def max_total(self) -> Expr:
        return self.largest(lambda i, d: d)

    @cached_property
    def max_square(self) -> Expr:
        return self.largest(lambda i, d: d**2)


@dataclass(frozen=True, init=False)
class Listed(Schedules):
    """A set given by points. A row is a schedule."""

    points: Matrix

    def __init__(self, points: Any) -> None:
        if is_sequence(points):
            SCHEDULES.enforce(len(points), "points")
        object.__setattr__(self, "points", matrix(points, "points"))
        QUEUES.enforce(len(self.points[0]), "points")

    @cached_property
    def _coded(self) -> tuple[list[list[Expr]], NDArray[np.intp]]:
        """Each queue's distinct levels, and the points as indices into them."""
        indices: list[dict[Expr, int]] = [{} for _ in self.points[0]]
        codes = [
            [seen.setdefault(x, len(seen)) for seen, x in zip(indices, d)] for d in self.points
        ]
        return [list(seen) for seen in indices], np.array(codes)

    def _spread(self, columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
        return np.column_stack([each[code] for each, code in zip(columns, self._coded[1].T)])

    def levels(self, i: int) -> set[Expr]:
        return set(self._coded[0][i])

    @cached_property
    def array(self) -> Floats:
        return self._spread([floats(levels) for levels in self._coded[0]])

    @cached_property
    def reach(self) -> Vector:
        return tuple(map(greatest, self._coded[0]))

    def elements(self, others: Sequence[Expr] = ()) -> tuple[Field, NDArray[Any]]:
        """The points in a field that holds `others` too."""
        field = Field(itertools.chain(others, *self._coded[0]))
        return field, self._spread([field.array(levels) for levels in self._coded[0]])

    @cached_property
    def by_total(self) -> list[int]:
        """Row numbers, from the largest total service down; equal totals keep their order."""
        totals = self.elements()[1].sum(axis=1)
        return sorted(range(len(totals)), key=lambda j: -totals[j])

    def largest(self, term: Term) -> Expr:
        terms = [[term(i, d) for d in levels] for i, levels in enumerate(self._coded[0])]
        near = self._spread([floats(column) for column in terms])
        sums, slack = near.sum(axis=1), 1e-9 * np.abs(near).max()
        shortlist = self._coded[1][sums >= sums.max() - slack]
        exact = {sum(column[k] for column, k in zip(terms, code)) for code in shortlist}
        return tidy(greatest(exact))

    def _load(self, rate: Vector) -> Load:
        busy = [i for i, x in enumerate(rate) if x != 0]
        field, points = self.elements(rate)
        rates = field.array(rate)[busy]
        w = geometry.prices(points[:, busy], rates, self.array[:, busy], floats(rate)[busy])
        weights = dict(zip(busy, map(from_field, np.divide(w, max(w)))))
        return Load(from_field(w.dot(rates)), tuple(weights.get(i, ZERO) for i in range(self.n)))

    @cached_property
    def balanced(self) -> Vector:
        points = self.elements()[1]
        totals = points.sum(axis=1)
        face = totals == max(totals)
        return tuple(map(from_field, geometry.shortest(points[face], self.array[face])))


class Finite(Listed):
    """Exactly the listed schedules."""

    def _matches(self, rate: Vector, signs: tuple[int, ...]) -> bool:
        levels = self._coded[0]
        good = [np.array([compare(d, x) in signs for d in ds]) for ds, x in zip(levels, rate)]
        return bool(self._spread(good).all(axis=1).any())

    def covers(self, rate: Vector) -> bool:
        return self._matches(rate, (0, 1))

    def contains(self, rate: Vector) -> bool:
        return self._matches(rate, (0,))


class Hull(Listed):
    """Every mixture of the listed schedules. Two points give a segment."""

    continuous = True

    def covers(self, rate: Vector) -> bool:
        return compare(self.load(rate).rho, ONE) <= 0

    def contains(self, rate: Vector) -> bool:
        # A mixture that covers both x and reach - x equals x.
        def doubled(x: Vector) -> Vector:
            return (*x, *(most - each for most, each in zip(self.reach, x)))

        return self.covers(rate) and Hull([doubled(d) for d in self.points]).covers(doubled(rate))


@dataclass(frozen=True, init=False)
class Box(Schedules):
    """Each queue is served on its own, at any rate up to its limit."""

    limits: Vector
    continuous = True

    def __init__(self, limits: Any) -> None:
        if not is_sequence(limits) or not len(limits):
            raise InputError("must be a list with one number for each queue", "limits")
        QUEUES.enforce(len(limits), "limits")
        object.__setattr__(self, "limits", vector(limits, "limits"))

    @property
    def reach(self) -> Vector:
        return self.limits

    @property
    def balanced(self) -> Vector:
        return self.limits

    def levels(self, i: int) -> set[Expr]:
        return {ZERO, self.limits[i]}

    def largest(self, term: Term) -> Expr:
        return tidy(sum(greatest([term(i, ZERO), term(i, d)]) for i, d in enumerate(self.limits)))

    def _load(self, rate: Vector) -> Load:
        loads = [tidy(x / most) if x != 0 else ZERO for x, most in zip(rate, self.limits)]
        rho = greatest(loads)
        return Load(rho, tuple(ONE * int(compare(each, rho) == 0) for each in loads))

    def covers(self, rate: Vector) -> bool:
        return all(compare(x, most) <= 0 for x, most in zip(rate, self.limits))

    def contains(self, rate: Vector) -> bool:
        return self.covers(rate)


@dataclass(frozen=True)
class Matchings(Schedules):
    """The matchings of a switch, never listed. Queue i * ports + j joins input i to output j."""

    ports: int

    @property
    def reach(self) -> Vector:
        return (ONE,) * self.ports**2

    @property
    def balanced(self) -> Vector:
        return (Rational(1, self.ports),) * self.n

    @cached_property
    def lines(self) -> list[list[int]]:
        """The queues at each input, then at each output."""
        grid = np.arange(self.n).reshape(self.ports, self.ports)
        return [*grid.tolist(), *grid.T.tolist()]

    def levels(self, i: int) -> set[Expr]:
        return {ZERO, ONE}

    def best(self, gains: Floats) -> Floats:
        """For each row of gains, the matching that gains most; no queue with a loss is served."""
        from scipy.optimize import linear_sum_assignment

        grids = np.maximum(gains, 0).reshape(-1, self.ports, self.ports)
        outputs = np.array([linear_sum_assignment(grid, maximize=True)[1] for grid in grids])
        chosen = np.zeros_like(grids)
        np.put_along_axis(chosen, outputs[..., None], 1, axis=2)
        return chosen.reshape(gains.shape) * (gains >= 0)

    def largest(self, term: Term) -> Expr:
        gains = floats(term(i, ONE) - term(i, ZERO) for i in range(self.n))
        return tidy(sum(term(i, ONE * int(d)) for i, d in enumerate(self.best(gains))))

    def _load(self, rate: Vector) -> Load:
        sums = [tidy(sum(rate[i] for i in line)) for line in self.lines]
        rho = greatest(sums)
        busiest = self.lines[sums.index(rho)]
        return Load(rho, tuple(ONE * int(i in busiest) for i in range(self.n)))

    def covers(self, rate: Vector) -> bool:
        alone = all(sum(rate[i] != 0 for i in line) <= 1 for line in self.lines)
        return alone and compare(greatest(rate), ONE) <= 0

    def contains(self, rate: Vector) -> bool:
        return self.covers(rate) and set(rate) <= {ZERO, ONE}
