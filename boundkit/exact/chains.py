"""Systems whose queues do not interact, because one schedule is always best."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from flint import ctx, fmpq
from sympy import Expr

from boundkit.exact.balls import PRECISION, Enclosure
from boundkit.exact.spitzer import Walk
from boundkit.model.laws import Atoms
from boundkit.model.numbers import ONE, ZERO, Field, from_field
from boundkit.model.system import System

_BUDGET = 300_000


def decoupled(system: System) -> bool:
    """Whether the full schedule is in every set. Every built-in policy then takes it."""
    return all(phase.schedules.contains(phase.schedules.reach) for phase in system.phases)


def walks(system: System, T: int) -> list[Walk] | None:
    """Each queue's walk, if its steps before T are alike and have two-valued parts."""
    changes = len(system.phases) > 1 and system.ends[0] < T - 1
    if changes or any(system.start) or system.trace:
        return None
    phase = system.phases[0]
    found = [
        Walk.of(phase.arrivals.atoms(i, rate), phase.departures.atoms(i, most))
        for i, (rate, most) in enumerate(zip(phase.arrivals.mean, phase.schedules.reach))
    ]
    return None if None in found or len(set(found)) > 8 else [walk for walk in found if walk]


def by_spitzer(system: System, metric: str, T: int) -> Enclosure | None:
    """Q_i(T) is a walk's maximum over T - 1 steps, plus an independent A_i(T)."""
    if (found := walks(system, T + (metric == "time-average"))) is None:
        return None
    value, phase = Enclosure.of(ZERO), system.phase_at(T)
    queues = Counter(zip(found, phase.arrivals.mean, phase.arrival_variances))
    for (walk, rate, variance), count in queues.items():
        if metric == "total":
            queue = walk.maximum(T - 1) + Enclosure.of(rate)
        elif walk.affordable(T) < T:
            return None
        elif metric == "squares":
            queue = walk.maximum(T - 1) * (2 * rate) + Enclosure.of(rate**2 + variance)
            queue += walk.mean_square_maximum(T - 1)
        else:
            with ctx.workprec(PRECISION):
                queue = Enclosure.of(sum(walk.maxima(T - 1)[:T]) / T) + Enclosure.of(rate)
        value += queue * count
    return value


def by_distribution(system: System, horizons: Sequence[int]) -> dict[int, dict[str, Expr]]:
    """Each queue's whole law, slot by slot, for the horizons that it reaches cheaply."""
    if system.trace or horizons[0] * system.n > _BUDGET / 4:
        return {}
    laws: list[list[tuple[Atoms, Atoms]]] = []
    for phase in system.phases:
        sides = enumerate(zip(phase.arrivals.mean, phase.schedules.reach))
        pairs: Any = [(phase.arrivals.atoms(i, x), phase.departures.atoms(i, d)) for i, (x, d) in sides]
        if any(None in pair for pair in pairs):
            return {}
        laws.append(pairs)
    numbers = (x for pairs in laws for pair in pairs for law in pair for atom in law for x in atom)
    field = Field([*numbers, *system.start])
    queues = [{field(x): field(ONE)} for x in system.start]
    found, spent, running = {}, 0, field(ZERO)

    def moved(law: dict[Any, Any], atoms: Atoms, direction: int) -> dict[Any, Any]:
        after: dict[Any, Any] = defaultdict(fmpq)
        for step, chance in ((direction * field(x), field(p)) for x, p in atoms):
            for x, p in law.items():
                after[max(x + step, fmpq(0))] += p * chance
        return after

    for t in range(1, horizons[-1] + 1):
        pairs = laws[system.phase_index(t)]
        # Probabilities get longer with every slot.
        work = sum(len(law) * len(a) * (1 + len(d)) for law, (a, d) in zip(queues, pairs))
        if (spent := spent + work * (1 + t // 50)) > _BUDGET:
            break
        queues = [moved(law, arrivals, 1) for law, (arrivals, _) in zip(queues, pairs)]
        total = sum(x * p for law in queues for x, p in law.items())
        running += total
        if t in horizons:
            squares = sum(x * x * p for law in queues for x, p in law.items())
            metrics = {"total": total, "squares": squares, "time-average": running / t}
            found[t] = {name: from_field(value) for name, value in metrics.items()}
        queues = [moved(law, departures, -1) for law, (_, departures) in zip(queues, pairs)]
    return found
