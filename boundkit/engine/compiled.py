"""Paths that the compiled kernels run."""

from typing import Any, NamedTuple

import numpy as np

from boundkit.engine.kernels import entry
from boundkit.engine.kernels.samplers import AHEAD
from boundkit.engine.kernels.simd import LANES
from boundkit.engine.kernels.tables import tabulate
from boundkit.engine.plan import BLOCK, METRICS, Paths, Plan
from boundkit.model.numbers import Floats, floats


class State(NamedTuple):
    """The first axis is the group of paths, and the last the lane. `scratch` serves all groups."""

    words: Any
    pool: Any
    cursor: Any
    left: Any
    seen: Any
    position: Any
    sums: Any
    scratch: Any


def _lanes(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * LANES
    room = np.zeros(size + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + size].reshape(*shape, LANES)


class CompiledPaths(Paths):
    def __init__(self, plan: Plan, first: int, count: int) -> None:
        super().__init__(plan, first, count)
        groups, n, policies = -(-count // LANES), plan.system.n, len(plan.policies)
        self._tables = tabulate(plan)
        self._kernel = entry.advance(bool(self._tables.sets[:, 2].any()))
        self._state = State(
            words=_lanes(groups, 1 + policies, 4).view(np.uint64),
            pool=_lanes(groups, 1 + policies, 2 * AHEAD),
            cursor=np.zeros((groups, 1 + policies, 2), dtype=np.int64),
            left=_lanes(groups, policies, n),
            seen=_lanes(groups, n),
            position=_lanes(groups, 1),
            sums=_lanes(groups, policies, len(METRICS)),
            scratch=_lanes(5, n),
        )
        self._state.left[:] = floats(plan.system.start)[:, None]
        for stream, seeds in enumerate(zip(*self.streams)):
            words = [np.random.PCG64(seed).random_raw((BLOCK // LANES, 4, LANES)) for seed in seeds]
            self._state.words[:, stream] = np.concatenate(words)[:groups]

    def _run(self, phases: Any, record: bool) -> Floats:
        groups, policies, n, _ = self._state.left.shape
        parts = np.empty((len(phases) * record, groups, 1 + 3 * policies, n, LANES))
        self._kernel(self._tables, self._state, phases, self.t, parts)
        return parts.transpose(2, 0, 1, 4, 3).reshape(1 + 3 * policies, len(parts), groups * LANES, n)

    def _sums(self) -> Floats:
        groups, policies, metrics, _ = self._state.sums.shape
        return self._state.sums.transpose(1, 2, 0, 3).reshape(policies, metrics, groups * LANES)
