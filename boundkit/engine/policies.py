"""Scheduling policies, each as a function of a batch of paths."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from boundkit import parsing
from boundkit.errors import InputError, choice, quoted
from boundkit.model.numbers import Floats, floats
from boundkit.model.sets import Hull, Listed, Matchings, Schedules

TIES = ("largest", "first")
# Costs this close, relatively, are equal: rounding must not break a true tie.
TIE = 2.0**-36


@dataclass(frozen=True)
class Policy:
    """Takes the schedule d with the least sum of term(x_i, d_i, most_i).

    x is the queue vector, or the mean of the arrivals so far. A term is what serving d_i costs
    beyond serving the most that queue i can get, so that a huge queue which all the best
    schedules serve alike does not drown the others. It must not grow with d_i.
    """

    name: str
    term: Callable[[Floats, Any, Any], Floats]
    watches_rate: bool = False
    # The power of the shortfall that `term` is. With none, `term` is linear and a corner is best.
    shortfall_power: int | None = None

    def __reduce__(self) -> Any:
        return resolve, (self.name,)

    def __repr__(self) -> str:
        return self.name

    def decide(
        self, schedules: Schedules, ties: str, queues: Floats, rate: Floats, t: int
    ) -> Floats:
        x = rate if self.watches_rate else queues
        if isinstance(schedules, Matchings):
            return schedules.best(self.term(x, 0.0, 1.0))
        rows = candidates(schedules, ties)
        if isinstance(schedules, Hull) and self.shortfall_power:
            return on_hull(rows, x, self.shortfall_power == 2, ties == "largest")
        costs = sum(self.term(x[:, [i]], d, d.max()) for i, d in enumerate(rows.T))
        tied = costs <= np.min(costs, axis=1, keepdims=True) * (1 + TIE)
        return rows[tied.argmax(axis=1)]


def short(x: Floats, d: Any) -> Floats:
    """max(x - d, 0), where what rounding alone leaves over counts as nothing."""
    return np.where(x > d * (1 + TIE), x - d, 0)


def _extra_shortfall(x: Floats, d: Any, most: Any) -> Floats:
    """short(x, d) - short(x, most)."""
    return np.minimum(short(x, d), most - d)


def _extra_square(x: Floats, d: Any, most: Any) -> Floats:
    """short(x, d)^2 - short(x, most)^2."""
    return _extra_shortfall(x, d, most) * (short(x, d) + short(x, most))


LYAPOPT = Policy("lyapopt", _extra_square, shortfall_power=2)
MAXWEIGHT = Policy("maxweight", lambda queue, d, most: queue * (most - d))
EP = Policy("ep", _extra_shortfall, watches_rate=True, shortfall_power=1)

POLICIES = {each.name: each for each in list(vars().values()) if isinstance(each, Policy)}


@lru_cache(maxsize=4096)
def candidates(schedules: Schedules, ties: str) -> Floats:
    """The schedules in order of preference, less those that an earlier one dominates."""
    if not isinstance(schedules, Listed):
        return floats(schedules.reach)[None]
    rows = schedules.array[schedules.by_total] if ties == "largest" else schedules.array
    if len(rows) * rows.size > 10**9:
        return rows
    return rows[[not (rows[:j] >= row).all(axis=1).any() for j, row in enumerate(rows)]]


def on_hull(points: Floats, targets: Floats, squares: bool, by_total: bool) -> Floats:
    from boundkit.engine.kernels import entry

    watched = np.ascontiguousarray(targets.T)
    chosen = np.empty_like(watched)
    entry.on_hull()(np.ascontiguousarray(points), watched, squares, by_total, chosen)
    return chosen.T


def nearest_on_hull(points: Floats, targets: Floats) -> Floats:
    """Falling short of both x and most - x, in squares, is the squared distance from x."""
    most = points.max()
    corners, aims = (np.hstack([each, most - each]) for each in (points, targets))
    return on_hull(corners, aims, squares=True, by_total=False)[:, : points.shape[1]]


@dataclass(frozen=True)
class UserPolicy:
    """A function of the queues, a row for each path, and of the slot if it takes `slot`."""

    name: str
    function: Callable[..., Any]
    takes_slot: bool

    def __repr__(self) -> str:
        return self.name

    def decide(
        self, schedules: Schedules, ties: str, queues: Floats, rate: Floats, t: int
    ) -> Floats:
        answer = self.function(queues.copy(), **({"slot": t} if self.takes_slot else {}))
        try:
            chosen = np.broadcast_to(np.asarray(answer, dtype=float), queues.shape)
        except (TypeError, ValueError):
            raise InputError(
                f"{self.name} returned {quoted(answer)}; return a schedule for each path, "
                f"in an array of shape {queues.shape}",
                "policy",
            ) from None
        if not (inside := _members(schedules, chosen)).all():
            path = int(inside.argmin())
            raise InputError(
                f"{self.name} chose {quoted(chosen[path].tolist())} at slot {t} with queues "
                f"{quoted(queues[path].tolist())}, which is not in the scheduling set; "
                "return one of the set's schedules",
                "policy",
            )
        return chosen


def _members(schedules: Schedules, chosen: Floats) -> Any:
    reach = floats(schedules.reach)
    close = 1e-9 * reach.max()
    inside = ((chosen >= 0) & (chosen <= reach + close)).all(axis=1)
    if not inside.all():
        return inside
    if isinstance(schedules, Matchings):
        return (chosen % 1 == 0).all(axis=1) & (chosen[:, schedules.lines].sum(axis=2) <= 1).all(1)
    if isinstance(schedules, Hull):
        return np.abs(nearest_on_hull(schedules.array, chosen) - chosen).max(axis=1) <= close
    if isinstance(schedules, Listed):
        matches = True
        for mine, theirs in zip(chosen.T, schedules.array.T):
            matches &= np.abs(mine[:, None] - theirs) <= close
        return np.any(matches, axis=1)
    return inside


def resolve(policy: Any, name: str = "") -> Policy | UserPolicy:
    if isinstance(policy, Policy | UserPolicy):
        return policy
    if not callable(policy):
        return POLICIES[choice(policy, POLICIES, "policy")]
    signature = inspect.signature(policy)
    slot = {"slot": 1} if "slot" in signature.parameters else {}
    try:
        signature.bind(None, **slot)
    except TypeError:
        raise InputError("must take the queues, and at most `slot` besides", "policy") from None
    name = name or getattr(policy, "__name__", type(policy).__name__).strip("<>")
    # A bound on a built-in policy must never be claimed for a function of the same name.
    name = f"own-{name}" if name in (*POLICIES, "optimal") else name
    return UserPolicy(name, policy, bool(slot))


def resolve_all(given: Any) -> tuple[Policy | UserPolicy, ...]:
    """One policy, several, or a mapping from names to functions."""
    if isinstance(given, Mapping):
        policies = tuple(resolve(policy, str(name)) for name, policy in given.items())
    else:
        policies = tuple(dict.fromkeys(map(resolve, parsing.listed(given))))
    if not policies or len({each.name for each in policies}) < len(policies):
        raise InputError(
            "give one policy or more, with different names; a dict names them", "policy"
        )
    return policies
