"""Sampled quantities. Those of one system share their paths, and all share one error rate."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from boundkit.engine import sampling
from boundkit.engine.plan import BLOCK, Plan
from boundkit.engine.runner import Runner
from boundkit.model.system import System
from boundkit.verify.confidence import Envelope, MeanSquare, Tally


@dataclass(frozen=True)
class Settings:
    seed: tuple[int, ...] = (0,)
    error_rate: float = 1e-5
    paths: int | None = None  # the most for one quantity
    ties: str = "largest"
    engine: str = "auto"
    runner: Runner = field(default_factory=Runner)

    def plan(self, system: System, policies: Iterable[Any]) -> Plan:
        return Plan(system, tuple(filter(None, policies)), self.seed, self.ties, self.engine)


@dataclass(frozen=True)
class Quantity:
    """The mean of one series of a job, at one horizon."""

    job: sampling.Job
    system: System
    policy: Any
    T: int
    series: int
    envelope: Envelope | MeanSquare
    asymptotic: bool = False

    def __hash__(self) -> int:
        return hash((self.system.name, self.T, self.series, self.envelope))


@lru_cache(maxsize=256)
def _cost(plan: Plan) -> float:
    return plan.cost


def budget(settings: Settings, quantity: Quantity, seconds: float) -> int:
    """The most paths. It comes from a model of the cost, never a clock, so that runs repeat."""
    plan = settings.plan(quantity.system, [quantity.policy])
    affordable = seconds * 1e9 / (_cost(plan) * getattr(quantity.job, "slowness", 1) * quantity.T)
    return settings.paths or BLOCK * int(min(max(affordable / BLOCK, 1), 2**14))


class Sampler:
    def __init__(self, settings: Settings, quantities: Iterable[Quantity]) -> None:
        self.settings = settings
        distinct = list(dict.fromkeys(quantities))
        self.tallies = {q: Tally(q.envelope, settings.error_rate / len(distinct)) for q in distinct}

    def extend(self, targets: Mapping[Quantity, int]) -> None:
        """Bring each quantity up to its number of paths."""
        groups: dict[Any, list[Quantity]] = defaultdict(list)
        for quantity, target in targets.items():
            # A part of a block can only be a quantity's last: its stream is not split.
            if (count := self.tallies[quantity].count) < target and count % BLOCK == 0:
                groups[quantity.job, quantity.system, range(count, target)].append(quantity)
        for (job, system, paths), members in groups.items():
            policies = list(dict.fromkeys(each.policy for each in members))
            horizons = sorted({each.T for each in members})
            plan = self.settings.plan(system, policies)
            for batch in sampling.batches(job, plan, horizons, paths, self.settings.runner):
                for q in members:
                    self.tallies[q].add(
                        batch[policies.index(q.policy), horizons.index(q.T), q.series]
                    )

    def limits(self, quantity: Quantity, forecast: int = 0) -> tuple[float, float]:
        tally = self.tallies[quantity]
        return (tally.normal_limits if quantity.asymptotic else tally.limits)(forecast)

    def estimate(self, quantity: Quantity) -> float:
        return self.tallies[quantity].estimate
