"""What to simulate, and the interface that both engines give to it."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from boundkit.engine.policies import Policy
from boundkit.model.numbers import Floats
from boundkit.model.sets import Hull, Listed
from boundkit.model.system import System

# Random streams belong to blocks of this many paths, so no result depends on who runs them.
BLOCK = 256
METRICS = ("total", "before-arrivals", "squares", "time-average")
ENGINES = ("auto", "numpy")


@dataclass(frozen=True)
class Plan:
    system: System
    policies: tuple[Any, ...]  # each a Policy or a UserPolicy
    seed: tuple[int, ...]
    ties: str = "largest"
    engine: str = "auto"

    def streams(self, block: int) -> list[np.random.SeedSequence]:
        """The arrivals' stream, which all policies share, then each policy's departures'."""
        names = [0, *(1 + zlib.crc32(policy.name.encode()) for policy in self.policies)]
        first, *rest = self.seed
        return [np.random.SeedSequence(first, spawn_key=(*rest, block, name)) for name in names]

    @property
    def built_in(self) -> bool:
        """Whether no policy is a user's function, which may draw or keep state of its own."""
        return all(isinstance(policy, Policy) for policy in self.policies)

    @cached_property
    def compiled(self) -> bool:
        from boundkit.engine.kernels import tables

        return self.engine != "numpy" and tables.supports(self)

    @cached_property
    def cost(self) -> float:
        """Roughly the nanoseconds that one slot of one path takes."""
        n, sets = self.system.n, [phase.schedules for phase in self.system.phases]
        rows = max(len(each.points) if isinstance(each, Listed) else 2 for each in sets)
        deciding = n * rows / 4 + any(isinstance(each, Hull) for each in sets) * n * (
            100 + 20 * rows
        )
        return (4 * n + len(self.policies) * (4 * n + deciding)) * (1 if self.compiled else 12)

    def start(self, first: int, count: int) -> "Paths":
        """Paths `first` to `first + count - 1`, before slot 1. `first` begins a block."""
        if self.compiled:
            from boundkit.engine.compiled import CompiledPaths

            return CompiledPaths(self, first, count)
        from boundkit.engine.reference import ReferencePaths

        return ReferencePaths(self, first, count)


@dataclass(frozen=True)
class Stretch:
    """Some slots in full. Axes are slot, path and queue, and in the last three, policy first."""

    phases: Any
    arrivals: Floats
    queues: Floats
    schedules: Floats
    departures: Floats


class Paths(ABC):
    """A batch of paths, all at the same slot."""

    def __init__(self, plan: Plan, first: int, count: int) -> None:
        self.plan, self.count, self.t = plan, count, 0
        self.streams = [
            plan.streams(b) for b in range(first // BLOCK, -(-(first + count) // BLOCK))
        ]
        # About a twentieth of a second, so that a run can stop promptly.
        self._stride = max(1, int(5e7 / (plan.cost * max(count, BLOCK))))

    @abstractmethod
    def _run(self, phases: Any, record: bool) -> Floats:
        """Run a slot for each phase index. The record's axes are part, slot, path and queue."""

    @abstractmethod
    def _sums(self) -> Floats:
        """METRICS by policy and path, but the last summed over the slots."""

    def advance(self, T: int, *, record: bool = False) -> Iterator[Stretch]:
        """Go on to slot T in short stretches. Without `record` they are empty."""
        system, stride = self.plan.system, min(self._stride, 100_000)
        if record:
            width = self.count * system.n * (1 + 3 * len(self.plan.policies))
            stride = min(stride, 1 + 500_000 // width)
        while self.t < T:
            phases = system.phase_indices(self.t + 1, min(self.t + stride, T))
            parts = self._run(phases, record)[:, :, : self.count]
            self.t += len(phases)
            yield Stretch(phases, parts[0], parts[1::3], parts[2::3], parts[3::3])

    def metrics(self) -> Floats:
        """Axes: policy, METRICS, path."""
        return self._sums()[:, :, : self.count] / np.array([1, 1, 1, self.t])[:, None]
